"""Correlation matrices: matched to the pool by name, checked, and factorized."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import xarray as xr

from distcorr.arrays import Array, Floats
from distcorr.errors import InputError, suggest
from distcorr.market.algebra import ROUNDING, once_per_matrix, positive_root, smallest_eigenvalue, unit_rows
from distcorr.market.pool import positions
from distcorr.market.repair import Repair, entry_name
from distcorr.market.repair import repair as repaired
from distcorr.runtime.limits import check_limit

FACTORIZATIONS = ("cholesky", "spectral")
_NULL = 1e-10  # A pivot or an eigenvalue up to this adds no column to a root.


def align_matrix(matrix: xr.DataArray, names: Sequence[str] | Array, place: str) -> Floats:
    """The matrix in the order of the names. A labelled one may hold other names too; a plain one must fit."""
    if (source := matrix.attrs.get("source")) and source not in place:
        place = f"{place} ({source})"
    values = np.asarray(matrix.values, dtype=np.float64)
    _check_square(values, place)
    labels = [matrix.coords[dim].values for dim in matrix.dims if dim in matrix.coords]
    if labels:
        rows, columns = positions(names, labels[0], place), positions(names, labels[-1], place)
        return values.take(rows, axis=0).take(columns, axis=1)
    if len(values) != len(names):
        raise InputError(
            f"{place} is {len(values)} by {len(values)}, but the portfolio has {len(names)} names. "
            "Give a row and a column for each name, or label them by name."
        )
    return values


def _check_square(values: Floats, place: str) -> None:
    if values.ndim != 2 or values.shape[0] != values.shape[1] or not values.size:
        shape = " by ".join(map(str, values.shape)) if values.ndim > 1 else "no table"
        raise InputError(f"{place} is {shape}, but should be square. Give a row and a column for each name.")


def check_matrix(values: Floats, place: str, labels: Sequence[str] | Array | None = None) -> None:
    """Refuse a matrix that is not square and symmetric, with a unit diagonal and entries from -1 to 1."""
    _check_square(values, place)
    check_limit("matrix", len(values), place)

    def entry(row: int, column: int) -> str:
        return f"{entry_name(row, column, labels)} is {values[row, column]:.10g}"

    def worst(errors: Floats) -> tuple[int, int] | None:
        index = int(errors.argmax())  # the first NaN, if there is one
        return None if errors.flat[index] <= ROUNDING else divmod(index, len(values))

    if not np.isfinite(values).all():
        where = entry(*np.argwhere(~np.isfinite(values))[0])
        raise InputError(f"{place}: {where}. Give a number in every cell.")
    if at := worst(abs(values.diagonal() - 1)):
        raise InputError(
            f"{place}: {entry(at[1], at[1])}, but the diagonal should be 1. "
            "Give correlations as fractions, not percentages or covariances."
        )
    if at := worst(abs(values) - 1):
        raise InputError(f"{place}: {entry(*at)}, but should be from -1 to 1. Write fractions: 0.4 for 40%.")
    if at := worst(abs(values - values.T)):
        raise InputError(f"{place} is not symmetric: {entry(*at)}, but {entry(*at[::-1])}. Make the two equal.")


def valid_correlation(
    values: Floats, repair: str, place: str, labels: Sequence[str] | Array | None = None
) -> tuple[Floats, Repair | None]:
    """The checked matrix, repaired if it is indefinite and `repair` is not "none"; and the repair, if any was made."""
    values = np.asarray(values, dtype=np.float64)
    check_matrix(values, place, labels)
    matrix = ((values + values.T) / 2).clip(-1, 1)
    np.fill_diagonal(matrix, 1.0)
    smallest = smallest_eigenvalue(matrix)
    if smallest >= -ROUNDING:
        return matrix, None
    if repair == "none":
        raise InputError(
            f"{place} is not positive semidefinite: its smallest eigenvalue is {smallest:.6g}. "
            'Set model.repair to "nearest" or "spectral", or write a valid matrix with `distcorr repair`.'
        )
    made = repaired(matrix, repair)
    return made.matrix, made


def root(values: Floats, factorization: str) -> Floats:
    """A read-only A, on (name, rank), with A A' the valid correlation matrix and rows of unit length.

    "cholesky" is lower triangular, after a reordering of the names if the matrix is singular.
    "spectral" has the principal components as columns, the largest first.
    """
    if factorization not in FACTORIZATIONS:
        raise InputError(f"The factorization {factorization!r} is unknown. {suggest(factorization, FACTORIZATIONS)}")
    return _root(values, factorization)


@once_per_matrix
def _root(values: Floats, factorization: str) -> Floats:
    factor = unit_rows(_cholesky(values) if factorization == "cholesky" else _spectral(values))
    factor.flags.writeable = False
    return factor


def _spectral(values: Floats) -> Floats:
    factor = positive_root(*np.linalg.eigh(values), floor=_NULL)
    # An eigenvector's sign is arbitrary. Fixing it keeps the paths of nearby matrices close.
    return factor * np.where(factor.sum(axis=0) < 0, -1.0, 1.0)


def _cholesky(values: Floats) -> Floats:
    from scipy.linalg import lapack

    factor: Floats
    factor, failed = lapack.dpotrf(values, lower=True)
    if not failed and factor.diagonal().min() ** 2 > ROUNDING:
        return factor
    # A pivot no larger than the matrix's own error would magnify that error.
    smallest_pivot = max(_NULL, -10 * smallest_eigenvalue(values))
    factor, order, rank, _ = lapack.dpstrf(values, tol=smallest_pivot, lower=True)
    return np.tril(factor)[np.argsort(order), :rank]
