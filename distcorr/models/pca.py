"""Fixed eigenvectors with eigenvalues that follow CIR processes (Escobar, Götz, Seco and Zagst; Arian 2010)."""

from __future__ import annotations

from typing import Annotated, Literal, Self

import numpy as np
import pydantic

from distcorr.arrays import Floats
from distcorr.errors import InputError
from distcorr.market.pool import Pool
from distcorr.models.covariance import CIRFactors
from distcorr.models.structural import Structural
from distcorr.spec import Count, Fraction, Numbers, PerName

_PER_FACTOR = ("kappa", "theta", "sigma", "initial")


class PCA(Structural):
    """Log assets have covariance L diag(f) L' + diag(own_volatility^2), df = kappa (theta - f) dt + sigma sqrt(f) dZ.

    `loadings` is L, name by factor; without it the portfolio's loading columns serve. `kappa`, `theta`, `sigma` and
    `initial` are one number, or one per factor. `factors` is the number to fit, or the number of leading ones to
    keep when pricing. `explained_variance` lets an estimate choose that number.
    """

    kind: Literal["pca"] = "pca"
    loadings: PerName | None = None
    kappa: Numbers | None = None
    theta: Numbers | None = None
    sigma: Numbers | None = None
    initial: Numbers | None = None
    own_volatility: PerName | None = None
    factors: Count | None = None
    explained_variance: Annotated[Fraction, pydantic.Field(gt=0)] | None = None

    @pydantic.model_validator(mode="after")
    def _in_domain(self) -> Self:
        self.refuse_negative(*_PER_FACTOR, "own_volatility")
        for key in _PER_FACTOR:
            if np.ndim(getattr(self, key)) > 1:
                raise InputError(f"model.{key} is a table. Give one number, or one per factor.")
        return self

    def covariance(self, pool: Pool) -> tuple[Floats, Floats, CIRFactors]:
        loadings = self.given_loadings(self.loadings, pool)
        if loadings is None:
            raise InputError(
                "model.loadings is missing. Give one row per name, add columns loading_1, ... to the portfolio, "
                "or take them from a fit with model.from."
            )
        columns = loadings.shape[1]
        if self.factors is not None and self.factors > columns:
            raise InputError(
                f"model.factors is {self.factors}, but the loadings have {columns} columns. Ask for at most that many."
            )
        kept = slice(self.factors)
        own = np.zeros(pool.size) if self.own_volatility is None else self.per_name("own_volatility", pool)
        return loadings[:, kept], own, CIRFactors(*(self._per_factor(key, columns)[kept] for key in _PER_FACTOR))

    def factor_premium(self, weights: Floats, loadings: Floats) -> Floats:
        leading = (slice(None), *[slice(self.factors)] * (weights.ndim - 1))
        return super().factor_premium(weights[leading], loadings)

    def _per_factor(self, key: str, count: int) -> Floats:
        value = self.require(key)
        if value.ndim and len(value) != count:
            raise InputError(
                f"model.{key} has {len(value)} values, but the loadings have {count} columns. "
                "Give one number, or one per factor."
            )
        return np.full(count, value)
