"""One firm's default probability and calls, given its integrated variance (Merton 1974; Black and Cox 1976).

`distance` is ln(asset / barrier) today, infinite without debt. `gap` is how much more the assets are expected to
grow than the barrier, in logs. For first passage it must accrue in step with the variance. All arguments broadcast.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_ndtr, ndtr

from distcorr.arrays import Floats

_FAR = 1e6  # Stands in for an infinite logarithm.
_LEAST_VARIANCE = 1e-60


def default_probability(distance: ArrayLike, gap: ArrayLike, variance: ArrayLike, first_passage: bool) -> Floats:
    """The probability that the assets end below the barrier, or with `first_passage` that they ever touch it."""
    distance, variance = np.minimum(distance, _FAR), np.maximum(variance, _LEAST_VARIANCE)
    mean, deviation = np.subtract(gap, variance / 2), np.sqrt(variance)
    probability: Floats = ndtr(-(distance + mean) / deviation)
    if first_passage:
        probability = probability + _tilted(-2 * distance * mean / variance, (mean - distance) / deviation)
    return np.minimum(probability, 1.0)


def call(
    distance: ArrayLike, gap: ArrayLike, strike: ArrayLike, variance: ArrayLike, first_passage: bool = True
) -> Floats:
    """E max(asset - strike, 0) over the assets' forward; with `first_passage`, on paths that never touch the barrier.

    `strike` is the final barrier plus the strike on equity, also over the assets' forward.
    """
    distance, variance = np.minimum(distance, _FAR), np.maximum(variance, _LEAST_VARIANCE)
    deviation = np.sqrt(variance)
    log_strike = np.log(np.maximum(strike, 1e-300))
    upper = deviation / 2 - log_strike / deviation
    value: Floats = ndtr(upper) - np.multiply(strike, ndtr(upper - deviation))
    if first_passage:  # Take away the same call, started from the mirror image below the barrier.
        tilt = distance - 2 * distance * np.divide(gap, variance)
        upper = upper - 2 * distance / deviation
        value = value - _tilted(tilt - 2 * distance, upper) + _tilted(tilt + log_strike, upper - deviation)
    return np.maximum(value, 0.0)


def implied_deviation(strike: Floats, value: Floats) -> Floats:
    """The square root of the variance at which `call` without debt has this value, for a strike of 1 or more."""
    log_deviation, step = np.full(value.shape, -8.0), 12.0
    for _ in range(45):  # Bisection, since Newton's method overshoots far from the money.
        step /= 2
        log_deviation += np.where(call(np.inf, 0.0, strike, np.exp(2 * log_deviation), False) < value, step, -step)
    deviation: Floats = np.exp(log_deviation)
    return deviation


def _tilted(exponent: Floats, z: Floats) -> Floats:
    """e^exponent N(z), which is at most 1 although its first factor may overflow."""
    value: Floats = np.exp(np.minimum(exponent + log_ndtr(z), 0.0))
    return value
