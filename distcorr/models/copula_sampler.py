"""Monte Carlo defaults under a copula."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import special

from distcorr.arrays import Array, Floats
from distcorr.kernels.copula import DATE_LANES, ROWS, factor_defaults, matrix_defaults
from distcorr.kernels.factors import STRATA, factor_normals, warp
from distcorr.kernels.tiles import TILE
from distcorr.market.pool import Pool
from distcorr.models.base import Batch, Request, Sample
from distcorr.models.dependence import Dependence
from distcorr.models.importance import Steering
from distcorr.models.latent import Latent

_BANDS = 4  # Strata of the mixing variable's law in each batch.
_LARGEST = 1e18  # Thresholds stay finite in float32.
_LOWEST_NOISE = -7.2  # Below any normal that the lowest stratum can give.


class CopulaSampler:
    """Stratifies the leading factor over each batch. Own noise forms a Latin hypercube on each tile of paths.

    `recovery`, where it is random, takes each default's name, leading factor and latent variable.
    """

    def __init__(
        self,
        pool: Pool,
        dependence: Dependence,
        latent: Latent,
        request: Request,
        recovery: Callable[[Array, Array, Array], Floats] | None = None,
    ) -> None:
        self._recovery = recovery
        self._curves, self._full, self._latent, self._request = pool.require_curves(), dependence.full, latent, request
        probability = self._curves.default_probability(request.times)
        self._thresholds = _padded_thresholds(latent.quantile(probability))
        # How much each name's expected loss moves with its latent variable.
        exposure = pool.share * np.exp(-0.5 * special.ndtri(np.clip(probability[-1], 1e-12, 1 - 1e-12)) ** 2)
        self._loadings = dependence.loadings
        self._unsteered = _leading_direction(self._loadings, exposure)
        anchor = request.anchor
        self._anchor: CopulaSampler | None = None
        if isinstance(anchor, CopulaSampler) and anchor._loadings.shape == self._loadings.shape:
            self._anchor = anchor
        self._defaults = float(probability[-1].sum())
        self._events, self._latents = np.empty((3, 0), np.int32), np.empty(0, np.float32)

    @property
    def cost(self) -> float:
        names, factors = self._loadings.shape
        per_name = 1.2 + 0.012 * factors if self._full else 0.12 + 0.05 * factors + 0.3 * (factors > 1)
        steering = 80 + 0.05 * names if self._request.targets else 0
        per_default = 5 if self._recovery is None else 25
        return float(15 + names * per_name + per_default * round(self._defaults) + steering)

    @cached_property
    def _steering(self) -> Steering | None:
        if self._anchor is not None:
            return self._anchor._steering
        if not self._request.targets:
            return None
        return Steering.towards(self._request.targets, self._curves, self._loadings, self._latent, self._unsteered)

    @property
    def _direction(self) -> Floats:
        return (self._anchor or self)._unsteered if self._steering is None else self._steering.direction

    def __call__(self, batch: Batch) -> Sample:
        padded = -(-batch.size // TILE) * TILE
        room = len(self._loadings) * batch.size + TILE + 1
        if self._latents.size < room:  # Only the pages that defaults fill are ever touched.
            self._events, self._latents = np.empty((3, room), np.int32), np.empty(room, np.float32)
        mixed = self._latent.mixed
        normals = np.empty(((1 if self._full else self._loadings.shape[1]) + mixed, padded), np.float32)
        where = (self._request.seed, batch.index, batch.size)
        factor_normals(*where, _BANDS if mixed else 1, normals)
        weight = None if self._steering is None else self._steering.apply(normals, batch.size)
        factors, scale = self._latent.mix(normals)
        dates = (self._thresholds, len(self._request.times))
        if self._full:
            count = matrix_defaults(*where, normals[0], scale, *self._root, *dates, self._events, self._latents)
        else:
            count = factor_defaults(
                *where, factors, scale, *self._rotated, *dates, *self._own_noise, self._events, self._latents
            )
        path, name, date = self._events[:, :count]
        latents = self._latents[:count]
        time = self._times(name, date, latents) if self._request.exact_times else None
        recovery = None if self._recovery is None else self._recovery(name, factors[0][path], latents)
        return Sample(batch.size, path, name, date, time, recovery, weight)

    def _times(self, name: Array, date: Array, latents: Array) -> Floats:
        times = self._curves.default_time(name, self._latent.cdf(latents.astype(np.float64)))
        # The date came from float32 thresholds; rounding must not move the time out of its period.
        edges = np.concatenate([[0.0], self._request.times])
        return np.asarray(np.clip(times, np.nextafter(edges, np.inf)[date], edges[date + 1]))

    @cached_property
    def _rotated(self) -> tuple[Array, Array]:
        """The loadings, reflected so that the first factor is the leading direction, and the residuals."""
        mirror = self._direction - np.eye(1, self._direction.size)[0]
        size = np.sum(mirror * mirror)
        along = np.einsum("ij,j->i", self._loadings, mirror) * (2 / size if size > 1e-20 else 0)
        loadings = self._loadings - along[:, None] * mirror
        return np.ascontiguousarray(loadings, np.float32), self._latent.residual(self._loadings).astype(np.float32)

    @cached_property
    def _own_noise(self) -> tuple[Array, Array]:
        """The lower ends of its strata, and its warp."""
        edges = np.maximum(special.ndtri(np.arange(STRATA) / STRATA), _LOWEST_NOISE).astype(np.float32)
        table = self._latent.own_warp()
        return np.append(warp(table, edges) if table.size else edges, np.float32(np.inf)), table

    @cached_property
    def _root(self) -> tuple[Array, Array, Array]:
        """The padded root, the columns that each run of its rows uses, and the padded leading direction."""
        spare = [(0, -size % ROWS) for size in self._loadings.shape]
        root = np.ascontiguousarray(np.pad(self._loadings, spare), np.float32)
        used = np.asarray(root.reshape(-1, ROWS, root.shape[1]).any(axis=1))
        widths = root.shape[1] - np.argmax(used[:, ::-1], axis=1)
        return root, widths, np.pad(self._direction, spare[1]).astype(np.float32)


def _padded_thresholds(quantiles: Floats) -> Array:
    dates, names = quantiles.shape
    thresholds = np.full((names, dates + -dates % DATE_LANES), np.inf, np.float32)
    thresholds[:, :dates] = np.clip(quantiles.T, -_LARGEST, _LARGEST)
    return thresholds


def _leading_direction(loadings: Floats, exposure: Floats) -> Floats:
    """The unit vector of factors along which the pool's expected loss falls fastest.

    Any unit vector gives the right law; this one gains most from stratification. Sums avoid BLAS, whose bits
    depend on its threads.
    """
    direction = np.einsum("i,ij->j", exposure, loadings)
    size = np.sqrt(np.sum(direction * direction))
    if size <= 1e-9 * exposure.sum():  # The names' exposures cancel: follow the one with most at stake.
        direction = loadings[np.argmax(exposure * np.einsum("ij,ij->i", loadings, loadings))]
        size = np.sqrt(np.sum(direction * direction))
    return np.asarray(direction / size if size else np.eye(1, direction.size)[0])
