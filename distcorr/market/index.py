"""The spread of the index on a pool, and the adjustment that makes its names agree with a quoted one."""

from __future__ import annotations

import dataclasses

from distcorr.errors import InputError
from distcorr.market.legs import Legs
from distcorr.market.market import BASIS_POINT
from distcorr.market.pool import Pool

_LARGEST_FACTOR = 1e9


def index_spread_bp(pool: Pool, legs: Legs) -> float:
    """The fair spread of protection on the whole pool. A default takes the name's full notional off the premium."""
    defaulted = pool.require_curves().default_probability(legs.times)
    protection = legs.protection((defaulted * pool.loss).sum(axis=1))
    return float(protection / legs.annuity((defaulted * pool.share).sum(axis=1))) / BASIS_POINT


def scale_to_index(pool: Pool, legs: Legs, spread_bp: float, place: str) -> tuple[Pool, float]:
    """The pool with every hazard rate multiplied by the one factor that reprices the index, and that factor."""
    from scipy.optimize import brentq

    def scaled(factor: float) -> Pool:
        return dataclasses.replace(pool, curves=pool.require_curves().scaled(factor))

    def excess(factor: float) -> float:
        return index_spread_bp(scaled(factor), legs) - spread_bp

    if not spread_bp > 0:
        raise InputError(f"{place} is {spread_bp:g} bp, but should be above 0. Correct it.")
    high = 2.0
    while excess(high) < 0:
        high *= 2
        if high > _LARGEST_FACTOR:
            raise InputError(
                f"{place} is {spread_bp:g} bp, but no scaling of the portfolio's hazard rates gives more than "
                f"{excess(high) + spread_bp:.6g} bp. Check the quote, and the names' spreads and recoveries."
            )
    factor = float(brentq(excess, 0.0, high, xtol=1e-300, rtol=1e-14))
    return scaled(factor), factor
