"""Pricing from a base-correlation curve (McGinty et al. 2004). It is a quoting convention, not a law of defaults."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from distcorr.errors import InputError, warn
from distcorr.market.pool import Pool
from distcorr.models.base import Dynamics, Facts, Model, Setting
from distcorr.models.copula import Copula
from distcorr.models.dependence import Dependence
from distcorr.models.latent import Latent
from distcorr.spec import Fraction, Positive, Several


class BaseCorrelation(Model):
    """The tranche from 0 to each of `detachments` is priced by the Gaussian copula at its own correlation.

    Other tranches are differences of two such. Correlations are linear between the points, and flat beyond.
    `hazard_scale` is the factor on every hazard rate with which the curve was implied.
    """

    kind: Literal["base_correlation"] = "base_correlation"
    detachments: Annotated[tuple[Fraction, ...], Several, Field(min_length=1)]
    correlations: Annotated[tuple[Fraction, ...], Several]
    hazard_scale: Positive = 1.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.correlations) != len(self.detachments) or (np.diff(self.detachments, prepend=0) <= 0).any():
            raise InputError(
                f"model.detachments is {list(self.detachments)}, with {len(self.correlations)} correlations. "
                "Give rising points above 0, and one correlation for each."
            )
        return self

    def bind(self, setting: Setting) -> _Curve:
        return _Curve(self, replace(setting.pool, curves=setting.pool.require_curves().scaled(self.hazard_scale)))


def flat_gaussian(pool: Pool, correlation: float) -> Copula:
    return Copula(pool, Dependence.flat(correlation, pool.size), Latent())


@dataclass(frozen=True)
class _Curve:
    model: BaseCorrelation
    pool: Pool
    facts: Facts = field(default_factory=Facts)

    def combine(self, law_of: Callable[[Dynamics], Any]) -> _Skew:
        return _Skew(self, law_of)


@dataclass(frozen=True)
class _Skew:
    curve: _Curve
    law_of: Callable[[Dynamics], Any]

    def at(self, point: float) -> Any:
        model, pool = self.curve.model, self.curve.pool
        first, last = model.detachments[0], model.detachments[-1]
        if 0 < point < first - 1e-12 or last + 1e-12 < point < pool.loss.sum() * (1 - 1e-12):
            warn(
                f"The point {point:g} lies outside the base correlations, which run from {first:g} to {last:g}. "
                "It takes the nearest one; add a point to model.detachments to choose another."
            )
        return self.law_of(flat_gaussian(pool, float(np.interp(point, model.detachments, model.correlations))))
