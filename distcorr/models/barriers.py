"""Each firm's assets and barrier: from the portfolio, or solved from its spread."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from distcorr.arrays import Array, Floats, Variable
from distcorr.errors import InputError, UnservedError, listed, warn
from distcorr.market.pool import Pool
from distcorr.models.base import Facts
from distcorr.models.structural import DefaultRule, Firms

_BARRIER = Variable(("name",), "currency", "default barrier today", sampled=False)
_NEAREST, _FURTHEST = 1e-7, 200.0  # The range of ln(asset / barrier) that is searched.
_STEPS = 100


def with_barriers(firms: Firms, pool: Pool) -> Firms:
    """The firms with their assets and barriers filled in. Solved barriers are reported as facts."""
    unknown = np.isnan(pool.barrier)
    barrier = pool.barrier.copy()
    asset = np.where(np.isnan(pool.asset), pool.spot + barrier, pool.asset)
    _check_given(pool, asset, unknown)
    if not unknown.any():
        return replace(firms, log_asset=np.log(asset))
    leverage = np.exp(-_solve_distances(firms, pool, unknown))
    # Only the ratio matters for defaults, so a firm without a price has assets of 1.
    scale = np.where(np.isnan(pool.asset), pool.spot / (1 - leverage), pool.asset)
    asset[unknown] = np.nan_to_num(scale, nan=1.0)[unknown]
    barrier[unknown] = (asset * leverage)[unknown]
    facts = Facts({"barrier": _BARRIER}, {"barrier": barrier})
    return replace(firms, log_asset=np.log(asset), barrier=barrier, facts=facts)


def _check_given(pool: Pool, asset: Floats, unknown: Array) -> None:
    def refuse(faulty: Array, message: str) -> None:
        if faulty.any():
            raise InputError("portfolio: " + message.format(listed(pool.names[faulty])))

    refuse(
        unknown & (pool.curves is None),
        "there is no barrier for {}. Give barrier (0 for no debt), or a spread from which to solve it.",
    )
    refuse(~unknown & np.isnan(asset), "there is a barrier for {}, but no spot or asset. Give one of the two.")
    refuse(
        ~unknown & (asset <= pool.barrier),
        "the asset of {} is at or below its barrier, which is default already. Raise the asset or lower the barrier.",
    )


def _solve_distances(firms: Firms, pool: Pool, unknown: Array) -> Floats:
    """(name) the ln(asset / barrier) that gives each name its default probability at the job's last date."""
    from distcorr.models.closed_form import TOLERANCE, closed_form

    if firms.default == "dates":
        warn(
            'Barriers were solved from spreads under first passage. With model.default = "dates", fewer names '
            "default than the spreads imply; more steps a year narrow the gap."
        )
    rule: DefaultRule = "maturity" if firms.default == "maturity" else "first_passage"
    # Spreads are prices, so the real-world drift has no part in this.
    priced = replace(firms, default=rule, barrier=1.0 * unknown, drift=None, premium=None, own_premium=0.0)
    try:
        law = closed_form(priced)
    except UnservedError as reason:
        raise InputError(f"portfolio.barrier cannot be solved from spreads: {reason}. Or give barriers.") from None
    target = pool.require_curves().default_probability(firms.horizon)[0]
    sought = unknown & (target > 0)
    average = law.average(firms.horizon)

    def excess(log_distance: Floats) -> Floats:
        probability, _ = law.probability_from(np.exp(log_distance), firms.horizon, average)
        return np.where(sought, _straightened(target) - _straightened(probability), 0.0)

    distance = np.exp(_root(excess, np.full(pool.size, np.log(_NEAREST)), np.full(pool.size, np.log(_FURTHEST))))
    reached, error = law.probability_from(distance, firms.horizon, average)
    missed = sought & (abs(reached - target) + error > TOLERANCE)
    if missed.any():
        first = np.flatnonzero(missed)[0]
        raise InputError(
            f"portfolio: no barrier below the assets gives {listed(pool.names[missed])} the default probability of "
            f"its spread ({target[first]:.4g} at {firms.horizon:g} years; the nearest is {reached[first]:.4g}). "
            "Give the name more volatility, or give its barrier."
        )
    return np.where(sought, distance, np.inf)


def _straightened(probability: Floats) -> Floats:
    """A falling function of the probability that is nearly linear in the logarithm of the distance."""
    return np.asarray(np.log(-np.log(probability.clip(1e-300, 1 - 1e-16))))


def _root(falling: Callable[[Floats], Floats], low: Floats, high: Floats) -> Floats:
    """Where each of several falling functions is 0, by the Illinois rule; the nearer end where one never is."""
    at_low, at_high = np.maximum(falling(low), 0.0), np.minimum(falling(high), 0.0)
    for _ in range(_STEPS):
        span = at_high - at_low
        guess = high - at_high * (high - low) / np.where(span == 0, 1.0, span)
        value = np.where(at_low * at_high == 0, 0.0, falling(guess))
        crossed = value * at_high < 0
        low, at_low = np.where(crossed, high, low), np.where(crossed, at_high, at_low / 2)
        high, at_high = guess, value
        if ((abs(value) < 1e-11) | (abs(high - low) < 1e-11)).all():
            break
    return high
