"""Checks every file of a store against the checksums taken when it was written."""

from __future__ import annotations

from dataclasses import dataclass

from distcorr.runtime.files import Address, Files, files_at
from distcorr.runtime.layout import MANIFEST, ROOT, Manifest, fault, require_store, root_attrs


@dataclass(frozen=True)
class Verification:
    """`problems` is empty for a complete, sound store. Running its job again mends any of them."""

    problems: list[str]
    files: int


def verify(store: Address) -> Verification:
    files = files_at(store)
    require_store(files)
    manifest = Manifest.read(files)
    return Verification(problems_of(files), 0 if manifest is None else len(manifest.files) + manifest.chunks.size)


def problems_of(files: Files) -> list[str]:
    manifest, status = Manifest.read(files), root_attrs(files).get("status")
    if status == "running" or (manifest is None and status != "complete"):
        return ["the run is unfinished"]
    if manifest is None:
        return [f"{MANIFEST} is missing or damaged"]

    def of_block(block: int) -> list[str | None]:
        return [fault(files, *each) for each in zip(manifest.grid.keys(block), manifest.chunks[block], strict=True)]

    faults = files.each(lambda key: fault(files, key, manifest.files[key]), sorted(manifest.files, key=ROOT.__ne__))
    faults += [each for block in files.each(of_block, range(len(manifest.chunks))) for each in block]
    return [each for each in faults if each]
