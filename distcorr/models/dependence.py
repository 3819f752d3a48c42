"""How a copula's names depend on each other: loadings on a few factors, or the root of a full matrix."""

from __future__ import annotations

import os
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal, Self

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import ValidationInfo, field_validator, model_validator

from distcorr.arrays import Floats, Variable
from distcorr.errors import InputError, warn
from distcorr.market.correlation import align_matrix, root, valid_correlation
from distcorr.market.pool import Pool
from distcorr.market.repair import Repair
from distcorr.models.base import Facts, Model
from distcorr.readers.format import Format
from distcorr.readers.matrix import read_loadings, read_matrix
from distcorr.runtime.limits import check_limit
from distcorr.spec import locate, to_numbers, to_per_name

_ROUNDING = 1e-9


@dataclass(frozen=True)
class Dependence:
    """Latent variables are `loadings` (name, factor) times standard factors, plus own noise up to variance 1.

    With `full`, the loadings are a matrix's root, which leaves no own noise.
    """

    loadings: Floats
    full: bool = False
    facts: Facts = field(default_factory=Facts)

    @classmethod
    def flat(cls, correlation: float, names: int) -> Self:
        return cls(np.full((names, 1), np.sqrt(correlation)))

    def single_loading(self) -> Floats | None:
        """(name) the loadings on one factor that give the same correlations, if that is plain to see."""
        if not self.full:
            used = self.loadings[:, self.loadings.any(axis=0)]
            return used.sum(axis=1) if used.shape[1] <= 1 else None
        names = len(self.loadings)
        pairs = (self.loadings @ self.loadings.T)[np.triu_indices(names, 1)] if names > 1 else np.zeros(1)
        if np.ptp(pairs) > _ROUNDING or pairs[0] < -_ROUNDING:
            return None
        return np.full(names, np.sqrt(np.clip(pairs.mean(), 0, 1)))


class Correlated(Model):
    """The keys that copulas on normal factors share."""

    steerable: ClassVar[bool] = True
    format: Format | None = None
    correlation: Any = None
    loadings: Any = None
    factorization: Literal["cholesky", "spectral"] = "cholesky"
    repair: Literal["none", "spectral", "nearest"] = "none"

    @field_validator("correlation")
    @classmethod
    def _read_correlation(cls, value: Any, info: ValidationInfo) -> float | xr.DataArray | None:
        if value is None:
            return None
        if isinstance(value, str | os.PathLike | pd.DataFrame | xr.Dataset) or getattr(value, "dims", None):
            return read_matrix(locate(value), format=info.data.get("format"))
        numbers = to_numbers(value)
        if numbers.ndim == 2:
            return xr.DataArray(numbers, dims=("name", "other"))
        if numbers.ndim or abs(numbers) > 1:
            raise ValueError("needs a fraction from -1 to 1 (0.3 for 30%), a matrix or a file")
        return float(numbers)

    @field_validator("loadings")
    @classmethod
    def _read_loadings(cls, value: Any, info: ValidationInfo) -> Floats | xr.DataArray | None:
        if isinstance(value, str | os.PathLike):
            value = read_loadings(locate(value), format=info.data.get("format"))
        return None if value is None else to_per_name(value)

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.correlation is not None and self.loadings is not None:
            raise ValueError("correlation and loadings are both given. Keep one")
        return self

    def dependence(self, pool: Pool) -> Dependence:
        if isinstance(self.correlation, xr.DataArray):
            place = str(self.correlation.attrs.get("source", "model.correlation"))
            return self._of_matrix(align_matrix(self.correlation, pool.names, place), pool, place)
        if self.correlation is not None and self.correlation >= 0:
            return Dependence.flat(self.correlation, pool.size)
        if self.correlation is not None:
            check_limit("matrix", pool.size, "model.correlation")
            matrix = self.correlation + (1 - self.correlation) * np.eye(pool.size)
            return self._of_matrix(matrix, pool, "model.correlation")
        if self.loadings is not None:
            return _of_loadings(pool.align(self.loadings, "model.loadings"), pool, "model.loadings")
        if pool.loadings is not None:
            return _of_loadings(pool.loadings, pool, "portfolio loadings")
        raise InputError(
            "model.correlation is missing. Give it, or model.loadings, or the portfolio's columns loading_1, ..."
        )

    def _of_matrix(self, matrix: Floats, pool: Pool, place: str) -> Dependence:
        valid, mended = valid_correlation(matrix, self.repair, place, pool.names)
        if mended is not None:
            warn(f"{place} was repaired. {mended.describe(pool.names)}")
        facts = Facts() if mended is None else _report(mended)
        return Dependence(root(valid, self.factorization), full=True, facts=facts)


def _of_loadings(loadings: Floats, pool: Pool, place: str) -> Dependence:
    if loadings.ndim > 2:
        raise InputError(f"{place} has {loadings.ndim} dimensions. Give one row per name, and one column per factor.")
    loadings = loadings.reshape(pool.size, -1)
    squares = np.einsum("ij,ij->i", loadings, loadings)
    worst = int(np.argmax(squares))
    if squares[worst] > 1 + _ROUNDING:
        raise InputError(
            f"{place}: the squares for {pool.names[worst]} add up to {squares[worst]:.6g}, more than its variance "
            "of 1. Scale that name's loadings down."
        )
    return Dependence(loadings)


def _report(mended: Repair) -> Facts:
    figures = {
        "smallest_eigenvalue": (mended.smallest_eigenvalue, "smallest eigenvalue of the matrix before its repair"),
        "repair_distance": (mended.distance, "Frobenius distance to the repaired matrix"),
        "repair_largest_change": (mended.largest_change, "largest change of a correlation in the repair"),
    }
    return Facts(
        {name: Variable((), "1", text, sampled=False) for name, (_, text) in figures.items()},
        {name: np.array(value) for name, (value, _) in figures.items()},
    )
