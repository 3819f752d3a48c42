"""A book of tranches: its value, and each scenario's profit against the unshocked job."""

from __future__ import annotations

from typing import Any

import numpy as np

from distcorr.arrays import Array, Arrays, Variable
from distcorr.models.base import Sample
from distcorr.products.base import Payoff
from distcorr.products.tranches import TranchePayoff

_ROUNDING = 1e-13  # Of a position: what is left of no change at all.
_VALUE = {"position_value": Variable((), "currency", "value of the positions")}
_PROFIT = {
    "profit_and_loss": Variable((), "currency", "profit of the positions against the unshocked job"),
    "tranche_profit_and_loss": Variable(("tranche",), "currency", "profit of the position against the unshocked job"),
}


class Positions(Payoff):
    """It reads the tranches' statistics, and if `shocked` also `unshocked`: the `unit_legs` of the job as written."""

    builds_on = "tranches"

    def __init__(self, tranches: TranchePayoff, shocked: bool) -> None:
        self.tranches, self._shocked, self._sold = tranches, shocked, np.array(tranches.terms.positions)
        self.times, self.coords, self.variables = tranches.times, {}, _VALUE | (_PROFIT if shocked else {})
        self.main = ("position_value", *["profit_and_loss"] * shocked)

    def summarise(self, sample: Sample, dates: Array) -> Arrays:
        return {}

    def check(self, law: object) -> None:
        self.tranches.check(law)

    def expect(self, law: Any) -> Arrays:
        return {}

    def finish(self, means: Arrays) -> Arrays:
        legs = self.tranches.unit_legs(means)
        unshocked = means["unshocked"] if self._shocked else legs
        coupon = self.tranches.coupon(unshocked)
        value, before = (self._sold * (coupon * annuity - protection) for protection, annuity in (legs, unshocked))
        profit = np.where(np.abs(value - before) > _ROUNDING * np.abs(self._sold), value - before, 0)
        found = {"position_value": value.sum(), "profit_and_loss": profit.sum(), "tranche_profit_and_loss": profit}
        return {name: np.asarray(found[name]) for name in self.variables}
