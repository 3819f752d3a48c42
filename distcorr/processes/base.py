"""What every process offers: moments, and paths that can be drawn in any range."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from distcorr.arrays import Array, Arrays, Floats, Variable
from distcorr.errors import InputError
from distcorr.kernels.tiles import TILE
from distcorr.spec import Spec, to_numbers

TIME = Variable(("time",), "years", "time")
MOST_PATHS = 2**48
MOST_STEPS = 1_000_000


@dataclass(frozen=True)
class Walk:
    """A process on fixed times. `tiles(seed, first, count)` gives variables shaped (path, time, ...), time 0 first."""

    tiles: Callable[[int, int, int], Arrays]
    cost: float  # Rough nanoseconds per path.

    def paths(self, seed: int, start: int, stop: int, keep: Collection[str]) -> Arrays:
        """The variables `keep` on the paths `start` to `stop - 1`."""
        first = start // TILE
        drawn = self.tiles(seed, first, -(-stop // TILE) - first)
        return {name: drawn[name][start - first * TILE : stop - first * TILE] for name in keep}


class Process(Spec):
    """The `process` section. Times are in years, and moments are conditional on the value at time 0."""

    section: ClassVar[str] = "process"
    kind: str

    @abstractmethod
    def mean(self, time: ArrayLike) -> Floats:
        """The expected value, with the axes of `time` first."""

    @abstractmethod
    def variance(self, time: ArrayLike) -> Floats:
        """The variance of each entry, with the axes of `time` first."""

    @abstractmethod
    def variables(self) -> Mapping[str, Variable]:
        """What a path holds."""

    @abstractmethod
    def walk(self, times: Floats) -> Walk:
        """The sampler for these ascending, positive times."""

    def coords(self) -> dict[str, Any]:
        """The coordinates of the variables' dimensions, other than path and time."""
        return {}

    def steps_per_year(self) -> float | None:
        """The rate of steps of a process in discrete time."""
        return None

    def sample(self, times: ArrayLike, paths: int, seed: int = 0) -> xr.Dataset:
        """Paths at the given ascending times, in memory. `distcorr.simulate` gives them lazily."""
        dates = np.atleast_1d(not_negative(times, "times"))
        if dates.ndim > 1 or (np.diff(dates) <= 0).any() or dates[-1] == 0:
            raise InputError("times should be a list that ascends to a time above 0. Sort it, and give each time once.")
        for key, number, least, most in (("paths", paths, 1, MOST_PATHS), ("seed", seed, 0, 2**63 - 1)):
            if not isinstance(number, int | np.integer) or not least <= number <= most:
                raise InputError(f"{key} is {number!r}. Give a whole number from {least} to {most:,}.")
        variables = self.variables()
        drawn = self.walk(dates[dates > 0]).paths(int(seed), 0, int(paths), variables)
        data = {name: each.labelled(drawn[name][:, -len(dates) :]) for name, each in variables.items()}
        return xr.Dataset(data, coords={"time": TIME.labelled(dates), **self.coords()})


def numbers(value: ArrayLike, place: str) -> Floats:
    """An argument as finite floats."""
    try:
        return to_numbers(value)
    except ValueError as error:
        raise InputError(f"{place} {error}.") from None


def not_negative(value: ArrayLike, place: str) -> Floats:
    values = numbers(value, place)
    if values.min() < 0:
        raise InputError(f"{place} holds {values.min():g}, which is negative. Give 0 or more.")
    return values


def substep_ends(counts: Floats, place: str) -> Array:
    """Where each step's substeps end, when step s is cut into at least `counts[s]`."""
    ends = np.cumsum(np.maximum(np.ceil(counts - 1e-9), 1))
    if ends[-1] > MOST_STEPS:
        raise InputError(
            f"{place} makes the process so fast that a path would take {ends[-1]:,.0f} steps, and the limit is "
            f"{MOST_STEPS:,}. Lower it, or shorten the horizon."
        )
    return ends.astype(np.int64)


def by_path(tiled: Array, start: ArrayLike) -> Floats:
    """(path, time, entry) from a kernel's (tile, step, entry, lane), with `start` put in at time 0."""
    tiles, steps, entries, _ = tiled.shape
    out = np.empty((tiles, TILE, steps + 1, entries))
    out[:, :, 0] = start
    out[:, :, 1:] = np.moveaxis(tiled, -1, 1)
    return out.reshape(-1, steps + 1, entries)
