"""Runs a plan's blocks into the chunks of a store, passing over those that are there and sound."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from distcorr.arrays import Array, Arrays
from distcorr.errors import InputError
from distcorr.runtime.blocks import Compute, Output, last_stage, merge_warnings, shapes, value_type
from distcorr.runtime.checkpoints import Checkpoints
from distcorr.runtime.encoding import encode_region
from distcorr.runtime.files import Files
from distcorr.runtime.layout import Grid, Manifest, fault
from distcorr.runtime.lease import Fence, Lease
from distcorr.runtime.plan import Plan, Stage, Tiling
from distcorr.runtime.pools import Pool
from distcorr.runtime.schedule import Progress, Schedule
from distcorr.runtime.sealed import checksum

# Smaller blocks return to the client, so that their workers need not reach the store at all.
_WORKERS_WRITE_FROM = 2**22
_CHECKSUMS = "checksums"


@dataclass(frozen=True)
class _Encoding:
    """Turns a block's variables into chunks. With a fence it writes them, and otherwise returns their bytes."""

    compute: Compute
    tiling: Tiling
    metadata: Mapping[str, bytes]
    files: Files | None
    fence: Fence | None

    def __call__(self, block: int, inputs: Sequence[Any]) -> Arrays:
        arrays, region = self.compute(block, inputs), tuple(self.tiling.region(block).values())
        returned, checksums = {}, []
        for name, metadata in self.metadata.items():
            ((key, data),) = encode_region(metadata, region, arrays.pop(name)).items()
            checksums.append(checksum(data))
            if self.files is None or self.fence is None:
                returned[f"{name}/{key}"] = np.frombuffer(data, np.uint8)
            else:
                self.fence()
                self.files.write(f"{name}/{key}", data)
        return {**returned, _CHECKSUMS: np.array(checksums, np.uint32)}


class _ChunkCheckpoints(Checkpoints):
    """Writes the chunks that a block of the last stage returned, and keeps only their checksums."""

    def __init__(self, files: Files, lease: Lease, last: Stage) -> None:
        super().__init__(files, lease)
        self._last = last

    def _write(self, stage: Stage, block: int, output: Output) -> None:
        if stage is self._last:
            for key in output.arrays.keys() - {_CHECKSUMS}:
                self.files.write(key, output.arrays[key].tobytes())
            output = replace(output, arrays={_CHECKSUMS: output.arrays[_CHECKSUMS]})
        super()._write(stage, block, output)


def grid_of(plan: Plan) -> Grid:
    return Grid(plan.tiling.shape, {name: len(shape) for name, shape in shapes(plan).items() if all(shape)})


def write_chunks(
    plan: Plan, metadata: Mapping[str, bytes], files: Files, lease: Lease, pool: Pool, progress: Progress | None
) -> tuple[Array, tuple[str, ...]]:
    """The checksums of all the chunks, as (block, variable), and the blocks' warnings."""
    grid, last = grid_of(plan), last_stage(plan)
    size = sum(math.prod(s) * value_type(plan.variables[name].dtype).itemsize for name, s in shapes(plan).items())
    by_workers = size >= _WORKERS_WRITE_FROM * last.blocks or size >= 2**30
    writing = (files, lease.fence) if by_workers else (None, None)
    encoding = _Encoding(last.compute, plan.tiling, {name: metadata[name] for name in grid.ranks}, *writing)
    last = replace(last, compute=encoding)
    keeper = _ChunkCheckpoints(files, lease, last)

    checksums, claimed = np.zeros((last.blocks, len(grid.ranks)), np.uint32), np.zeros(last.blocks, bool)
    warnings: tuple[str, ...] = ()
    if (earlier := Manifest.read(files)) is not None and earlier.grid == grid:
        checksums[:], claimed[:], warnings = earlier.chunks, True, earlier.warnings
    for block in keeper.saved(last):
        output = keeper.load(last, block)
        checksums[block], claimed[block] = output.arrays[_CHECKSUMS], True
        warnings = merge_warnings(warnings, output.warnings)

    def is_sound(block: int) -> bool:
        return not any(fault(files, *each) for each in zip(grid.keys(block), checksums[block], strict=True))

    absent = int((~claimed).sum())  # A damaged chunk already has its room.
    claimed[claimed] = files.each(is_sound, np.flatnonzero(claimed).tolist())
    _check_room(files, size * absent / max(1, last.blocks))
    if by_workers and not claimed.all():
        pool.require(lease.fence)
    for block, output in Schedule(last, np.flatnonzero(~claimed), keeper).run(pool, progress):
        checksums[block] = output.arrays[_CHECKSUMS]
        warnings = merge_warnings(warnings, output.warnings)
    return checksums, warnings


def _check_room(files: Files, size: float) -> None:
    if size > (free := files.free_bytes()):
        raise InputError(
            f"{files.label}: the results need {_in_words(size)} before compression, but the disk has "
            f"{_in_words(free)} free. Ask for less, free some space, or give another --out."
        )


def _in_words(size: float) -> str:
    power = min(int(math.log10(max(size, 1))) // 3, 5)
    return f"{size / 1000**power:,.1f} {('bytes', 'kB', 'MB', 'GB', 'TB', 'PB')[power]}"
