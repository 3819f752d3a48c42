"""K-th-to-default baskets."""

from __future__ import annotations

from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from distcorr.arrays import Array, Arrays, Variable
from distcorr.errors import InputError, listed, warn
from distcorr.kernels.payoffs import rank_losses
from distcorr.market.market import BASIS_POINT
from distcorr.models.base import Sample, Setting
from distcorr.models.laws import RankLaw
from distcorr.products.base import Payoff, demand
from distcorr.products.swap import Swap
from distcorr.spec import Count, Several

_VARIABLES = {
    "basket_spread_bp": Variable(("rank",), "bp", "par spread of the k-th-to-default swap"),
    "basket_protection_leg": Variable(("rank",), "1", "protection leg, per swap notional"),
    "basket_annuity": Variable(("rank",), "years", "value of a running premium of 1, per swap notional"),
    "trigger_probability": Variable(("rank",), "1", "probability of a k-th default by maturity"),
}


class Basket(Swap):
    """For each k in `ranks`, a swap that pays one minus the recovery of the k-th name to default.

    The names' notionals play no part.
    """

    section: ClassVar[str] = "basket"
    ranks: Annotated[tuple[Count, ...], Several, Field(min_length=1)]

    def bind(self, setting: Setting) -> Payoff:
        if max(self.ranks) > setting.pool.size or len(set(self.ranks)) < len(self.ranks):
            raise InputError(
                f"basket.ranks is {list(self.ranks)}. Give distinct ranks from 1 to the {setting.pool.size} names "
                "of the portfolio."
            )
        return _BasketPayoff(self, setting)


class _BasketPayoff(Payoff):
    """Statistics are (payment, rank): whether the swap is `triggered`, and what it has `paid`."""

    def __init__(self, terms: Basket, setting: Setting) -> None:
        self._legs, self._ranks = terms.legs(setting.market), np.array(terms.ranks, dtype=np.int64)
        self._amounts = 1 - setting.pool.recovery
        self.times = self._legs.times
        self.coords = {"rank": Variable(("rank",), "1", "rank of the triggering default").labelled(self._ranks)}
        self.variables, self.main = _VARIABLES, ("basket_spread_bp", "trigger_probability")
        # Only unequal recoveries make the order within a period matter.
        self.exact_times = setting.random_recovery or bool(np.ptp(self._amounts) > 0)
        self.cost = 10 + (8 if self.exact_times else 1) * setting.pool.size

    def summarise(self, sample: Sample, dates: Array) -> Arrays:
        order = sample.date.astype(np.float64) if sample.time is None else sample.time
        amount = self._amounts[sample.name] if sample.recovery is None else 1 - sample.recovery
        weight = sample.path_weights()
        periods = rank_losses(
            sample.paths, sample.path, order, dates[sample.date], amount, weight, self._ranks, len(self.times)
        )
        return dict(zip(("triggered", "paid"), np.cumsum(periods, axis=1), strict=True))

    def check(self, law: object) -> None:
        demand(law, RankLaw, "k-th defaults")

    def expect(self, law: Any) -> Arrays:
        triggered = law.rank_payout(self.times, np.ones(self._amounts.size), self._ranks)
        if not self.exact_times:
            return {"triggered": triggered, "paid": self._amounts[0] * triggered}
        return {"triggered": triggered, "paid": law.rank_payout(self.times, self._amounts, self._ranks)}

    def finish(self, means: Arrays) -> Arrays:
        protection, annuity = self._legs.protection(means["paid"]), self._legs.annuity(means["triggered"])
        spread = np.divide(protection, annuity, out=np.full(annuity.size, np.inf), where=annuity > 1e-9)
        return {
            "basket_spread_bp": spread / BASIS_POINT,
            "basket_protection_leg": protection,
            "basket_annuity": annuity,
            "trigger_probability": means["triggered"][-1],
        }

    def review(self, results: Arrays, paths: int | None) -> None:
        if paths is not None and (unreached := results["trigger_probability"] == 0).any():
            warn(
                f"None of the {paths:,} paths triggered the basket at rank {listed(self._ranks[unreached])}, so a "
                "spread of 0 there, and its standard error, say only that it is rarer than that. Use more paths, "
                "or the analytic method."
            )
