"""Histograms of the pool's loss, and the grid on which its distribution is shown."""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Self

import numpy as np

from distcorr.arrays import Array, Floats

ROUNDING = 1e-9  # Losses, or probabilities, that differ by less than this share of themselves are equal.
DEFAULT_STEP = 0.001
_MOST_POINTS = 2**17
_MOST_SHOWN = 4096
_BINS = 2**14


def common_unit(amounts: Floats, most: float) -> float | None:
    """The largest amount that divides all the others, if together they hold at most `most` of it."""
    sizes = np.unique(amounts[amounts > 0])
    if not sizes.size:
        return 1.0
    parts, limit = 1, most * sizes[0] / amounts.sum()
    while parts <= limit:
        ratios = sizes * (parts / sizes[0])
        odd = ratios[np.abs(ratios - np.round(ratios)) > ROUNDING * ratios]
        if not odd.size:
            return float(sizes[0] / parts)
        parts *= max(2, Fraction(odd[0]).limit_denominator(int(limit / parts)).denominator)
    return None


@dataclass(frozen=True)
class Bins:
    """One bin for each multiple of `unit`; or one for no loss, and then bins that widen by the ratio exp(`growth`)."""

    unit: float
    size: int
    growth: float = 0.0

    @classmethod
    def of(cls, amounts: Floats) -> Self:
        if unit := common_unit(amounts, _MOST_POINTS):
            return cls(unit, round(amounts.sum() / unit) + 1)
        return cls.widening(max(amounts[amounts > 0].min(), 1e-6 * amounts.sum()), amounts.sum())

    @classmethod
    def widening(cls, smallest: float, largest: float) -> Self:
        return cls(smallest, _BINS, math.log(largest / smallest) / (_BINS - 2))

    def index(self, losses: Floats) -> Array:
        if not self.growth:
            return np.rint(losses / self.unit).astype(np.intp)
        above = np.log(np.maximum(losses / self.unit, 1)) / self.growth
        return np.asarray(np.minimum(above.astype(np.intp) + (losses > 0), self.size - 1))


def shown_losses(amounts: Floats, step: float | None) -> Floats:
    """Every possible loss if they are few and evenly spaced, or else even steps over the whole notional."""
    if step is None and (unit := common_unit(amounts, _MOST_SHOWN)):
        return np.round(unit * np.arange(max(round(amounts.sum() / unit), 1) + 1), 14)
    step = step or DEFAULT_STEP
    return np.round(step * np.arange(math.ceil((1 - ROUNDING) / step) + 1), 14)


def spread_over(shown: Floats, losses: Floats, chances: Floats) -> Floats:
    """(row, shown) from (row, loss). A loss between two points goes partly to each, so that the mean is kept."""
    position = np.minimum(losses / (shown[-1] / (shown.size - 1)), shown.size - 1)
    position = np.where(np.abs(position - np.round(position)) < 1e-5, np.round(position), position)
    lower = np.minimum(position.astype(np.intp), shown.size - 2)
    share = position - lower
    return np.stack(
        [
            np.bincount(lower, row * (1 - share), shown.size) + np.bincount(lower + 1, row * share, shown.size)
            for row in chances
        ]
    )


@dataclass(frozen=True)
class Tail:
    """The worst outcomes of a discrete law that together have probability 1 - level. Arrays are (level).

    They are the losses after number `at`, which is the value at risk, and the share `inside` of that one.
    """

    at: Array
    inside: Floats
    value_at_risk: Floats
    shortfall: Floats

    @classmethod
    def of(cls, losses: Floats, chances: Floats, levels: Floats) -> Self:
        beyond, left = sums_beyond(chances), 1 - levels
        at = np.searchsorted(-beyond, -left * (1 + ROUNDING))
        inside = np.clip((left - beyond[at]) / np.maximum(chances[at], 1e-300), 0, None)
        excess = np.array([np.sum(chances[k:] * (losses[k:] - losses[k])) for k in at])
        return cls(at, inside, losses[at], losses[at] + excess / left)


def sums_beyond(chances: Floats) -> Floats:
    """The sum of the later entries on the last axis. Adding from the far end keeps small tails accurate."""
    beyond = np.zeros(chances.shape)
    beyond[..., :-1] = np.cumsum(chances[..., :0:-1], axis=-1)[..., ::-1]
    return beyond
