"""What lies where in a store of format 1, and how a store is told from any other folder."""

from __future__ import annotations

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any
from urllib.parse import quote

import numpy as np

from distcorr.arrays import Array
from distcorr.errors import InputError
from distcorr.runtime.files import OWN, Files
from distcorr.runtime.sealed import checksum, seal, unseal

FORMAT = 1
ROOT = "zarr.json"
RECORD = f"{OWN}/record"
INPUTS = f"{OWN}/inputs"
MANIFEST = f"{OWN}/manifest"
BLOCKS = f"{OWN}/blocks"
LEASES = f"{OWN}/leases"
NEXT = f"{OWN}/next"
SWAP = f"{OWN}/swap"


def escape(name: object) -> str:
    """Any label as a file's name, which `urllib.parse.unquote` reads back."""
    return re.sub(r"^[._]|^z(?=arr\.json$)|^c$", lambda start: f"%{ord(start[0]):02X}", quote(str(name), safe=""))


def group_metadata(attrs: Mapping[str, Any], arrays: Mapping[str, Any]) -> bytes:
    """A Zarr group that lists its arrays, so that xarray opens it with one read and no warning."""
    listing = {"kind": "inline", "must_understand": False, "metadata": arrays}
    group = {"zarr_format": 3, "node_type": "group", "attributes": attrs, "consolidated_metadata": listing}
    return json.dumps(group, indent=1, allow_nan=False).encode()


def root_attrs(files: Files) -> dict[str, Any]:
    """The root group's attributes, or none if they cannot be read."""
    try:
        return dict(json.loads(files.read(ROOT) or b"")["attributes"])
    except (ValueError, KeyError, TypeError):
        return {}


def read_fields(files: Files, key: str) -> dict[str, Any] | None:
    sealed = unseal(files.read(key))
    return None if sealed is None else sealed[0]


def is_store(files: Files) -> bool:
    """Whether distcorr wrote here. A store of a later format is refused."""
    if isinstance(version := root_attrs(files).get("distcorr_format"), int) and version > FORMAT:
        raise InputError(f"{files.label} has store format {version}, and this distcorr knows {FORMAT}. Upgrade it.")
    return bool(files.names(OWN))


def array_names(files: Files) -> list[str]:
    return sorted(name for name in files.names() if name != OWN and ROOT in files.names(name))


def require_store(files: Files) -> None:
    if not is_store(files):
        cause = "is not a distcorr store" if files.names() or files.is_file() else "does not exist"
        raise InputError(f"{files.label} {cause}. Give the address that a run wrote with --out.")


@dataclass(frozen=True)
class Grid:
    """The chunks that blocks write: one for each block and variable. `ranks` counts each variable's dimensions."""

    shape: tuple[int, ...]
    ranks: Mapping[str, int]

    def keys(self, block: int) -> list[str]:
        position = [int(at) for at in np.unravel_index(block, self.shape)] if self.shape else []
        return [
            "/".join(map(str, [name, "c", *position, *[0] * (rank - len(position))]))
            for name, rank in self.ranks.items()
        ]

    def faults(self, files: Files, block: int, checksums: Array) -> list[str]:
        """What is wrong with a block's chunks, given the checksum of each variable's."""
        found = (fault(files, key, expected) for key, expected in zip(self.keys(block), checksums, strict=True))
        return [each for each in found if each]


def fault(files: Files, key: str, expected: int) -> str | None:
    """What is wrong with a file, if anything."""
    data = files.read(key)
    return f"{key} is missing" if data is None else None if checksum(data) == expected else f"{key} is damaged"


@dataclass(frozen=True)
class Manifest:
    """The checksum of every file of a complete store.

    `chunks` (block, variable) has those of the chunks that blocks wrote, and `files` all the others, by key.
    """

    files: Mapping[str, int]
    grid: Grid
    chunks: Array
    warnings: tuple[str, ...]
    variables: tuple[str, ...]

    def write(self, files: Files) -> None:
        fields = {"files": self.files, "shape": self.grid.shape, "ranks": self.grid.ranks}
        fields |= {"warnings": self.warnings, "variables": self.variables}
        files.write(MANIFEST, seal(fields, {"chunks": self.chunks}))

    @classmethod
    def read(cls, files: Files) -> Manifest | None:
        if (sealed := unseal(files.read(MANIFEST))) is None:
            return None
        fields, arrays = sealed
        grid = Grid(tuple(fields["shape"]), fields["ranks"])
        return cls(fields["files"], grid, arrays["chunks"], tuple(fields["warnings"]), tuple(fields["variables"]))
