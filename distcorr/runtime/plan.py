"""Work as the runtime sees it: stages of independent blocks. Nothing here says where they run."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol, TypeAlias

import numpy as np
import xarray as xr

from distcorr.arrays import Arrays, Variable


@dataclass(frozen=True)
class Need:
    """The blocks of an earlier stage that each block of a later one takes."""

    stage: Stage
    blocks: Callable[[int], Iterable[int]]


@dataclass(frozen=True, eq=False)
class Stage:
    """Blocks 0 to `blocks - 1` of one pure function.

    `compute(block, inputs)` runs on a worker and is sent there once. Its inputs are `feed(block)`, if there
    is a feed, and then the outputs of the blocks that it needs, in order. `feed` runs on the client. It may
    return a Dask-backed `xarray.Dataset`, which the workers load. `name` is unique within a run.
    """

    name: str
    blocks: int
    compute: Callable[[int, Sequence[Any]], Arrays]
    needs: tuple[Need, ...] = ()
    feed: Callable[[int], Any] | None = None


@dataclass(frozen=True)
class Tiling:
    """Dimensions cut into chunks, which are numbered in C order. With no dimensions there is one chunk."""

    sizes: Mapping[str, int]
    chunks: Mapping[str, int]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(-(-size // self.chunks[dim]) for dim, size in self.sizes.items())

    def __len__(self) -> int:
        return math.prod(self.shape)

    def region(self, block: int) -> dict[str, slice]:
        position = np.unravel_index(block, self.shape) if self.sizes else ()
        return {
            dim: slice(int(at) * self.chunks[dim], min((int(at) + 1) * self.chunks[dim], size))
            for (dim, size), at in zip(self.sizes.items(), position, strict=True)
        }

    def cells(self, block: int) -> list[tuple[int, ...]]:
        """The index of every cell of one chunk, in C order."""
        return list(itertools.product(*(range(part.start, part.stop) for part in self.region(block).values())))


@dataclass(frozen=True)
class Plan:
    """A result whose shape is known before any work is done.

    Block b of `stage` returns every variable over `tiling.region(b)`. Each variable's dimensions begin with
    the tiled ones. `frame` holds what is known already: coordinates, attributes and small variables. Any
    dimension that is not tiled has a coordinate there.
    """

    frame: xr.Dataset
    variables: Mapping[str, Variable]
    tiling: Tiling
    stage: Stage


class Runner(Protocol):
    def map(self, stage: Stage) -> list[Arrays]:
        """The output of every block. Blocks that an interrupted run finished are read, not repeated."""


#: Work whose next stage depends on the last one's output, such as a search. It runs on the client, must ask
#: for the same stages whenever it is repeated, and returns the finished result.
Procedure: TypeAlias = Callable[[Runner], xr.Dataset]
Work: TypeAlias = Plan | Procedure


@dataclass(frozen=True)
class Record:
    """What a store keeps of the job that made it. The job and the inputs' values are the run's identity."""

    job: Mapping[str, Any]
    inputs: Mapping[str, xr.Dataset] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
