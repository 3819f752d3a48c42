"""The double t copula (Hull and White 2004): the factor and the own noise are separate t variables."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from pydantic import Field
from scipy import special

from distcorr.arrays import Array, Floats
from distcorr.kernels.factors import warp
from distcorr.kernels.quadrature import POINTS, factor_rule, own_bounds
from distcorr.models.base import Model, Setting
from distcorr.models.copula import Copula
from distcorr.models.dependence import Dependence
from distcorr.models.latent import Latent, Slices, tabulate
from distcorr.spec import Fraction, Number

Dof = Annotated[Number, Field(gt=2, le=1e6)]
Curve = Callable[[Floats], Floats]


class DoubleT(Model):
    """A flat pairwise `correlation`, with t laws of unit variance for the market and for each name.

    `dof_market` and `dof_name` are above 2, so that the variances exist.
    """

    kind: Literal["double_t"] = "double_t"
    correlation: Fraction | None = None
    dof_market: Dof | None = None
    dof_name: Dof | None = None

    def bind(self, setting: Setting) -> Copula:
        latent = _DoubleLatent(self.require("correlation"), self.require("dof_market"), self.require("dof_name"))
        return Copula(setting.pool, Dependence.flat(latent.correlation, setting.pool.size), latent)


def _unit(dof: float) -> float:
    """The multiplier that gives a t variable unit variance."""
    return math.sqrt((dof - 2) / dof)


@functools.lru_cache(maxsize=64)
def _unit_warp(dof: float) -> Array:
    def lower(tail: Floats) -> Floats:
        return np.asarray(_unit(dof) * special.stdtrit(dof, tail))

    return tabulate(lower, lambda tail: -lower(tail))


@dataclass(frozen=True)
class _DoubleLatent(Latent):
    """Quadrature works in plain t variables: `slices` moves their scaling into the loadings."""

    correlation: float
    dof_market: float
    dof_name: float
    normal = False
    growth = 0.9

    @property
    def reach(self) -> float:  # type: ignore[override]
        return -float(special.stdtrit(self.dof_market, 1e-12))

    def quantile(self, probability: Floats) -> Floats:
        score = special.ndtri(probability)
        size = np.sinh(_marginal(self)[0](np.abs(score)))
        return np.asarray(np.where(np.isfinite(score), np.sign(score) * size, score))

    def cdf(self, latent: Floats) -> Floats:
        return np.asarray(special.ndtr(np.sign(latent) * _marginal(self)[1](np.arcsinh(np.abs(latent)))))

    def mix(self, normals: Array) -> tuple[Array, Array]:
        return super().mix(warp(_unit_warp(self.dof_market), normals[0])[None])

    def own_warp(self) -> Array:
        return _unit_warp(self.dof_name)

    def slices(self, thresholds: Floats, loadings: Floats, residuals: Floats, counts: Floats) -> Slices:
        return super().slices(thresholds, loadings * _unit(self.dof_market), residuals * _unit(self.dof_name), counts)

    def factor_density(self, factor: Floats) -> Floats:
        dof = self.dof_market
        logarithm = -(dof + 1) / 2 * np.log1p(factor * factor / dof) - special.betaln(dof / 2, 0.5)
        return np.asarray(np.exp(logarithm) / math.sqrt(dof))

    def own_cdf(self, noise: Floats) -> Floats:
        return np.asarray(special.stdtr(self.dof_name, noise))


@functools.lru_cache(maxsize=64)
def _marginal(latent: _DoubleLatent) -> tuple[Curve, Curve]:
    """Splines from normal score to asinh of the latent's quantile, and back. The law is a convolution, and even."""
    from scipy.interpolate import make_interp_spline

    loading = math.sqrt(latent.correlation) * _unit(latent.dof_market)
    residual = math.sqrt(1 - latent.correlation) * _unit(latent.dof_name)
    # Knots at the quantiles that the latent would have if its two parts' quantiles added in squares.
    tails = special.ndtr(-np.linspace(0, 7, 57)[1:])
    market, own = special.stdtrit(latent.dof_market, tails), special.stdtrit(latent.dof_name, tails)
    knots = np.hypot(loading * market, residual * own)
    terms = (-knots[:, None], np.full((knots.size, 1), loading), np.full((knots.size, 1), residual))
    reach = -float(special.stdtrit(latent.dof_market, 1e-17))
    nodes, weights, owners = factor_rule(*terms, np.ones(1), reach, latent.growth)
    mass = weights * latent.factor_density(nodes) * latent.own_cdf(own_bounds(*terms, nodes, owners))[0]
    scores = -special.ndtri(np.bincount(owners.repeat(POINTS), mass))
    x, y = (np.concatenate([-each[::-1], [0], each]) for each in (scores, np.arcsinh(knots)))

    def spline(x: Floats, y: Floats) -> Curve:
        fitted = make_interp_spline(x, y, k=5)
        return lambda at: np.asarray(fitted(np.minimum(at, x[-1])))

    return spline(x, y), spline(y, x)
