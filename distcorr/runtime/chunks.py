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
from distcorr.runtime.encoding import encode_region, plan_metadata
from distcorr.runtime.files import Files
from distcorr.runtime.layout import Grid, Manifest
from distcorr.runtime.lease import Fence, Lease
from distcorr.runtime.plan import Plan, Stage, Tiling
from distcorr.runtime.pools import Pool
from distcorr.runtime.schedule import Progress, Schedule
from distcorr.runtime.sealed import checksum

# In bytes. Below both, chunks return to the client, so that their workers need not reach the store at all.
_LARGE_BLOCK, _LARGE_RESULT = 2**22, 2**30
_CHECKSUMS = "checksums"


@dataclass(frozen=True)
class _Encoding:
    """Turns a block's variables into chunks. With a fence it writes them, and otherwise returns their bytes."""

    compute: Compute
    tiling: Tiling
    metadata: Mapping[str, bytes]
    files: Files
    fence: Fence | None

    def __call__(self, block: int, inputs: Sequence[Any]) -> Arrays:
        arrays, region = self.compute(block, inputs), tuple(self.tiling.region(block).values())
        returned, checksums = {}, []
        for name, metadata in self.metadata.items():
            ((key, data),) = encode_region(metadata, region, arrays.pop(name)).items()
            checksums.append(checksum(data))
            if self.fence is None:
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


class Chunks:
    """The state of a plan's chunks in one store. Making it refuses a plan that the disk cannot hold."""

    def __init__(self, plan: Plan, files: Files, lease: Lease) -> None:
        self.metadata = plan_metadata(plan)
        self.grid = Grid(plan.tiling.shape, {name: len(shape) for name, shape in shapes(plan).items() if all(shape)})
        last, types = last_stage(plan), {name: value_type(each.dtype) for name, each in plan.variables.items()}
        size = sum(math.prod(shape) * types[name].itemsize for name, shape in shapes(plan).items())
        workers_write = size >= min(_LARGE_BLOCK * last.blocks, _LARGE_RESULT)
        self._fence = lease.fence if workers_write else None
        written = {name: self.metadata[name] for name in self.grid.ranks}
        self._last = replace(last, compute=_Encoding(last.compute, plan.tiling, written, files, self._fence))
        self._keeper = _ChunkCheckpoints(files, lease, self._last)
        self.checksums = np.zeros((last.blocks, len(written)), np.uint32)
        self.warnings: tuple[str, ...] = ()
        done = self._claimed(files)
        _check_room(files, size * int((~done).sum()) / max(1, last.blocks))  # A damaged chunk has its room already.
        claimed = np.flatnonzero(done).tolist()
        done[claimed] = files.each(lambda block: not self.grid.faults(files, block, self.checksums[block]), claimed)
        self._wanted = np.flatnonzero(~done)

    def _claimed(self, files: Files) -> Array:
        """Which blocks the store says are finished. Takes in their checksums and warnings."""
        claimed = np.zeros(self._last.blocks, bool)
        if (earlier := Manifest.read(files)) is not None and earlier.grid == self.grid:
            self.checksums[:], claimed[:], self.warnings = earlier.chunks, True, earlier.warnings
        for block in self._keeper.saved(self._last):
            self._take_in(block, self._keeper.load(self._last, block))
            claimed[block] = True
        return claimed

    def _take_in(self, block: int, output: Output) -> None:
        self.checksums[block] = output.arrays[_CHECKSUMS]
        self.warnings = merge_warnings(self.warnings, output.warnings)

    def write(self, pool: Pool, progress: Progress | None) -> None:
        if self._fence is not None and self._wanted.size:
            pool.require(self._fence)
        for block, output in Schedule(self._last, self._wanted, self._keeper).run(pool, progress):
            self._take_in(block, output)


def _check_room(files: Files, size: float) -> None:
    if size > (free := files.free_bytes()):
        raise InputError(
            f"{files.label}: the results need {_in_words(size)} before compression, but the disk has "
            f"{_in_words(free)} free. Ask for less, free some space, or give another --out."
        )


def _in_words(size: float) -> str:
    power = min(int(math.log10(max(size, 1))) // 3, 5)
    return f"{size / 1000**power:,.1f} {('bytes', 'kB', 'MB', 'GB', 'TB', 'PB')[power]}"
