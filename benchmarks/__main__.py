"""Run every benchmark, or those named, each in a process of its own. The output is a Markdown table."""

import os
import platform
import subprocess
import sys
from pathlib import Path

SCRIPTS = ["copulas", "peers", "structural", "market", "growth", "risk", "calibration", "command_line", "scaling"]


def processor() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    return next((line.partition(": ")[2] for line in lines if line.startswith("model name")), platform.machine())


def main(names: list[str]) -> int:
    if unknown := set(names) - set(SCRIPTS):
        sys.exit(f"There is no benchmark {', '.join(sorted(unknown))}. Choose from {', '.join(SCRIPTS)}.")
    print(f"{processor()}, {os.cpu_count()} cores, Python {platform.python_version()}\n")
    print("| Work | Against | Measured | Goal | Note |\n| --- | --- | --- | --- | --- |", flush=True)
    codes = [subprocess.run([sys.executable, "-m", f"benchmarks.{name}"]).returncode for name in names or SCRIPTS]
    return int(any(codes))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
