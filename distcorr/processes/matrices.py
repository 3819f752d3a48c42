"""Covariance matrices along paths, and the noncentral Wishart law that both kinds of Wishart process step by."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from distcorr.arrays import Array, Floats, Variable
from distcorr.errors import InputError
from distcorr.kernels.wishart import wishart_paths
from distcorr.processes.affine import Stepper, matrix_argument
from distcorr.processes.base import not_negative

MATRIX_DIMS = ("path", "time", "factor", "other_factor")
CORRELATION = Variable(MATRIX_DIMS, "1", "instantaneous correlation")
_ROUNDING = 1e-10


def check_square(matrix: Floats, size: int, place: str) -> None:
    if matrix.shape != (size, size):
        raise InputError(f"{place} is {' by '.join(map(str, matrix.shape))}. Make it {size} by {size}.")


def check_covariance(matrix: Floats, place: str) -> None:
    slack = _ROUNDING * np.abs(matrix).max()
    if np.abs(matrix - matrix.T).max() > slack:
        raise InputError(f"{place} is not symmetric. Give a covariance matrix.")
    smallest = np.linalg.eigvalsh(matrix)[0]
    if smallest < -slack:
        raise InputError(
            f"{place} is not positive semidefinite: its smallest eigenvalue is {smallest:.3g}. "
            "Give a covariance matrix."
        )


def check_freedom(beta: float, size: int, place: str) -> None:
    if beta < size - 1:
        raise InputError(
            f"{place} is {beta:g}, but a {size} by {size} Wishart process exists only for "
            f"beta of {size - 1} or more. Raise it."
        )


def laplace_weight(u: ArrayLike, size: int) -> Floats:
    """The U in exp(-tr(U F)), which must be positive semidefinite."""
    if np.iscomplexobj(u):
        raise InputError("u is complex. Give a number from 0 up, or a positive semidefinite matrix.")
    weight = matrix_argument(u, size, "u")
    check_covariance(weight, "u")
    return weight


def at_each(time: ArrayLike, function: Callable[[float], Any]) -> Floats:
    """A function of one time, at many. Their axes come first."""
    times = not_negative(time, "time")
    values = np.array([function(each) for each in times.flat])
    return values.reshape(times.shape + values.shape[1:])


def matrix_coords(size: int) -> dict[str, Any]:
    return dict.fromkeys(MATRIX_DIMS[2:], np.arange(1, size + 1))


def unpack(entries: Floats) -> Floats:
    """(..., n, n) symmetric matrices from (..., entry) lower triangles."""
    size = math.isqrt(2 * entries.shape[-1])
    rows, columns = np.indices((size, size))
    larger = np.maximum(rows, columns)
    return np.asarray(np.take(entries, larger * (larger + 1) // 2 + np.minimum(rows, columns), axis=-1))


def to_correlation(covariance: Floats) -> Floats:
    """(..., n, n) correlations. They are NaN where a variance is 0."""
    deviation = np.sqrt(np.maximum(np.diagonal(covariance, axis1=-2, axis2=-1), 0))
    inverse = np.divide(1, deviation, out=np.full(deviation.shape, np.nan), where=deviation > 1e-150)
    correlation = inverse[..., :, None] * inverse[..., None, :]
    correlation *= covariance
    np.einsum("...ii->...i", correlation)[...] = inverse * 0 + 1
    return np.asarray(np.clip(correlation, -1, 1, out=correlation))


def symmetric_root(covariance: Floats) -> Floats:
    """(..., n, n) the positive semidefinite square root."""
    values, vectors = np.linalg.eigh(covariance)
    root: Floats = (vectors * np.sqrt(np.maximum(values, 0))[..., None, :]) @ vectors.swapaxes(-1, -2)
    return root


def noncentral_covariance(beta: float, centre: Floats, innovation: Floats) -> Floats:
    """(n, n, n, n) Cov(F_ij, F_kl) for a noncentral Wishart matrix with mean centre + beta * innovation."""
    half = np.einsum("ik,jl->ijkl", centre + beta * innovation / 2, innovation)
    half = half + half.transpose(1, 0, 3, 2)
    covariance: Floats = half + half.transpose(0, 1, 3, 2)
    return covariance


def noncentral_exponents(beta: float, innovation: Floats, weight: Floats) -> tuple[Floats, float]:
    """V and c in E exp(-tr(weight F)) = exp(-tr(V centre) - c), for the same matrix."""
    damping = np.eye(len(weight)) + 2 * weight @ innovation
    return np.linalg.solve(damping, weight).astype(float), beta / 2 * np.linalg.slogdet(damping)[1]


def noncentral_stepper(
    beta: float, initial: Floats, carry: Floats, innovations: Floats, lengths: Floats, kinds: Array, ends: Array
) -> Stepper:
    """Steps to noncentral Wishart matrices whose centre is the sum over lags of carry F carry'.

    `initial` is (lag, n, n), the latest first. `carry` (kind, lag, n, n), `innovations` (kind, n, n) and `lengths`
    describe the kinds of substep. Step s takes substeps of the kind `kinds[s]`, up to the number `ends[s]`.
    """
    lags, size = initial.shape[:2]
    scales, axes = np.linalg.eigh(innovations)
    turned = axes.swapaxes(1, 2)[:, None] @ carry
    arguments = (symmetric_root(initial), float(beta), turned, np.maximum(scales, 0), axes, lengths, kinds, ends)
    cost = float(ends[-1] * size * (10 + size * (3 + lags * size)))
    return Stepper(wishart_paths, arguments, len(ends), initial[0][np.tril_indices(size)], cost)


def check_bounded(mean: Floats, place: str) -> None:
    """Refuse a process whose paths would overflow."""
    if not np.abs(mean).max() < 1e15:
        raise InputError(
            f"{place} makes the covariance explode: its mean passes 1e15 before the last date. "
            "Give a matrix under which it reverts, or shorten the horizon."
        )
