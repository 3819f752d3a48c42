"""What the command line adds to the kernels: start-up, compilation, the cluster and the store. It needs two idle cores.

`python -m benchmarks.command_line 0.1` makes the long run a tenth as long, as a check that it runs.
"""

from __future__ import annotations

import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

import distcorr
from benchmarks.harness import Row, race, show
from distcorr.tasks.job_file import load_job
from distcorr.tasks.valuation import Valuation

DISTCORR = [sys.executable, "-m", "distcorr"]
POOL = Path(distcorr.__file__).parent / "examples/demo/pool.csv"
JOB = f"""
market.rate = 0.04
portfolio.file = '{POOL}'
model = {{ kind = "gaussian", correlation = 0.3 }}
tranches = {{ points = [0, 0.03, 0.07, 0.10, 0.15, 0.30, 1], maturity = 5 }}
"""


def job(folder: Path, paths: int) -> Path:
    path = folder / f"{paths}.toml"
    path.write_text(f"{JOB}method.paths = {paths}\n")
    return path


def command(folder: Path, paths: int, *options: str) -> list[str]:
    store = tempfile.mkdtemp(dir=folder)
    return [*DISTCORR, "run", str(job(folder, paths)), "--out", store, *options]


def call(arguments: list[str], **variables: str) -> float:
    """Seconds. Python may keep its bytecode, as it does for any installed package."""
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": ""} | variables
    start = time.perf_counter()
    subprocess.run(arguments, check=True, capture_output=True, env=environment)
    return time.perf_counter() - start


def kernel_rate(folder: Path) -> float:
    """Paths a second on one core, with no runtime at all."""
    simulation = Valuation(load_job(job(folder, 2**22))).simulation
    return 2**22 / race({"bare": lambda: simulation.accumulate(simulation.batches)}, repeats=3)["bare"]


def help_text() -> Row:
    seconds = race({"help": lambda: call([*DISTCORR, "--help"])})["help"]
    return Row("`distcorr --help`", "", seconds, 0.5, "s", True)


def demo(folder: Path) -> list[Row]:
    """On the default local cluster, each time into a new store."""
    cache = str(folder / "compiled")
    first, again = (
        call([*DISTCORR, "demo", "--out", tempfile.mkdtemp(dir=folder)], NUMBA_CACHE_DIR=cache) for _ in range(2)
    )
    return [
        Row("`distcorr demo`, with compilation", "", first, 60, "s", True),
        Row("`distcorr demo`, once compiled", "", again, 15, "s", True),
    ]


def steady_rate(folder: Path, seconds: float) -> float:
    """Paths a second of the bare kernel, as a mean over some seconds, which is how a whole run meets the machine."""
    simulation = Valuation(load_job(folder / f"{2**22}.toml")).simulation
    simulation.accumulate(simulation.batches[:1])
    start, rounds = time.perf_counter(), 0
    while time.perf_counter() - start < seconds:
        simulation.accumulate(simulation.batches)
        rounds += 1
    return rounds * 2**22 / (time.perf_counter() - start)


def whole_run(folder: Path, seconds: float) -> list[Row]:
    """The kernels are timed on both sides of each of nine runs, as the machine's speed drifts. The median counts."""
    job(folder, 2**22)
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:

        def bare() -> list[float]:
            alone = steady_rate(folder, seconds / 6)
            return [2 * alone, sum(pool.map(steady_rate, [folder] * 2, [seconds / 6] * 2))]

        rates, paths, taken = [bare()], [], []
        for _ in range(9):
            paths.append(int(0.85 * np.mean(rates, axis=0)[0] * seconds))  # At the goal, the command takes that long.
            taken.append(call(command(folder, paths[-1], "--workers", "2")))
            rates.append(bare())
    shares = 100 * np.divide(paths, taken) / np.mean([rates[:-1], rates[1:]], axis=0).T
    work = f"A {np.median(taken):.0f} s run through the command line and the store, two workers"
    against = {"twice the bare kernel": 85, "two bare kernels side by side": None}
    return [
        Row(work, name, np.median(each), goal, "%", note=", ".join(f"{share:.0f}" for share in each))
        for (name, goal), each in zip(against.items(), shares, strict=True)
    ]


def first_result(folder: Path) -> Row:
    best = race(
        {
            "run": lambda: call(command(folder, 10_000, "--scheduler", "threads")),
            "imports": lambda: call([sys.executable, "-c", "import dask, xarray, zarr, numba"]),
        }
    )
    work, note = "First result of a small job on threads", f"{best['run']:.2f} s against {best['imports']:.2f} s"
    return Row(work, "importing dask, xarray, zarr and numba", best["run"] / best["imports"], 1.5, "times", True, note)


def fixed_cost(folder: Path) -> Row:
    seconds = np.median([call(command(folder, 10_000, "--workers", "2")) for _ in range(5)])
    return Row("A small job on two local workers", "", seconds, None, "s")


def run(scale: float = 1.0) -> list[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        return [help_text(), *demo(folder), first_result(folder), fixed_cost(folder), *whole_run(folder, 30 * scale)]


if __name__ == "__main__":
    show(run(*map(float, sys.argv[1:])))
