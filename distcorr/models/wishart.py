"""A factor covariance that follows a Wishart process (Arian 2010, chapter 4)."""

from __future__ import annotations

from typing import Literal, Self

import numpy as np
import pydantic

from distcorr.arrays import Floats
from distcorr.errors import InputError
from distcorr.market.pool import Pool
from distcorr.models.covariance import WishartFactors
from distcorr.models.structural import Structural
from distcorr.processes.matrices import check_covariance, check_freedom, check_square
from distcorr.spec import NonNegative, Numbers, PerName

_MATRICES = ("m", "q", "initial")


class Wishart(Structural):
    """Log assets have covariance L F L' + diag(own_volatility^2), where

        dF = (beta Q'Q + M F + F M') dt + sqrt(F) dZ Q + Q' dZ' sqrt(F).

    `m`, `q` and `initial` are n by n, and `beta` is any real number from n - 1 up. `loadings` is L, name by factor;
    without it the portfolio's loading columns serve, and without those each name is one factor, in the order of
    `names` or else of the portfolio. Labels on the three matrices are not read.
    """

    kind: Literal["wishart"] = "wishart"
    beta: NonNegative | None = None
    m: Numbers | None = None
    q: Numbers | None = None
    initial: Numbers | None = None
    loadings: PerName | None = None
    own_volatility: PerName | None = None

    @pydantic.model_validator(mode="after")
    def _in_domain(self) -> Self:
        self.refuse_negative("own_volatility")
        given = {key: np.atleast_2d(getattr(self, key)) for key in _MATRICES if getattr(self, key) is not None}
        if not given:
            return self
        size = len(next(iter(given.values())))
        for key, matrix in given.items():
            check_square(matrix, size, f"model.{key}")
        if self.beta is not None:
            check_freedom(self.beta, size, "model.beta")
        if "initial" in given:
            check_covariance(given["initial"], "model.initial")
        return self

    def covariance(self, pool: Pool) -> tuple[Floats, Floats, WishartFactors]:
        m, q, initial = (np.atleast_2d(self.require(key)) for key in _MATRICES)
        size = len(m)
        loadings = self.given_loadings(self.loadings, pool)
        if loadings is None:
            if size != (pool.size if self.names is None else len(self.names)):
                raise InputError(
                    f"model.loadings is missing, and model.m is {size} by {size}, which is not one factor per name. "
                    f"Give each name a row of {size} loadings."
                )
            loadings = self.rows("m", np.eye(size), pool)
        if loadings.shape[1] != size:
            raise InputError(
                f"model.loadings has {loadings.shape[1]} columns, but model.m is {size} by {size}. "
                "Give one column per factor."
            )
        own = np.zeros(pool.size) if self.own_volatility is None else self.per_name("own_volatility", pool)
        return loadings, own, WishartFactors(self.require("beta"), m, q, (initial + initial.T) / 2)
