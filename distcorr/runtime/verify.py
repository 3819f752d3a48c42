"""Checks every file of a store against the checksums taken when it was written."""

from __future__ import annotations

import itertools

from distcorr.runtime.files import Address, Files, files_at
from distcorr.runtime.layout import MANIFEST, ROOT, Manifest, fault, require_store, root_attrs


def verify(store: Address) -> list[str]:
    """What is wrong with a store: nothing, if it is complete and sound. Running its job again mends any of it."""
    files = files_at(store)
    require_store(files)
    return problems_of(files)


def problems_of(files: Files) -> list[str]:
    manifest, status = Manifest.read(files), root_attrs(files).get("status")
    if status == "running" or (manifest is None and status != "complete"):
        return ["the run is unfinished"]
    if manifest is None:
        return [f"{MANIFEST} is missing or damaged"]
    own = files.each(lambda key: fault(files, key, manifest.files[key]), sorted(manifest.files, key=ROOT.__ne__))
    by_block = files.each(lambda at: manifest.grid.faults(files, at, manifest.chunks[at]), range(len(manifest.chunks)))
    return [*filter(None, own), *itertools.chain(*by_block)]
