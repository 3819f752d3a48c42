"""The files that commands write: checked before the work, and replaced in one step."""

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


def write_whole(path: Path, text: str) -> None:
    """Write so that a reader finds the old text or the new, never a part."""
    if path.is_symlink() or (path.exists() and not path.is_file()):  # A rename would replace the link or the pipe.
        path.write_text(text, encoding="utf-8")
        return
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        draft.write_text(text, encoding="utf-8")
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
