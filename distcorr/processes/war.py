"""Wishart autoregressive processes, WAR(p), and returns whose mean is linear in them (Arian 2010, section 4.4)."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
import pydantic
from numpy.typing import ArrayLike

from distcorr.arrays import Array, Arrays, Floats, Variable
from distcorr.errors import InputError
from distcorr.kernels.tiles import RETURNS, TILE, tile_normals
from distcorr.processes import matrices
from distcorr.processes.base import MOST_STEPS, Process, Walk, by_path, not_negative
from distcorr.processes.wishart import Matrix
from distcorr.spec import NonNegative, Numbers, Positive


def _as_stack(value: Floats) -> Floats:
    return value.reshape(-1, 1, 1) if value.ndim < 2 else value.reshape(-1, *value.shape[-2:])


Matrices = Annotated[Numbers, pydantic.AfterValidator(_as_stack)]


class WAR(Process):
    """Each period, F is a noncentral Wishart matrix with the mean M_1 F_(t-1) M_1' + ... + M_p F_(t-p) M_p' + beta S.

    `m` is one matrix, or a list of p. S is `innovation`, and `beta` any real number from n - 1 up. `initial` is one
    matrix for all lags, or a list of p, the latest first. `period` is in years.

    With `drift` (one per asset) or `risk_premium` (a matrix D per asset), paths hold WAR-in-mean returns too: the
    return of asset i over a period has the mean drift_i + tr(D_i F), and returns have the covariance F, with F
    as it stood when the period began.
    """

    kind: Literal["war"] = "war"
    beta: NonNegative
    m: Matrices
    innovation: Matrix
    initial: Matrices
    period: Positive = 1.0
    drift: Numbers | None = None
    risk_premium: Matrices | None = None

    @pydantic.model_validator(mode="after")
    def _in_domain(self) -> Self:
        lags, size = len(self.m), len(self.innovation)
        matrices.check_square(self.innovation, size, "process.innovation")
        matrices.check_covariance(self.innovation, "process.innovation")
        matrices.check_freedom(self.beta, size, "process.beta")
        for key, count, each in (("m", lags, "lag"), ("initial", lags, "lag"), ("risk_premium", size, "asset")):
            if (stack := getattr(self, key)) is not None:
                matrices.check_square(stack[0], size, f"process.{key}")
                if len(stack) not in (1, count):
                    raise InputError(f"process.{key} has {len(stack)} matrices. Give one, or {count}: one per {each}.")
        for matrix in self.initial:
            matrices.check_covariance(matrix, "process.initial")
        if self.drift is not None and self.drift.shape not in ((), (size,)):
            raise InputError(f"process.drift has the shape {self.drift.shape}. Give one number, or {size}.")
        return self

    @property
    def _history(self) -> Floats:
        return np.broadcast_to(self.initial, self.m.shape).copy()

    def _periods(self, time: ArrayLike) -> Array:
        periods = not_negative(time, "time") / self.period
        whole = np.rint(periods)
        if np.abs(periods - whole).max() > 1e-6 or whole.max() > MOST_STEPS:
            raise InputError(
                f"process.period is {self.period:g} years, and a WAR process has no value in between. "
                f"Give times that are whole numbers of periods, at most {MOST_STEPS:,}."
            )
        return np.asarray(whole.astype(np.int64))

    def _means(self, periods: int) -> Floats:
        """(period + 1, n, n) from time 0 on."""
        means = list(self._history[::-1])
        for _ in range(periods):
            centre = sum(m @ means[-lag] @ m.T for lag, m in enumerate(self.m, 1))
            means.append(centre + self.beta * self.innovation)
        return np.array(means[len(self.m) - 1 :])

    def mean(self, time: ArrayLike) -> Floats:
        periods = self._periods(time)
        return self._means(periods.max())[periods]

    def covariance(self, time: ArrayLike) -> Floats:
        """(..., n, n, n, n) the covariance of F_ij and F_kl."""
        periods = self._periods(time)
        size = len(self.innovation)
        area = size * size
        # Stacked and flattened, the last p matrices are an AR(1) vector with uncorrelated surprises.
        companion = np.eye(len(self.m) * area, k=-area)
        companion[:area] = np.hstack([np.kron(m, m) for m in self.m])
        state = np.zeros_like(companion)
        covariances = [np.zeros((area, area))]
        for mean in self._means(periods.max())[1:]:
            surprise = matrices.noncentral_covariance(self.beta, mean - self.beta * self.innovation, self.innovation)
            state = companion @ state @ companion.T
            state[:area, :area] += surprise.reshape(area, area)
            covariances.append(state[:area, :area].copy())
        return np.array(covariances).reshape(-1, size, size, size, size)[periods]

    def variance(self, time: ArrayLike) -> Floats:
        return np.asarray(np.einsum("...ijij->...ij", self.covariance(time)))

    def laplace(self, u: ArrayLike, time: ArrayLike) -> Floats:
        """E exp(-tr(u F)), for a positive semidefinite matrix u. One number is that multiple of the identity."""
        periods, history = self._periods(time), self._history
        weights = np.zeros(self.m.shape)
        weights[0] = matrices.laplace_weight(u, len(self.innovation))
        level, transforms = 0.0, []
        for _ in range(periods.max() + 1):
            transforms.append(math.exp(-np.sum(weights * history) - level))
            on_centre, more = matrices.noncentral_exponents(self.beta, self.innovation, weights[0])
            weights = np.concatenate([weights[1:], 0 * weights[:1]]) + self.m.swapaxes(1, 2) @ on_centre @ self.m
            level += more
        return np.array(transforms)[periods]

    def variables(self) -> Mapping[str, Variable]:
        variables = {
            "value": Variable(matrices.MATRIX_DIMS, "1", "Wishart autoregressive process"),
            "correlation": matrices.CORRELATION,
        }
        if self.drift is not None or self.risk_premium is not None:
            variables["returns"] = Variable(matrices.MATRIX_DIMS[:3], "1", "return over the period that ends here")
        return variables

    def coords(self) -> dict[str, Any]:
        return matrices.matrix_coords(len(self.innovation))

    def steps_per_year(self) -> float:
        return 1 / self.period

    def walk(self, times: Floats) -> Walk:
        kept = np.append(0, self._periods(times))
        if kept[-1] == 0:
            raise InputError(f"process.period is {self.period:g} years. Give a last time of at least that.")
        with np.errstate(over="ignore", invalid="ignore"):
            matrices.check_bounded(self.mean(times[-1]), "process.m")
        ends = np.arange(1, kept[-1] + 1)
        stepper = matrices.noncentral_stepper(
            self.beta, self._history, self.m[None], self.innovation[None], np.ones(1), np.zeros_like(ends), ends
        )

        def tiles(seed: int, first: int, count: int) -> Arrays:
            value = matrices.unpack(by_path(stepper(seed, first, count)[0], stepper.initial))
            drawn = {"value": value[:, kept], "correlation": matrices.to_correlation(value[:, kept])}
            if "returns" in self.variables():
                normals = np.empty((count, len(ends), len(self.innovation), TILE), np.float32)
                tile_normals(normals, seed, first, RETURNS)
                drawn["returns"] = self._returns(value[:, np.maximum(kept - 1, 0)], by_path(normals, np.nan)[:, kept])
            return drawn

        return Walk(tiles, 10 * stepper.cost)

    def _returns(self, covariance: Floats, normals: Floats) -> Floats:
        returns: Floats = (matrices.symmetric_root(covariance) * normals[..., None, :]).sum(axis=-1)
        if self.drift is not None:
            returns += self.drift
        if self.risk_premium is not None:
            returns += np.stack([(each * covariance).sum(axis=(-2, -1)) for each in self.risk_premium], axis=-1)
        return returns
