"""The limit of many small names (Vasicek 1991): given the factor, the pool loses exactly its expected loss."""

from __future__ import annotations

import math
from typing import Literal

import numpy as np
from scipy import special

from distcorr.arrays import Floats
from distcorr.errors import UnservedError
from distcorr.methods.base import ExactMethod
from distcorr.models.base import Composite, Dynamics, Setting
from distcorr.models.copula import Copula
from distcorr.models.copula_mixture import CopulaMixture

_EDGE = 12.0  # No factor lies beyond, to any precision that matters.
_TINY = 1e-12


class LargePool(ExactMethod):
    """The large-pool limit of the Gaussian and Jacobi models. Each name stands for very many small ones like it."""

    kind: Literal["large_pool"] = "large_pool"

    def law(self, dynamics: Dynamics, setting: Setting) -> object:
        if isinstance(dynamics, Composite):
            return dynamics.combine(lambda part: self.law(part, setting))
        if not isinstance(dynamics, Copula) or not dynamics.latent.normal:
            raise UnservedError("it serves the gaussian and jacobi models only")
        mixture = dynamics.mixture()
        if mixture.loading.min() < 0 < mixture.loading.max():
            raise UnservedError("it needs loadings of one sign")
        return LargePoolLaw(mixture)

    def cost(self, dynamics: Dynamics, setting: Setting, dates: int) -> float:
        slices = 128 if isinstance(dynamics, Copula) and dynamics.latent.mixed else 1
        return float(dates * (1e6 + 8e3 * slices * setting.pool.size))


class LargePoolLaw:
    def __init__(self, mixture: CopulaMixture) -> None:
        self.mixture = mixture

    def default_probability(self, times: Floats) -> Floats:
        return self.mixture.default_probability(times)

    def capped_loss(self, times: Floats, amounts: Floats, caps: Floats) -> Floats:
        return np.stack([Losses(self.mixture, time, amounts).capped(caps) for time in times])

    def loss_cdf(self, time: float, amounts: Floats, losses: Floats) -> Floats:
        return Losses(self.mixture, time, amounts, fine=True).cdf(losses)

    def loss_density(self, time: float, amounts: Floats, losses: Floats) -> Floats:
        return Losses(self.mixture, time, amounts, fine=True).density(losses)


class Losses:
    """The pool's loss at one time, which falls as the factor rises. Arrays are (loss, slice, group)."""

    def __init__(self, mixture: CopulaMixture, time: float, amounts: Floats, fine: bool = False) -> None:
        slices = mixture.limit_slices(time, fine)
        self.amounts = np.bincount(mixture.groups.of_name, amounts)
        self.weights = slices.weights
        self.thresholds = np.clip(slices.thresholds, -40, 40)
        self.loadings, self.residuals = np.abs(slices.loadings), np.maximum(slices.residuals, _TINY)

    def _at(self, factor: Floats) -> tuple[Floats, Floats]:
        """The loss, and the rate at which it falls."""
        bound = (self.thresholds - self.loadings * factor[..., None]) / self.residuals
        steepness = np.exp(-0.5 * bound * bound) * self.loadings / (self.residuals * math.sqrt(2 * math.pi))
        return np.sum(special.ndtr(bound) * self.amounts, axis=-1), np.sum(steepness * self.amounts, axis=-1)

    def factor(self, losses: Floats) -> Floats:
        """(loss, slice) the factor above which the pool loses no more than each loss."""
        total = self.amounts.sum()
        score = special.ndtri(np.clip(losses / total, 0, 1)) if total else np.full(losses.size, np.inf)
        # Where one group alone would lose that share. The pool's root lies between the groups'.
        alone = (self.thresholds - self.residuals * score[:, None, None]) / np.maximum(self.loadings, 1e-100)
        alone = np.clip(alone[..., self.amounts > 0] if total else alone, -_EDGE, _EDGE)
        low, high = alone.min(axis=-1), alone.max(axis=-1)
        root = (low + high) / 2
        for turn in range(80):
            if np.max(high - low) < _TINY:
                break
            loss, steepness = self._at(root)
            gap = loss - losses[:, None]
            low, high = np.where(gap > 0, root, low), np.where(gap > 0, high, root)
            newton = root + gap / np.maximum(steepness, 1e-200)
            settled = (np.abs(newton - root) < _TINY) & (steepness < 1e6)
            low, high = np.where(settled, root, low), np.where(settled, root, high)
            root = np.where((low < newton) & (newton < high) & (turn < 25), newton, (low + high) / 2)
        return np.asarray(root)

    def _each(self, losses: Floats) -> list[Floats]:
        """The losses in pieces that keep memory bounded."""
        return np.array_split(losses, min(losses.size, 1 + losses.size * self.thresholds.size // 2**20))

    def capped(self, caps: Floats) -> Floats:
        """E min(L, cap) = cap P(factor < root) + the names' E[amount; default and factor > root]."""
        parts = []
        for piece in self._each(caps):
            root = self.factor(piece)
            defaults = both_below(self.thresholds, -root[..., None], -self.loadings, self.residuals)
            value = piece[:, None] * special.ndtr(root) + np.sum(defaults * self.amounts, axis=-1)
            parts.append(np.sum(value * self.weights, axis=-1))
        return np.asarray(np.clip(np.concatenate(parts), 0, caps))

    def cdf(self, losses: Floats) -> Floats:
        roots = np.concatenate([self.factor(piece) for piece in self._each(losses)])
        return np.asarray(np.clip(np.sum(special.ndtr(-roots) * self.weights, axis=-1), 0, 1))

    def density(self, losses: Floats) -> Floats:
        parts = []
        for piece in self._each(losses):
            root = self.factor(piece)
            density = np.exp(-0.5 * root * root) / math.sqrt(2 * math.pi) / np.maximum(self._at(root)[1], 1e-200)
            parts.append(np.sum(np.where(np.abs(root) < _EDGE - 1e-6, density, 0) * self.weights, axis=-1))
        return np.concatenate(parts)


def both_below(h: Floats, k: Floats, rho: Floats, rest: Floats) -> Floats:
    """The bivariate normal distribution function by Owen's T (Owen 1956); `rest` is sqrt(1 - rho^2)."""
    h, k = (np.where(np.abs(each) < 1e-100, 1e-100, each) for each in (h, k))
    tees = special.owens_t(h, (k - rho * h) / (h * rest)) + special.owens_t(k, (h - rho * k) / (k * rest))
    return np.asarray((special.ndtr(h) + special.ndtr(k) - ((h < 0) != (k < 0))) / 2 - tees)
