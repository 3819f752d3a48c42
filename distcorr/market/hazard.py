"""Piecewise-flat hazard curves, and their bootstrap from CDS spreads."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike

from distcorr.arrays import Array, Floats
from distcorr.errors import InputError
from distcorr.kernels.bootstrap import NEGATIVE, bootstrap_hazards
from distcorr.market.legs import Legs
from distcorr.market.market import BASIS_POINT, Market
from distcorr.market.schedule import payment_schedule
from distcorr.readers.dates import tenor_label


@dataclass(frozen=True, eq=False)
class HazardCurves:
    """`hazard` (segment, name) holds from `starts` (segment; years, the first 0) on. The last segment never ends."""

    starts: Floats
    hazard: Floats

    @classmethod
    def flat(cls, hazard: ArrayLike) -> HazardCurves:
        return cls(np.zeros(1), np.array(hazard, dtype=np.float64).reshape(1, -1))

    @cached_property
    def _integral(self) -> Floats:
        """The hazard integrated up to each start, on (segment, name)."""
        integral = np.zeros(self.hazard.shape)
        np.cumsum(np.diff(self.starts)[:, None] * self.hazard[:-1], axis=0, out=integral[1:])
        return integral

    def default_probability(self, times: ArrayLike) -> Floats:
        """The probability of default by each time, on (time, name)."""
        times = np.atleast_1d(np.asarray(times, dtype=np.float64))
        segment = np.searchsorted(self.starts[1:], times)
        elapsed = (times - self.starts[segment])[..., None]
        probability: Floats = -np.expm1(-self._integral[segment] - elapsed * self.hazard[segment])
        return probability

    def default_time(self, name_index: ArrayLike, probability: ArrayLike) -> Floats:
        """When each name's default probability reaches the given one: infinite if never. The two broadcast."""
        name, reached = np.broadcast_arrays(np.asarray(name_index), np.asarray(probability, dtype=np.float64))
        with np.errstate(divide="ignore", invalid="ignore"):
            target = -np.log1p(-reached)
            segment = np.zeros(name.shape, dtype=np.intp)
            for integral in self._integral[1:]:
                segment += integral[name] < target
            wait = (target - self._integral[segment, name]) / self.hazard[segment, name]
        # Zero over zero: a name without hazard does not default even at probability 0.
        return np.where(np.isnan(wait) & (reached == 0), np.inf, self.starts[segment] + wait)

    def scaled(self, factor: ArrayLike) -> HazardCurves:
        """Every hazard rate times a factor: one, or one per name."""
        return HazardCurves(self.starts, self.hazard * np.asarray(factor, dtype=np.float64))

    def take(self, indices: Array) -> HazardCurves:
        return HazardCurves(self.starts, self.hazard[:, indices])


@lru_cache(16)
def _swaps(market: Market, months: tuple[int, ...]) -> tuple[Floats, Array, Floats, Floats, Floats]:
    """The legs of a CDS of each tenor on one grid of times, as the kernel takes them. Most scenarios share them.

    In order: the times; how many of them each tenor spans; the protection's and the annuity's weights on
    (tenor, time); and each tenor's riskless annuity.
    """
    swaps = [Legs.of(market, payment_schedule(market, tenor / 12, 4, "portfolio")) for tenor in months]
    maturities = np.array([legs.times[-1] for legs in swaps])
    if (unordered := maturities[1:] <= maturities[:-1]).any():
        tenor = int(unordered.argmax())
        raise InputError(
            f"portfolio: on {market.valuation} the {tenor_label(months[tenor + 1])} CDS ends no later than the "
            f"{tenor_label(months[tenor])} CDS. Remove one of the two."
        )
    times = np.unique(np.concatenate([legs.times for legs in swaps]))
    protection, annuity = np.zeros((2, len(swaps), len(times)))
    for tenor, legs in enumerate(swaps):
        paid = np.searchsorted(times, legs.times)
        protection[tenor, paid], annuity[tenor, paid] = legs.protection_weights, legs.annuity_weights
    riskless = np.array([legs.riskless_annuity for legs in swaps])
    ends = np.searchsorted(times, maturities, side="right")
    return times, ends, protection, annuity, riskless


def bootstrap(
    market: Market, months: Sequence[int], spread_bp: Floats, recovery: Floats, place: Callable[[int], str]
) -> HazardCurves:
    """Curves that reprice quarterly CDS at ascending tenors. `place` tells where the name of an index was given.

    `spread_bp` is (name, tenor), NaN where there is no quote. A name with no quote at all gets no hazard.
    """
    times, ends, protection, annuity, riskless = _swaps(market, tuple(months))
    spreads = np.ascontiguousarray(spread_bp * BASIS_POINT)
    hazard = np.zeros((len(months), len(recovery)))
    fault, name, tenor, limit = bootstrap_hazards(
        times, ends, protection, annuity, riskless, spreads, 1 - recovery, hazard
    )
    if fault:
        quote = f"{place(name)}: the {tenor_label(months[tenor])} spread of {spread_bp[name, tenor]:g} bp"
        if fault == NEGATIVE:
            raise InputError(
                f"{quote} needs a negative hazard rate: the shorter quotes alone make it "
                f"{limit / BASIS_POINT:.6g} bp. Raise it, lower the shorter ones, or leave it out."
            )
        raise InputError(
            f"{quote} is more than any hazard rate gives: with a recovery of {recovery[name]:g} it must be below "
            f"{limit / BASIS_POINT:.6g} bp. Lower the spread or the recovery, or leave the quote out."
        )
    return HazardCurves(np.append(0.0, times[ends[:-1] - 1]), hazard)
