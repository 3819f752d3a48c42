"""The density and distribution function of a large pool's loss."""

from __future__ import annotations

from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from distcorr.arrays import Array, Arrays, Variable
from distcorr.errors import UnservedError
from distcorr.market.market import Market
from distcorr.models.base import Sample, Setting
from distcorr.models.laws import ContinuousLossLaw
from distcorr.products.base import Payoff, Product, demand
from distcorr.spec import Fraction, Several, Time

_VARIABLES = {
    "loss_density": Variable(("pool_loss",), "1", "density of the pool's loss"),
    "loss_cdf": Variable(("pool_loss",), "1", "probability that the pool loses no more"),
}


class Density(Product):
    """The law of the pool's loss at `horizon`, at each of `losses`. It needs the large-pool method.

    A finite pool's loss has no density: `Risk` gives its distribution.
    """

    section: ClassVar[str] = "density"
    horizon: Time
    losses: Annotated[tuple[Fraction, ...], Several, Field(min_length=1)] = tuple(
        round((step + 0.5) / 400, 5) for step in range(400)
    )

    def last_date(self, market: Market) -> float:
        return market.years(self.horizon, "density.horizon")

    def bind(self, setting: Setting) -> Payoff:
        return _DensityPayoff(self, setting)


class _DensityPayoff(Payoff):
    sampleable = False

    def __init__(self, terms: Density, setting: Setting) -> None:
        self._losses, self._amounts = np.unique(terms.losses), setting.pool.loss
        self.times = np.array([terms.last_date(setting.market)])
        self.coords = {"pool_loss": Variable(("pool_loss",), "1", "loss, per pool notional").labelled(self._losses)}
        self.variables = _VARIABLES

    def summarise(self, sample: Sample, dates: Array) -> Arrays:
        raise UnservedError("a finite pool's loss has no density")

    def check(self, law: object) -> None:
        demand(law, ContinuousLossLaw, "a density of the loss")

    def expect(self, law: Any) -> Arrays:
        where = (self.times[0], self._amounts, self._losses)
        return {"loss_density": law.loss_density(*where), "loss_cdf": law.loss_cdf(*where)}

    def finish(self, means: Arrays) -> Arrays:
        return means
