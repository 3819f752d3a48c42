"""A factor covariance that follows a Wishart process (Arian 2010, chapter 4)."""

from __future__ import annotations

from typing import Literal, Self

import numpy as np
import pydantic

from distcorr.arrays import Floats
from distcorr.errors import InputError
from distcorr.market.pool import Pool
from distcorr.models.covariance import WishartFactors
from distcorr.models.structural import Structural, not_negative
from distcorr.spec import NonNegative, Numbers, PerName

_MATRICES = ("m", "q", "initial")
_ROUNDING = 1e-10


class Wishart(Structural):
    """Log assets have covariance L F L' + diag(own_volatility^2), where

        dF = (beta Q'Q + M F + F M') dt + sqrt(F) dZ Q + Q' dZ' sqrt(F).

    `m`, `q` and `initial` are n by n, and `beta` is any real number from n - 1 up. `loadings` is L, name by factor;
    without it the portfolio's loading columns serve, and without those each name is one factor.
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
        not_negative("own_volatility", self.own_volatility)
        given = {key: np.atleast_2d(getattr(self, key)) for key in _MATRICES if getattr(self, key) is not None}
        if not given:
            return self
        first, size = next((key, len(matrix)) for key, matrix in given.items())
        for key, matrix in given.items():
            if matrix.shape != (size, size):
                wanted = "a square matrix" if key == first else f"{size} by {size}, like model.{first}"
                raise InputError(f"model.{key} is {' by '.join(map(str, matrix.shape))}. Make it {wanted}.")
        if self.beta is not None and self.beta < size - 1:
            raise InputError(
                f"model.beta is {self.beta:g}, but a {size} by {size} Wishart process exists only for "
                f"beta of {size - 1} or more. Raise it."
            )
        if "initial" in given:
            _check_covariance(given["initial"])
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


def _check_covariance(matrix: Floats) -> None:
    slack = _ROUNDING * np.abs(matrix).max()
    if np.abs(matrix - matrix.T).max() > slack:
        raise InputError("model.initial is not symmetric. Give a covariance matrix.")
    smallest = np.linalg.eigvalsh(matrix)[0]
    if smallest < -slack:
        raise InputError(
            f"model.initial is not positive semidefinite: its smallest eigenvalue is {smallest:.3g}. "
            "Give a covariance matrix."
        )
