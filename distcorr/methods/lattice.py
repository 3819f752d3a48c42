"""A common unit for the names' losses, on whose multiples the recursion works."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from distcorr.arrays import Array, Floats
from distcorr.products.loss_bins import ROUNDING, common_unit


@dataclass(frozen=True)
class Lattice:
    """The names that can lose anything, from small to large.

    Each loses `units` times `unit`, or with chance `excess` one unit more, which keeps its mean loss.
    """

    unit: float
    names: Array
    units: Array
    excess: Floats

    @property
    def points(self) -> int:
        """How many losses are possible, counting 0."""
        return int(self.units.sum()) + int(np.count_nonzero(self.excess)) + 1

    @property
    def blur(self) -> float:
        """The variance that splitting adds to the pool's loss, per unit of that loss. It is 0 on an exact lattice."""
        return self.unit * float(np.sum(self.excess * (1 - self.excess)) / max(np.sum(self.units + self.excess), 1))


def lattice(amounts: Floats, resolution: float) -> Lattice:
    """The exact lattice, unless it has over four times `resolution` units to a typical loss; else one that splits."""
    names = np.flatnonzero(amounts > 0)
    names = names[np.argsort(amounts[names], kind="stable")]
    sizes = amounts[names]
    if not names.size:
        return Lattice(1.0, names, np.zeros(0, np.int64), np.zeros(0))
    target = float(np.sum(sizes * sizes) / sizes.sum()) / resolution
    unit = common_unit(sizes, 4 * float(sizes.sum()) / target) or _least_blurring_unit(sizes, target)
    ratios = sizes / unit
    whole = np.abs(ratios - np.round(ratios)) < ROUNDING * ratios
    units = np.where(whole, np.round(ratios), np.floor(ratios))
    return Lattice(unit, names, units.astype(np.int64), np.where(whole, 0.0, ratios - units))


def _least_blurring_unit(sizes: Floats, target: float) -> float:
    """Among divisors of the commonest size that are a little below the target, the one that adds least variance."""
    values, counts = np.unique(sizes, return_counts=True)
    commonest = values[np.argmax(counts * values)]
    fewest = math.ceil(commonest / target)
    if commonest < target:
        return target
    units = commonest / np.unique(np.round(np.linspace(fewest, 1.25 * fewest, 16)))
    excess = (values / units[:, None]) % 1
    return float(units[np.argmin(np.sum(counts * excess * (1 - excess), axis=1) * units**2)])
