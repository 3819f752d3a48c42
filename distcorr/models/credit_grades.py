"""The original CreditGrades model (Finger and others 2002): one firm, whose barrier is not known for certain."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from distcorr.arrays import Floats
from distcorr.errors import InputError, listed
from distcorr.models import lognormal
from distcorr.models.base import Facts, Model, Setting
from distcorr.processes.base import not_negative
from distcorr.spec import Fraction, NonNegative, PerName


class CreditGrades(Model):
    """Default probabilities and CDS spreads of single names, by the `analytic` method.

    The barrier is `debt` per share times a lognormal recovery on debt, with mean `mean_recovery` and a logarithm whose
    standard deviation is `barrier_deviation`. Without `debt`, the portfolio's barrier is that mean barrier.
    `equity_volatility` and `debt` are one number, or one per name. The portfolio gives the spot.
    """

    kind: Literal["credit_grades"] = "credit_grades"
    equity_volatility: PerName | None = None
    debt: PerName | None = None
    mean_recovery: Fraction = 0.5
    barrier_deviation: NonNegative = 0.3

    def bind(self, setting: Setting) -> UncertainBarrier:
        pool = setting.pool

        def per_name(key: str) -> Floats:
            values = not_negative(pool.align(self.require(key), f"model.{key}"), f"model.{key}")
            if values.ndim > 1:
                raise InputError(f"model.{key} is a table. Give one number, or one per name.")
            return values

        volatility = per_name("equity_volatility")
        barrier = pool.barrier if self.debt is None else self.mean_recovery * per_name("debt")
        if (missing := np.isnan(pool.spot + barrier)).any():
            raise InputError(
                f"portfolio: credit_grades needs a spot and a debt for {listed(pool.names[missing])}. "
                "Give portfolio.spot, and model.debt or portfolio.barrier."
            )
        asset = pool.spot + barrier
        with np.errstate(divide="ignore"):
            distance = np.log(asset / barrier) + self.barrier_deviation**2
        return UncertainBarrier(distance, volatility * pool.spot / asset, self.barrier_deviation)


@dataclass(frozen=True)
class UncertainBarrier:
    """First passage with a head start: the barrier's own variance counts as if the assets had already gathered it."""

    distance: Floats  # (name)
    volatility: Floats  # (name) of the assets
    deviation: float
    facts: Facts = field(default_factory=Facts)

    def law(self) -> UncertainBarrier:
        return self

    def default_probability(self, times: Floats) -> Floats:
        """(time, name), with the chance that the barrier already lies above the assets."""
        variance = np.outer(times, self.volatility**2) + self.deviation**2
        return lognormal.default_probability(self.distance, 0.0, variance, first_passage=True)
