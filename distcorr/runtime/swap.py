"""Puts a complete store, built inside an old one, in the old one's place. An interrupted swap can be finished."""

from __future__ import annotations

from distcorr.runtime.files import OWN, Files
from distcorr.runtime.layout import (
    BLOCKS,
    FORMAT,
    INPUTS,
    MANIFEST,
    NEXT,
    RECORD,
    ROOT,
    SWAP,
    Manifest,
    array_names,
    group_metadata,
    read_fields,
)
from distcorr.runtime.sealed import seal

_BOOKS = (INPUTS, MANIFEST, RECORD)


def swap(files: Files) -> None:
    """Files that are no part of the old results, such as a report saved beside them, stay."""
    manifest = Manifest.read(files)
    new = [name for name in files.names(NEXT) if name not in (OWN, ROOT)]
    old = {*array_names(files), *(manifest.variables if manifest else ()), *new}
    files.write(SWAP, seal({"remove": [*sorted(old), BLOCKS, *_BOOKS], "move": [*new, *_BOOKS]}))
    finish_swap(files)


def finish_swap(files: Files) -> bool:
    """Carry out what the journal says is left to do. Whether there was a journal."""
    if (journal := read_fields(files, SWAP)) is None:
        return False
    if journal["remove"]:
        files.write(ROOT, group_metadata({"distcorr_format": FORMAT, "status": "running"}, {}))
        for key in journal["remove"]:
            if not {"", ".", ".."} & set(key.split("/")):  # Whatever a store's files say, stay inside it.
                files.remove_tree(key)
        files.write(SWAP, seal({**journal, "remove": []}))
    for key in [*journal["move"], ROOT]:
        folder, _, name = f"{NEXT}/{key}".rpartition("/")
        if name in files.names(folder):
            files.move(f"{NEXT}/{key}", key)
    files.remove_tree(NEXT)
    files.remove(SWAP)
    return True
