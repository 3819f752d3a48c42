"""The laws of a copula's latent variables. The base class is Gaussian; other copulas override parts of it."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from distcorr.arrays import Array, Floats
from distcorr.kernels.factors import REACH
from distcorr.kernels.quadrature import normal_cdf_in_place

#: The normal scores at which a warp is tabulated.
SCORES = np.linspace(-REACH, REACH, 4097)


def tabulate(quantile: Callable[[Floats], Floats], upper_quantile: Callable[[Floats], Floats]) -> Array:
    """A law as a function of a normal score, from its quantiles by lower and by upper tail probability."""
    tail = special.ndtr(SCORES[: SCORES.size // 2 + 1])
    return np.concatenate([quantile(tail), upper_quantile(tail[-2::-1])]).astype(np.float32)


@dataclass(frozen=True)
class Slices:
    """Each date at each value of a variable that the whole pool shares beside its factor. Arrays are (slice, group).

    In each slice a name defaults where loading * factor + residual * own noise is below its threshold.
    """

    thresholds: Floats
    loadings: Floats
    residuals: Floats
    weights: Floats  # (slice) Those of one date add up to 1.
    dates: Array  # (slice) counted from 0

    @classmethod
    def of(cls, thresholds: Floats, loadings: Floats, residuals: Floats, weights: Floats) -> Self:
        """`weights` are (value). The others broadcast to (date, value, group), and `thresholds` has all three axes."""
        dates, _, groups = thresholds.shape
        tables = np.empty((3, dates, weights.size, groups))
        tables[0], tables[1], tables[2] = thresholds, loadings, residuals
        date, value = np.divmod(np.arange(dates * weights.size), weights.size)
        rows = tables.reshape(3, -1, groups)
        return cls(rows[0], rows[1], rows[2], weights[value], date)


class Latent:
    """Latent variables that are normal, as are their factors and their own noise."""

    normal = True  # Whether each latent variable is standard normal in every slice.
    mixed = False  # Whether each path takes one more draw, for a variable that the pool shares.
    reach = 7.5  # Quadrature covers the factor this far from 0...
    growth = 0.0  # ...in panels that widen at this rate.

    def quantile(self, probability: Floats) -> Floats:
        return np.asarray(special.ndtri(probability))

    def cdf(self, latent: Floats) -> Floats:
        return np.asarray(special.ndtr(latent))

    def residual(self, loadings: Floats) -> Floats:
        """(name) the size of the own noise beside these loadings (name, factor)."""
        return np.asarray(np.sqrt(np.maximum(1 - np.einsum("ij,ij->i", loadings, loadings), 0)))

    def mix(self, normals: Array) -> tuple[Array, Array]:
        """From float32 normals (draw, path): the factors (factor, path), and the own noise's scale (path)."""
        return normals, np.ones(normals.shape[1], np.float32)

    def own_warp(self) -> Array:
        """The own noise as a function of a normal score, at `SCORES`; empty where it is normal."""
        return np.empty(0, np.float32)

    def slices(self, thresholds: Floats, loadings: Floats, residuals: Floats, counts: Floats) -> Slices:
        """A quadrature rule over the shared variable, for groups of `counts` names.

        `thresholds` is (date, group), and the others are (group).
        """
        return Slices.of(thresholds[:, None], loadings, residuals, np.ones(1))

    def limit_slices(self, thresholds: Floats, loadings: Floats, residuals: Floats, fine: bool) -> Slices:
        """`slices` for the large-pool limit, which serves `normal` latents only."""
        return self.slices(thresholds, loadings, residuals, np.ones(loadings.size))

    def factor_density(self, factor: Floats) -> Floats:
        return np.asarray(np.exp(-0.5 * factor * factor) / math.sqrt(2 * math.pi))

    def own_cdf(self, noise: Floats) -> Floats:
        """The own noise's distribution function. It may overwrite its argument."""
        return normal_cdf_in_place(noise)
