"""The files that commands write: checked before the work, so that none of it is wasted and no input is lost."""

from __future__ import annotations

import os
from pathlib import Path

from distcorr.errors import InputError


def check_output(path: Path, option: str, *spared: str) -> None:
    """Refuse a path that cannot be written, or that is one of the spared files or inside one of those stores."""
    if path.is_dir():
        raise InputError(f"{option} {path} is a folder. Name a file.")
    for other in spared:
        if path.resolve().is_relative_to(Path(other).resolve()):
            raise InputError(f"{option} {path} would write over {other}. Name another file.")
    if not path.parent.is_dir():
        raise InputError(f"{option} {path}: there is no folder {path.parent}. Make it, or name another file.")
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise InputError(f"{option} {path} may not be written. Change its permissions, or name another file.")
