"""Tail risk from paths: histograms of the loss, then a second pass that shares the shortfall among the names.

A quantile is no smooth function of means, so these errors are not the jackknife's. Each comes from the replicates'
spread in the sum that moves the figure to first order.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from distcorr.arrays import Array, Arrays, Floats
from distcorr.errors import warn
from distcorr.kernels.tails import add_by_name, path_losses
from distcorr.market.pool import Pool
from distcorr.models.base import Sample
from distcorr.products.loss_bins import ROUNDING, Bins, Tail, spread_over, sums_beyond

FEWEST_IN_TAIL = 20  # Paths. With fewer, neither a figure nor its standard error can be trusted.
_NEAR = 0.3  # Paths lie near the value at risk if their tail probability is within this share of the level's.
_PLAUSIBLE = 4.5  # Standard errors.


@dataclass(frozen=True)
class Counter:
    """Sums over one batch of paths. Defaults count if `dates` maps them to 0, the horizon."""

    pool: Pool
    thresholds: Floats
    random_recovery: bool

    @cached_property
    def bins(self) -> Bins:
        return Bins.widening(1e-6, 1.0) if self.random_recovery else Bins.of(self.pool.loss)

    def _losses(self, sample: Sample, dates: Array) -> tuple[Array, Floats, Floats, Array]:
        """Where each default's amount stands, those amounts, and each path's loss and bin."""
        which, share, recovery = sample.exposures(self.pool)
        amounts = share * (1 - recovery)
        losses = path_losses(sample.paths, sample.path, which, sample.date, dates, amounts)
        return which, amounts, losses, self.bins.index(losses)

    def histograms(self, sample: Sample, dates: Array) -> Arrays:
        *_, losses, index = self._losses(sample, dates)
        bins = self.bins
        weight = sample.path_weights()
        passed = np.searchsorted(self.thresholds * (1 + ROUNDING), losses)
        sums = {
            "weight": np.bincount(index, weight, bins.size),
            "exceeding": sums_beyond(np.bincount(passed, weight, self.thresholds.size + 1).astype(float))[:-1],
        }
        if bins.growth:
            sums["loss"] = np.bincount(index, weight * losses, bins.size)
        if sample.weight is not None:
            sums["square"] = np.bincount(index, weight * weight, bins.size)
        return sums

    def by_name(self, sample: Sample, dates: Array, focus: Arrays) -> Arrays:
        """(2, level, name) each name's loss in the tail, and near the value at risk."""
        which, amounts, _, index = self._losses(sample, dates)
        index = index[:, None]
        tail = (index > focus["at"]) + focus["inside"] * (index == focus["at"])
        weights = np.hstack([tail, (focus["first"] <= index) & (index <= focus["last"])])
        if sample.weight is not None:
            weights *= sample.weight[:, None]
        sums = np.zeros((weights.shape[1], self.pool.size))
        counted = np.asarray(weights.any(axis=1))
        add_by_name(sample.path, sample.name, which, sample.date, dates, amounts, weights, counted, sums)
        return {"by_name": sums.reshape(2, -1, self.pool.size)}


def standard_error(sums: Floats, counts: Floats) -> Floats:
    """That of the mean per path, from each replicate's sum (replicate, ...) and its number of paths."""
    mean, squares = sums.sum(axis=0) / counts.sum(), np.zeros(sums.shape[1:])
    for row, count in zip(sums, counts, strict=True):
        squares += (row - count * mean) ** 2
    return np.asarray(np.sqrt(squares * len(counts) / (len(counts) - 1)) / counts.sum())


class Histogram:
    """The replicates' sums over the bins that some path reached. A bin stands for the mean loss within it."""

    def __init__(self, counter: Counter, sums: Arrays, counts: Floats, levels: Floats) -> None:
        self._bins, self._counts, self._levels = counter.bins, counts, levels
        self._reached = reached = np.flatnonzero(sums["weight"].any(axis=0))
        self._weight = sums["weight"][:, reached]
        self._weighted = "square" in sums
        self._square = sums.get("square", sums["weight"])[:, reached].sum(axis=0)
        self._losses: Floats = self._bins.unit * reached.astype(np.float64)
        if self._bins.growth:
            self._losses = sums["loss"][:, reached].sum(axis=0) / self._weight.sum(axis=0)
        self._chances = self._weight.sum(axis=0) / counts.sum()
        self._beyond = sums_beyond(self._chances)
        self._tail = Tail.of(self._losses, self._chances, levels)

    def distribution(self, shown: Floats) -> Arrays:
        rows = spread_over(shown, self._losses, self._weight)
        # Likelihood ratios add up to the number of paths only on average. The likeliest loss takes up the gap.
        rows[:, rows.sum(axis=0).argmax()] += self._counts - rows.sum(axis=1)
        return self._mean("loss_probability", rows)

    def _mean(self, name: str, sums: Floats) -> Arrays:
        return {name: sums.sum(axis=0) / self._counts.sum(), f"{name}_stderr": standard_error(sums, self._counts)}

    def measures(self) -> Arrays:
        tail = self._tail
        excess = [np.sum(self._weight[:, at:] * (self._losses[at:] - self._losses[at]), axis=1) for at in tail.at]
        resolution = tail.value_at_risk * math.expm1(self._bins.growth)
        errors = [self._quantile_error(at, 1 - level) for at, level in zip(tail.at, self._levels, strict=True)]
        return {
            "value_at_risk": tail.value_at_risk,
            "value_at_risk_stderr": np.hypot(errors, resolution / math.sqrt(12)),
            "expected_shortfall": tail.shortfall,
            "expected_shortfall_stderr": standard_error(np.array(excess).T, self._counts) / (1 - self._levels),
            "loss_resolution": resolution,
        }

    def _quantile_error(self, at: int, left: float) -> float:
        """How far the quantile moves when the tail probability around it moves by its own error (Woodruff 1952).

        Between atoms it stays or jumps. A jump that another seed could well make is kept within a few errors.
        """
        sides = np.stack([self._weight[:, start:].sum(axis=1) for start in (max(at, 1), at + 1)], axis=1)
        errors = np.maximum(standard_error(sides, self._counts), 1e-300)
        scores = (left - self._beyond) / np.where(np.arange(self._beyond.size) < at, errors[0], errors.max())
        scores[-1] = np.inf
        moves = self._losses - self._losses[at]
        error = math.sqrt(np.sum(np.diff(special.ndtr(scores), prepend=0) * moves**2))
        for edge, neighbour in ((at - 1, at - 1), (at, at + 1)):  # A step down, and a step up.
            if edge >= 0 and abs(scores[edge]) < _PLAUSIBLE:
                error = max(error, abs(moves[neighbour]) / max(abs(scores[edge]), 2))
        return error

    def review(self) -> None:
        paths, tail = self._counts.sum(), self._tail
        for level, at, inside in zip(self._levels, tail.at, tail.inside, strict=True):
            # As many paths of equal weight as would tell as much. Without importance sampling it is their number.
            seen = (paths * (1 - level)) ** 2 / (self._square[at + 1 :].sum() + inside * self._square[at])
            if seen < FEWEST_IN_TAIL * (1 - ROUNDING):
                needed = float(f"{paths * FEWEST_IN_TAIL / seen * (1 + 0.05 * self._weighted):.6g}")
                warn(
                    f"risk.levels: {paths:,.0f} paths cannot resolve the {100 * level:.10g}% level, as only about "
                    f"{seen:.2g} of them lie beyond it. Its figures and their errors are unreliable. At least "
                    f"{math.ceil(needed):,} paths are needed: raise method.paths"
                    + ("." if self._weighted else ", or set importance = true under a Gaussian or Student copula.")
                )

    def focus(self) -> Arrays:
        """(level) the bins that the second pass looks at."""
        left, at = 1 - self._levels, self._tail.at
        first, last = (np.searchsorted(-self._beyond, -left * share) for share in (1 + _NEAR, 1 - _NEAR))
        bins = {"at": at, "first": np.minimum(first, at), "last": np.maximum(last, at)}
        return {key: self._reached[each] for key, each in bins.items()} | {"inside": self._tail.inside}

    def contributions(self, name: str, sums: Floats) -> Arrays:
        """(level, part) from `Counter.by_name`'s sums for each replicate, over names or over groups of them.

        An error in the value at risk moves paths in or out of the tail, each with a part's mean loss at its edge.
        """
        tail, left = self._tail, 1 - self._levels[:, None]
        near = sums[:, 1].sum(axis=0)
        edge = near * (tail.value_at_risk / np.maximum(near.sum(axis=1), 1e-300))[:, None]
        errors = []
        for level, (at, inside) in enumerate(zip(tail.at, tail.inside, strict=True)):
            weight = self._weight[:, at + 1 :].sum(axis=1) + inside * self._weight[:, at]
            errors.append(standard_error(sums[:, 0, level] - np.outer(weight, edge[level]), self._counts))
        parts = sums[:, 0].sum(axis=0)
        # The two totals differ only by the spread of losses within the bin of the value at risk.
        parts *= (tail.shortfall / np.maximum(parts.sum(axis=1), 1e-300))[:, None]
        return {name: parts, f"{name}_stderr": np.array(errors) / left}
