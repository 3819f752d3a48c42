"""The Student copula: Gaussian latent variables, all divided by one W = sqrt(chi-square / dof)."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from pydantic import Field
from scipy import special

from distcorr.arrays import Array, Floats
from distcorr.kernels.factors import warp
from distcorr.models.base import Setting
from distcorr.models.copula import Copula
from distcorr.models.dependence import Correlated
from distcorr.models.latent import Latent, Slices, tabulate
from distcorr.spec import Number

_TAIL = 1e-13  # Of W's law, left out at each end.


class Student(Correlated):
    """The Student copula with `dof` degrees of freedom, at least 1. Its other keys are those of `Gaussian`."""

    kind: Literal["student"] = "student"
    dof: Annotated[Number, Field(ge=1, le=1e6)] | None = None

    def bind(self, setting: Setting) -> Copula:
        return Copula(setting.pool, self.dependence(setting.pool), _StudentLatent(self.require("dof")))


@functools.lru_cache(maxsize=64)
def _inverse_scale(dof: float) -> Array:
    """1 / W by normal score."""
    half = dof / 2
    return tabulate(
        lambda tail: np.sqrt(half / special.gammaincinv(half, tail)),
        lambda tail: np.sqrt(half / special.gammainccinv(half, tail)),
    )


@dataclass(frozen=True)
class _StudentLatent(Latent):
    dof: float
    normal = False
    mixed = True

    def quantile(self, probability: Floats) -> Floats:
        # SciPy gives the wrong infinity at 0.
        return np.where(probability > 0, special.stdtrit(self.dof, probability), -np.inf)

    def cdf(self, latent: Floats) -> Floats:
        return np.asarray(special.stdtr(self.dof, latent))

    def mix(self, normals: Array) -> tuple[Array, Array]:
        scale = warp(_inverse_scale(self.dof), normals[-1])
        return normals[:-1] * scale, scale

    def slices(self, thresholds: Floats, loadings: Floats, residuals: Floats, counts: Floats) -> Slices:
        """The trapezoid rule in ln W. Its step follows the blur that the factor and the own noise leave."""
        names, half = counts.sum(), self.dof / 2
        blur = math.hypot(np.sum(counts * loadings) / names, 1.25 / math.sqrt(names))
        step = min(0.25, 0.4 * blur, 0.75 / math.sqrt(2 * self.dof))
        ends = np.log(np.array([special.gammaincinv(half, _TAIL), special.gammainccinv(half, _TAIL)]) / half) / 2
        logs = step * np.arange(math.floor(ends[0] / step), math.ceil(ends[1] / step) + 1)
        weights = np.exp(self.dof * (logs - np.expm1(2 * logs) / 2))
        return Slices.of(np.exp(logs)[:, None] * thresholds[:, None], loadings, residuals, weights / weights.sum())
