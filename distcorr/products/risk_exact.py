"""Tail risk from an exact law of the pool's loss."""

from __future__ import annotations

from typing import Any

import numpy as np

from distcorr.arrays import Arrays, Floats
from distcorr.products.loss_bins import ROUNDING, Tail, spread_over, sums_beyond


def discrete_risk(law: Any, time: float, amounts: Floats, shown: Floats, levels: Floats, thresholds: Floats) -> Arrays:
    """From a `LossLaw` on an even lattice. A name whose loss is not on the lattice was split between two points."""
    losses, chances = law.loss_distribution(time, amounts)
    tail, total = Tail.of(losses, chances, levels), amounts.sum()
    unit = losses[1] if losses.size > 1 else 1.0
    excess = np.abs(amounts / unit - np.round(amounts / unit))
    resolution = np.zeros(levels.size)
    if (excess > ROUNDING * amounts / unit).any():
        resolution += unit * np.sqrt(1 + np.sum(excess * (1 - excess)) * tail.value_at_risk / total)
    passed = np.searchsorted(losses, thresholds * (1 + ROUNDING), side="right") - 1
    return {
        "loss_probability": spread_over(shown, losses, chances[None])[0],
        "value_at_risk": np.minimum(tail.value_at_risk, total),
        "expected_shortfall": np.minimum(tail.shortfall, total),
        "loss_resolution": resolution,
        "tail_probability": np.where(thresholds * (1 + ROUNDING) < total, sums_beyond(chances)[passed], 0),
    }


def continuous_risk(
    law: Any, time: float, amounts: Floats, shown: Floats, levels: Floats, thresholds: Floats
) -> Arrays:
    """From a `ContinuousLossLaw` that is also a `CappedLossLaw`."""
    from scipy.optimize import brentq

    total = float(amounts.sum())

    def quantile(level: float) -> float:
        def gap(loss: float) -> float:
            return float(law.loss_cdf(time, amounts, np.array([loss]))[0]) - level

        least, most = 1e-14 * total, (1 - 1e-14) * total
        if not total or gap(least) >= 0:
            return 0.0
        return total if gap(most) < 0 else float(brentq(gap, least, most, xtol=1e-15, rtol=1e-12, maxiter=200))

    def capped(caps: Floats) -> Floats:
        inside = caps < total
        values = law.capped_loss(np.array([time]), amounts, np.append(caps[inside], 1.0))[0]
        return np.asarray(np.where(inside, values[np.cumsum(inside) - 1], values[-1]))

    value_at_risk, mean = np.array([quantile(level) for level in levels]), capped(np.ones(1))
    # The capped loss's slope is the chance of a larger loss. Its second differences share losses out as `spread_over`.
    slopes = np.clip(np.diff(capped(shown)) / np.diff(shown), 0, 1)
    below = law.loss_cdf(time, amounts, thresholds * (1 + ROUNDING)) if thresholds.size else thresholds
    return {
        "loss_probability": np.abs(np.diff(np.minimum.accumulate(slopes), prepend=1, append=0)),
        "value_at_risk": value_at_risk,
        "expected_shortfall": value_at_risk + np.maximum(mean - capped(value_at_risk), 0) / (1 - levels),
        "loss_resolution": np.zeros(levels.size),
        "tail_probability": np.where(thresholds * (1 + ROUNDING) < total, 1 - below, 0),
    }
