"""The two legs of any default swap, as linear functions of expected losses."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from distcorr.arrays import Floats
from distcorr.market.market import Market
from distcorr.market.schedule import Schedule


@dataclass(frozen=True, eq=False)
class Legs:
    """Weights, on (payment), of the cumulative expected loss. A loss is paid in the middle of its period."""

    times: Floats
    protection_weights: Floats
    annuity_weights: Floats
    riskless_annuity: float

    @classmethod
    def of(cls, market: Market, schedule: Schedule, accrued: bool = True) -> Legs:
        """With `accrued`, notional lost in a period pays half of that period's premium."""
        on_default = market.discount(schedule.midpoints)
        premiums = schedule.accruals * market.discount(schedule.times)
        on_accrual = _by_parts(schedule.accruals / 2 * on_default) if accrued else 0.0
        return cls(schedule.times, _by_parts(on_default), on_accrual - premiums, float(premiums.sum()))

    def protection(self, loss: Floats) -> Floats:
        """The value of the protection, from the cumulative expected loss on (payment, ...)."""
        return _weighted(self.protection_weights, loss)

    def annuity(self, written_down: Floats) -> Floats:
        """The value of a running premium of 1, from the expected share of notional gone, on (payment, ...)."""
        return self.riskless_annuity + _weighted(self.annuity_weights, written_down)


def _by_parts(weights: Floats) -> Floats:
    """Turn weights of each period's increase into weights of the running total."""
    totals = weights.copy()
    totals[:-1] -= weights[1:]
    return totals


def _weighted(weights: Floats, values: Floats) -> Floats:
    # Not a BLAS product, whose bits depend on its number of threads.
    total: Floats = np.einsum("i,i...->...", weights, values)
    return total
