"""Hazard rates from CDS spreads, one name and one tenor after another."""

from __future__ import annotations

import math

import numpy as np

from distcorr.arrays import Array, Floats
from distcorr.kernels.jit import inline, kernel

NEGATIVE, UNREACHABLE = 1, 2
_ROUNDING = 1e-14  # of a swap's value, relative to the largest terms in its sums
_LAST_STEP = 1e-6  # Halley's method then leaves an error of the order of its cube.
_MOST_STEPS = 200


@inline
def _solve(shortfall: float, weights: Floats, waits: Floats, decay: Floats, first: int, end: int) -> float:
    """The hazard h at which sum(weights * (1 - exp(-h * waits))) is the shortfall. Leaves exp(-h * waits) in decay."""
    hazard, low, high = 0.0, 0.0, math.inf
    for _ in range(_MOST_STEPS):
        gap, slope, bend = shortfall, 0.0, 0.0
        for i in range(first, end):
            decay[i] = math.exp(-hazard * waits[i]) if hazard > 0 else 1.0
            gap -= weights[i] * (1 - decay[i])
            term = weights[i] * decay[i] * waits[i]
            slope += term
            bend += term * waits[i]
        if gap > 0:
            low = hazard
        else:
            high = hazard
        step = gap / slope
        step /= max(0.5, 1 - 0.5 * step * bend / slope)
        if abs(step) * waits[end - 1] < _LAST_STEP:
            for i in range(first, end):
                decay[i] *= 1 - step * waits[i] * (1 - 0.5 * step * waits[i])
            return hazard + step
        hazard += step
        if not low < hazard < high:
            hazard = (low + high) / 2 if high < math.inf else 2 * low + 1
    return math.nan


@kernel
def bootstrap_hazards(
    times: Floats,
    ends: Array,
    protection: Floats,
    annuity: Floats,
    riskless: Floats,
    spreads: Floats,
    severity: Floats,
    hazard: Floats,
) -> tuple[int, int, int, float]:
    """Fill `hazard` (tenor, name) so that each swap of `spreads` (name, tenor; NaN for none) is worth nothing.

    `protection` and `annuity` (tenor, time) weigh default probabilities at `times`, of which a tenor uses the
    first `ends[tenor]`. Returns zeros, or the first fault, its name and tenor, and the spread's limit there.
    """
    survival, weights = np.empty(len(times)), np.empty(len(times))
    waits, decay = np.empty(len(times)), np.empty(len(times))
    for name in range(len(spreads)):
        first, segment, start, alive, rate = 0, 0, 0.0, 1.0, 0.0
        for tenor in range(len(ends)):
            spread, end = spreads[name, tenor], ends[tenor]
            if math.isnan(spread):
                continue
            # The legs if nothing defaults after the last quote, and what they gain if everything does at once.
            paid, earned, more_paid, more_earned = 0.0, riskless[tenor], 0.0, 0.0
            for i in range(end):
                pays, earns = severity[name] * protection[tenor, i], annuity[tenor, i]
                defaulted = 1 - (survival[i] if i < first else alive)
                paid += pays * defaulted
                earned += earns * defaulted
                if i >= first:
                    more_paid += pays * alive
                    more_earned += earns * alive
                    weights[i] = (pays - spread * earns) * alive
                    waits[i] = times[i] - start
            shortfall = spread * earned - paid
            noise = _ROUNDING * (1 + spread * riskless[tenor])
            if shortfall < -noise:
                return NEGATIVE, name, tenor, paid / earned
            reach = more_paid - spread * more_earned
            if max(shortfall, reach) <= noise:
                # So little survives that every rate reprices the quote: the last one goes on.
                for i in range(first, end):
                    decay[i] = math.exp(-rate * waits[i])
            elif shortfall <= 0:
                rate = 0.0
                decay[first:end] = 1.0
            elif shortfall < reach:
                rate = _solve(shortfall, weights, waits, decay, first, end)
            else:
                rate = math.nan
            if math.isnan(rate):
                return UNREACHABLE, name, tenor, (paid + more_paid) / (earned + more_earned)
            for later in range(segment, len(ends)):
                hazard[later, name] = rate
            for i in range(first, end):
                survival[i] = alive * decay[i]
            first, segment, start, alive = end, tenor + 1, times[end - 1], survival[end - 1]
    return 0, 0, 0, 0.0
