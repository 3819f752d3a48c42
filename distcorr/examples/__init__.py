"""Embedded jobs. Each is a folder with its data and a job.toml, whose first line is a comment that describes it."""

from __future__ import annotations

import os
from pathlib import Path

from distcorr.errors import InputError, suggest

JOB = "job.toml"
_HOME = Path(__file__).parent


def descriptions() -> dict[str, str]:
    """Each example's name and first line."""
    jobs = sorted(_HOME.glob(f"*/{JOB}"))
    return {job.parent.name: job.read_text(encoding="utf-8").partition("\n")[0].lstrip("# ") for job in jobs}


def folder_of(name: str) -> Path:
    if name not in (known := descriptions()):
        raise InputError(f"There is no example '{name}'. {suggest(name, known)}")
    return _HOME / name


def copy(name: str, folder: Path) -> list[Path]:
    """Put an example's files in a folder, and list them. If a different file is in the way, nothing is written."""
    home = folder_of(name)
    sources = sorted(each for each in home.rglob("*") if each.is_file() and "__pycache__" not in each.parts)
    targets = {folder / source.relative_to(home): source for source in sources}
    for target, source in targets.items():
        blocked = [each for each in target.parents if os.path.lexists(each) and not each.is_dir()]
        if os.path.lexists(target) and not (target.is_file() and target.read_bytes() == source.read_bytes()):
            blocked.append(target)
        if blocked:
            raise InputError(f"{blocked[0]} is in the way, and nothing was copied. Name another folder.")
    for target, source in targets.items():
        if not target.exists():
            target.parent.mkdir(parents=True, exist_ok=True)
            with target.open("xb") as file:
                file.write(source.read_bytes())
            target.chmod(target.stat().st_mode | source.stat().st_mode & 0o100)
    return list(targets)


def copy_example(name: str, folder: str | os.PathLike[str] | None = None) -> Path:
    """Copy an embedded example as `distcorr example` does, by default into a folder of its name. Give the folder."""
    target = Path(folder or name)
    copy(name, target)
    return target
