"""A Gaussian copula whose correlation is drawn once from a Jacobi process's stationary law (van Emmerich 2007)."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from distcorr.arrays import Array, Floats, Variable
from distcorr.errors import InputError
from distcorr.kernels.factors import warp
from distcorr.models.base import Facts, Model, Setting
from distcorr.models.beta_angle import angle_warp, fine_rule, gauss_rule
from distcorr.models.copula import Copula
from distcorr.models.dependence import Dependence
from distcorr.models.latent import Latent, Slices
from distcorr.spec import Number, Positive

_LEAST_SHAPE = 1e-3
_STEADY = 1e9  # Where the shapes add up to more, the draw is theta: its variance is below 1e-9.
_MOST_NODES = 128
_FACTS = {
    "boundary_condition": Variable(
        (), "1", "1 if the Jacobi process never reaches 0 or 1 (both Beta shapes at least 1), else 0", sampled=False
    ),
    "mean_correlation": Variable((), "1", "mean pairwise correlation", sampled=False),
}


class Jacobi(Model):
    """Stochastic correlation: d rho = kappa (theta - rho) dt + sigma sqrt(rho (1 - rho)) dZ.

    One draw from the stationary Beta law serves the whole pool for its whole life. It is the pairwise correlation,
    or with `acts_on = "loading"` each name's loading, as in the paper. At a `sigma` of 0 it is `theta`.
    """

    kind: Literal["jacobi"] = "jacobi"
    kappa: Positive | None = None
    theta: Annotated[Number, Field(gt=0, lt=1)] | None = None
    sigma: Annotated[Number, Field(ge=0)] = 1.0
    acts_on: Literal["correlation", "loading"] = "correlation"

    def bind(self, setting: Setting) -> Copula:
        theta, names = self.require("theta"), setting.pool.size
        pull = 2 * self.require("kappa")
        size = pull / self.sigma**2 if pull < _STEADY * self.sigma**2 else math.inf
        a, b = size * theta, size * (1 - theta)
        if min(a, b) < _LEAST_SHAPE:
            raise InputError(
                f"model: kappa, theta and sigma give the Beta shapes {a:.3g} and {b:.3g}. Keep both at "
                f"{_LEAST_SHAPE:g} or more: raise kappa, or lower sigma."
            )
        mean = theta if self.acts_on == "correlation" else theta * (theta + (1 - theta) / (size + 1))
        values = {"boundary_condition": np.array(float(min(a, b) >= 1 - 1e-12)), "mean_correlation": np.array(mean)}
        facts = Facts(_FACTS, values)
        if size == math.inf:
            return Copula(setting.pool, replace(Dependence.flat(mean, names), facts=facts), Latent())
        latent = _JacobiLatent(a, b, self.acts_on == "loading")
        return Copula(setting.pool, Dependence(np.ones((names, 1)), facts=facts), latent)


@dataclass(frozen=True)
class _JacobiLatent(Latent):
    """The draw is rho = sin(angle)^2, in which the loading and the residual are smooth at both ends."""

    a: float
    b: float
    on_loading: bool
    mixed = True

    def _split(self, angle: Array) -> tuple[Array, Array]:
        """The loading and the residual."""
        sine, cosine = np.sin(angle), np.abs(np.cos(angle))
        return (sine * sine, cosine * np.sqrt(1 + sine * sine)) if self.on_loading else (sine, cosine)

    def residual(self, loadings: Floats) -> Floats:
        """1, like the loadings that `Jacobi.bind` gives: the draw scales both."""
        return np.ones(len(loadings))

    def mix(self, normals: Array) -> tuple[Array, Array]:
        loading, residual = self._split(warp(angle_warp(self.a, self.b), normals[-1]))
        return normals[:-1] * loading, residual

    def slices(self, thresholds: Floats, loadings: Floats, residuals: Floats, counts: Floats) -> Slices:
        # A larger pool shows finer detail near correlation 0.
        nodes = round(min(16 + math.sqrt(counts.sum()), _MOST_NODES))
        return self._sliced(thresholds, *gauss_rule(self.a, self.b, nodes))

    def limit_slices(self, thresholds: Floats, loadings: Floats, residuals: Floats, fine: bool) -> Slices:
        rule = fine_rule(self.a, self.b, 1500) if fine else gauss_rule(self.a, self.b, _MOST_NODES)
        return self._sliced(thresholds, *rule)

    def _sliced(self, thresholds: Floats, angles: Floats, weights: Floats) -> Slices:
        loadings, residuals = self._split(angles[:, None])
        return Slices.of(thresholds[:, None], loadings, residuals, weights)
