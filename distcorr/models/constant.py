"""Assets with constant volatilities and correlations."""

from __future__ import annotations

import os
from typing import Annotated, Any, Literal, Self

import numpy as np
import pandas as pd
import pydantic
import xarray as xr

from distcorr.arrays import Floats
from distcorr.errors import InputError, warn
from distcorr.market.correlation import align_matrix, root, valid_correlation
from distcorr.market.pool import Pool
from distcorr.models.covariance import FixedFactors
from distcorr.models.structural import Structural
from distcorr.readers.matrix import read_matrix
from distcorr.runtime.limits import check_limit
from distcorr.spec import PerName, locate, to_numbers

_PLACE = "model.correlation"


def _to_correlation(value: Any) -> Floats | xr.DataArray:
    if isinstance(value, str | os.PathLike | pd.DataFrame | xr.DataArray):
        return read_matrix(locate(value))
    numbers = to_numbers(value)
    if numbers.ndim not in (0, 2) or (numbers.ndim == 0 and abs(numbers) > 1):
        raise ValueError("needs a number from -1 to 1, a matrix or a file")
    return numbers


class Constant(Structural):
    """Log assets have constant covariance.

    `volatility` is one number, or one per name. `correlation` is one pairwise number, a matrix or a file. A single
    name needs none.
    """

    kind: Literal["constant"] = "constant"
    volatility: PerName | None = None
    correlation: Annotated[Floats | xr.DataArray, pydantic.PlainValidator(_to_correlation)] | None = None
    repair: Literal["none", "spectral", "nearest"] = "none"

    @pydantic.model_validator(mode="after")
    def _in_domain(self) -> Self:
        self.refuse_negative("volatility")
        if np.ndim(self.risk_premium) > 1:  # type: ignore[arg-type]
            raise InputError(
                "model.risk_premium is a table, but the constant model has no factors. Give one number per name."
            )
        return self

    def covariance(self, pool: Pool) -> tuple[Floats, Floats, FixedFactors]:
        volatility = self.per_name("volatility", pool)
        correlation = np.zeros(()) if pool.size == 1 else self.require("correlation")
        if correlation.ndim == 0 and correlation >= 0:
            return volatility[:, None] * np.sqrt(correlation), volatility * np.sqrt(1 - correlation), FixedFactors()
        matrix, repair = valid_correlation(self._matrix(correlation, pool), self.repair, _PLACE, pool.names)
        if repair is not None:
            warn(f"{_PLACE} was not positive semidefinite, and was repaired: {repair.describe(pool.names)}.")
        return volatility[:, None] * root(matrix, "cholesky"), np.zeros(pool.size), FixedFactors()

    def _matrix(self, correlation: Floats | xr.DataArray, pool: Pool) -> Floats:
        if correlation.ndim == 0:
            check_limit("matrix", pool.size, _PLACE)
            return np.where(np.eye(pool.size, dtype=bool), 1.0, correlation)
        if isinstance(correlation, xr.DataArray) and "name" in correlation.indexes:
            return align_matrix(correlation, pool.names, _PLACE)
        return self.rows("correlation", self.rows("correlation", np.asarray(correlation), pool).T, pool).T
