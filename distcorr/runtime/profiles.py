"""Named clusters, read from a TOML file with one table for each."""

from __future__ import annotations

import os
import tomllib
from pathlib import Path

from distcorr.errors import InputError, suggest
from distcorr.runtime.launchers import SSH, Profile, Running, Slurm
from distcorr.runtime.redact import redact
from distcorr.spec import relative_to

_KINDS: dict[str, type[Profile]] = {"address": Running, "ssh": SSH, "slurm": Slurm}
_FILE = "clusters.toml"


def _files() -> list[Path]:
    if named := os.environ.get("DISTCORR_CLUSTERS"):
        if not Path(named).is_file():
            raise InputError(f"DISTCORR_CLUSTERS names {named}, which does not exist. Correct it or unset it.")
        return [Path(named)]
    settings = Path(os.environ.get("XDG_CONFIG_HOME") or Path.home() / ".config")
    return [path for path in (Path(_FILE), settings / "distcorr" / _FILE) if path.is_file()]


def find_profile(scheduler: str) -> Profile:
    """The profile of that name, or else a scheduler that runs at that address."""
    if ":" in scheduler:
        return Running(address=scheduler, tls=Path(tls) if (tls := os.environ.get("DISTCORR_TLS")) else None)
    known = ["local", "threads"]
    for path in _files():
        try:
            tables = tomllib.loads(path.read_text(encoding="utf-8-sig"))
        except (OSError, ValueError) as error:
            raise InputError(f"{path}: {error}. Correct the file.") from None
        if isinstance(table := tables.get(scheduler), dict):
            kind = str(table.pop("kind", "address"))
            if kind not in _KINDS:
                raise InputError(f"{path}: {scheduler}.kind '{kind}' is unknown. {suggest(kind, _KINDS)}")
            try:
                with relative_to(path.parent):
                    return _KINDS[kind](**table)
            except InputError as error:
                raise InputError(redact(f"{path}: {str(error).replace(Profile.section, scheduler, 1)}")) from None
        known += [name for name, table in tables.items() if isinstance(table, dict)]
    raise InputError(
        f"--scheduler '{scheduler}' is neither an address, such as tls://host:8786, nor a profile in {_FILE}. "
        + suggest(scheduler, known)
    )
