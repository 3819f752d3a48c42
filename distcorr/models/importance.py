"""Importance sampling of a copula's common factors, after Glasserman and Li (2005).

They shift the factors' mean towards one loss. Here the factors' component along one direction is drawn from a
tabulated density, which serves every target of the job at once and keeps that component stratified. A Student
copula's mixing variable counts as one more factor. The density comes from a rough normal law of the loss given the
component. Its roughness costs variance only: the weights are exact.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from distcorr.arrays import Array, Floats
from distcorr.market.hazard import HazardCurves
from distcorr.models.base import Target
from distcorr.models.latent import Latent

PLAIN_SHARE = 0.2  # Of the paths are drawn as without steering, so no weight is above its inverse.
_EDGES = np.linspace(-7.5, 7.5, 121)
_CENTRES = (_EDGES[1:] + _EDGES[:-1]) / 2
_BELOW = np.concatenate([[0], special.ndtr(_EDGES[1:-1]), [1]])
_MASSES = np.diff(_BELOW)
_MOST_NAMES = 384
_TURNS = 3  # Rounds of finding the density along a direction, and a direction for that density.
_SCORE_STEP = 0.1  # For the slope in the mixing variable's normal score.
_WIDER = 1.25  # The loss's true law has fatter tails than the rough one.
_BEYOND = 0.02  # Paths that are surely past a target still need some density, or their weights would add noise.


@dataclass(frozen=True)
class Steering:
    """`direction` is a unit vector of factors, and `tilt` the angle by which the mixing variable joins it.

    The component along both falls into each cell with the probability `masses`, and is normal within it.
    """

    direction: Floats
    tilt: float
    masses: Floats

    @classmethod
    def towards(
        cls, targets: Sequence[Target], curves: HazardCurves, loadings: Floats, latent: Latent, direction: Floats
    ) -> Self:
        """`direction` is a first guess."""
        books = [_Book.of(target, curves, loadings, latent) for target in targets if target.amounts.any()]
        steering = cls(direction, 0.0, _MASSES)
        for turn in range(_TURNS if books else 0):
            found = [book.needs(steering, latent) for book in books]
            needs = np.concatenate([need for need, _ in found])
            if not len(needs):
                break
            # Like the density that minimises the sum of the targets' variances, each relative to its own least.
            wanted = np.sqrt(np.sum(needs**2, axis=0))
            masses = PLAIN_SHARE * _MASSES + (1 - PLAIN_SHARE) * wanted / wanted.sum()
            slope = np.sum([slope for _, slope in found], axis=0)
            size = math.sqrt(np.sum(slope[:-1] ** 2))
            if turn == _TURNS - 1 or math.hypot(size, slope[-1]) < 1e-9:
                return cls(steering.direction, steering.tilt, masses)
            steering = cls(slope[:-1] / size if size > 1e-9 else direction, math.atan2(slope[-1], size), masses)
        return steering

    def apply(self, normals: Array, paths: int) -> Floats:
        """Steer the first and, with a tilt, last rows of float32 normals in place. Returns the paths' weights."""
        uniform, ends = special.ndtr(normals[0].astype(np.float64)), np.append(0, np.cumsum(self.masses))
        cell = np.minimum(np.searchsorted(ends, uniform, side="right") - 1, self.masses.size - 1)
        weight = (_MASSES / np.maximum(self.masses, 1e-300))[cell]
        along = special.ndtri(np.clip(_BELOW[cell] + (uniform - ends[cell]) * weight, 1e-300, 1 - 1e-16))
        normals[0], last = _turned(along, normals[-1], self.tilt)
        if self.tilt:
            normals[-1] = last
        return np.asarray(weight[:paths])


def _turned(along: Floats, across: Floats, tilt: float) -> tuple[Floats, Floats]:
    """The leading factor and the mixing variable's normal score."""
    cosine, sine = math.cos(tilt), math.sin(tilt)
    return cosine * along - sine * across, sine * along + cosine * across


@dataclass(frozen=True)
class _Book:
    """A target's names, or of a large pool a sample by size. Losses are shares of the largest possible."""

    target: Target
    stakes: Floats  # (name) the loss of all the names that each stands for
    sizes: Floats  # (name) its own loss
    thresholds: Floats  # (name)
    loadings: Floats  # (name, factor)

    @classmethod
    def of(cls, target: Target, curves: HazardCurves, loadings: Floats, latent: Latent) -> Self:
        stakes = sizes = target.amounts / target.amounts.sum()
        chosen = np.arange(sizes.size)
        if sizes.size > _MOST_NAMES:
            # Multiples of the golden ratio, unlike even steps, cannot fall in with a pattern in the file.
            marks = (np.arange(_MOST_NAMES) + 0.5) * (math.sqrt(5) - 1) / 2 % 1
            chosen, counts = np.unique(np.searchsorted(np.cumsum(sizes), marks), return_counts=True)
            stakes = counts / _MOST_NAMES
        thresholds = latent.quantile(curves.take(chosen).default_probability(target.time)[0])
        return cls(target, stakes, sizes[chosen], np.clip(thresholds, -1e9, 1e9), loadings[chosen])

    def needs(self, steering: Steering, latent: Latent) -> tuple[Floats, Floats]:
        """(band, cell) the best law for each band, and the direction in which the loss falls where they lie.

        That direction has the factors, and then the mixing variable. The arrays on the way are (cell, node, name), or
        (cell, node), for Gauss-Hermite nodes across the steered component.
        """
        across, weights = np.polynomial.hermite_e.hermegauss(9 if latent.mixed else 1)
        weights = weights / weights.sum()
        factor, score = _turned(_CENTRES[:, None], across, steering.tilt)
        scale, later = (_scale(latent, score + step)[..., None] for step in (0, _SCORE_STEP))
        leading = np.einsum("nf,f->n", self.loadings, steering.direction)
        rest = np.sqrt(np.maximum(1 - leading**2, 1e-4))
        bound = (self.thresholds / scale - leading * factor[..., None]) / rest
        chance, fall = special.ndtr(bound), self.stakes * np.exp(-0.5 * bound**2) / (rest * math.sqrt(2 * math.pi))
        # The other factors add to the variance to first order, through each pair of different names.
        others = self.loadings - np.outer(leading, steering.direction)
        shared = np.sum((fall @ others) ** 2, axis=-1) - fall**2 @ np.sum(others**2, axis=1)
        variance = (chance * (1 - chance)) @ (self.stakes * self.sizes) + np.maximum(shared, 0)
        mean = np.clip(chance @ self.stakes, 1e-30, 1 - 1e-12)
        # In the angle arcsin(sqrt(loss)), a count of defaults is nearly normal.
        angle, deviation = np.arcsin(np.sqrt(mean)), np.sqrt(variance / (mean * (1 - mean))) / 2
        deviation = np.hypot(_WIDER * deviation, np.gradient(angle, axis=0)) + 1e-9

        def passing(loss: float) -> Floats:
            """(cell, node) the chance of a larger loss."""
            return np.asarray(special.ndtr((angle - math.asin(math.sqrt(min(loss, 1)))) / deviation))

        needs, where = [], np.zeros(angle.shape)
        total = self.target.amounts.sum()
        bands = [(low / total, high / total) for low, high in self.target.bands if low < total * (1 - 1e-9)]
        for level in self.target.levels:  # Bisect for the quantile.
            low, high = 0.0, 1.0
            for _ in range(20):
                middle = (low + high) / 2
                low, high = (middle, high) if _MASSES @ passing(middle) @ weights > 1 - level else (low, middle)
            bands.append((low, 1.0))
        for low, high in bands:
            entered, left = passing(low), passing(high) * (high < 1)
            reached = (entered * weights) @ np.ones(across.size)
            need = _MASSES * np.sqrt(reached * np.maximum(1 - left @ weights, 0) + _BEYOND * reached**2)
            if need.sum() > 1e-100:
                needs.append(need / need.sum())
                where += needs[-1][:, None] * entered * weights / np.maximum(reached, 1e-300)[:, None]
        mixing = np.sum(fall * self.thresholds * (1 / scale - 1 / later), axis=-1, keepdims=True) / _SCORE_STEP
        slopes = np.concatenate([fall @ self.loadings, mixing], axis=-1)
        slopes /= np.maximum(np.sqrt(np.sum(slopes**2, axis=-1, keepdims=True)), 1e-100)
        return np.reshape(needs, (-1, _CENTRES.size)), np.einsum("cv,cvf->f", where, slopes)


def _scale(latent: Latent, scores: Floats) -> Floats:
    """What the mixing variable multiplies every latent variable by, at its normal scores."""
    draws = np.tile(scores.astype(np.float32).ravel(), (2, 1))
    return latent.mix(draws)[1].astype(np.float64).reshape(scores.shape)
