"""A one-factor copula as states of its factor, given which the names are independent."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from distcorr.arrays import Array, Floats
from distcorr.kernels.quadrature import POINTS, factor_rule, own_bounds
from distcorr.market.hazard import HazardCurves
from distcorr.models.latent import Latent, Slices
from distcorr.models.laws import Conditional

_CELLS = 2**15  # Probabilities in one piece: they should stay in the cache.
_LARGEST = 1e18


class CopulaMixture:
    def __init__(self, curves: HazardCurves, loading: Floats, latent: Latent) -> None:
        self.curves, self.loading, self.latent = curves, loading, latent

    @cached_property
    def groups(self) -> tuple[Array, Array, Floats]:
        """Names with one curve and one loading share their work: each group's first name, each name's group, and
        each group's size."""
        traits = np.ascontiguousarray(np.column_stack([self.curves.hazard.T, self.loading]))
        rows = traits.view(np.dtype((np.void, traits.strides[0]))).ravel()
        _, first, group, counts = np.unique(rows, return_index=True, return_inverse=True, return_counts=True)
        return first, group.astype(np.int64), counts.astype(np.float64)

    @cached_property
    def _loadings(self) -> tuple[Floats, Floats]:
        loading = self.loading[self.groups[0]]
        return loading, self.latent.residual(loading[:, None])

    def default_probability(self, times: Floats) -> Floats:
        return self.curves.default_probability(times)

    def thresholds(self, time: float) -> Floats:
        """(group)"""
        return np.asarray(self._thresholds(np.array([time]))[0])

    def _thresholds(self, times: Floats) -> Floats:
        probability = self.curves.default_probability(times)[:, self.groups[0]]
        return np.minimum(np.maximum(self.latent.quantile(probability), -_LARGEST), _LARGEST)

    def limit_slices(self, time: float, fine: bool) -> Slices:
        """Slices for a pool of very many names; `fine` ones resolve its density too."""
        return self.latent.limit_slices(self.thresholds(time), *self._loadings, fine)

    def conditionals(self, time: float) -> Iterator[Conditional]:
        return (piece for piece, _ in self.conditionals_over(np.array([time])))

    def conditionals_over(self, times: Floats) -> Iterator[tuple[Conditional, Array]]:
        _, group, counts = self.groups
        for probability, weight, dates in self._over(times, self._thresholds, self._loadings, counts):
            yield Conditional(probability, weight, group), dates

    def beside(self, other: CopulaMixture, times: Floats) -> Iterator[tuple[Conditional, Array, Floats]]:
        """`conditionals_over`, and on the same states and groups the probabilities of the other's curves."""
        keys = self.groups[1] * other.groups[0].size + other.groups[1]
        _, first, group, counts = np.unique(keys, return_index=True, return_inverse=True, return_counts=True)
        loadings, residuals = (np.tile(each[self.groups[1][first]], 2) for each in self._loadings)

        def thresholds(times: Floats) -> Floats:
            return np.hstack([each._thresholds(times)[:, each.groups[1][first]] for each in (self, other)])

        for both, weight, dates in self._over(times, thresholds, (loadings, residuals), np.tile(counts / 2, 2)):
            yield Conditional(both[: first.size], weight, group), dates, both[first.size :]

    def _over(
        self, times: Floats, thresholds: Callable[[Floats], Floats], loadings: tuple[Floats, Floats], counts: Floats
    ) -> Iterator[tuple[Floats, Floats, Array]]:
        together = 1 if self.latent.mixed else max(1, _CELLS // counts.size)
        for first in range(0, times.size, together):
            rows = thresholds(times[first : first + together])
            slices = self.latent.slices(rows[0] if self.latent.mixed else rows, *loadings, counts)
            for probability, weight, dates in _dated_states(self.latent, slices, counts):
                yield probability, weight, first + dates

    def conditionals_between(self, earlier: float, later: float) -> Iterator[tuple[Conditional, Conditional]]:
        _, group, counts = self.groups
        thresholds = np.concatenate([self.thresholds(earlier), self.thresholds(later)])
        loadings, residuals, halves = (np.tile(each, 2) for each in (*self._loadings, counts / 2))
        slices = self.latent.slices(thresholds, loadings, residuals, halves)
        for both, weight, _ in _dated_states(self.latent, slices, halves):
            yield Conditional(both[: counts.size], weight, group), Conditional(both[counts.size :], weight, group)


def _dated_states(latent: Latent, slices: Slices, counts: Floats) -> Iterator[tuple[Floats, Floats, Array]]:
    """Pieces of (group, state) default probabilities, with the states' weights and the date of each panel of them."""
    thresholds, loadings, residuals = map(np.ascontiguousarray, (slices.thresholds, slices.loadings, slices.residuals))
    nodes, weights, owners = factor_rule(thresholds, loadings, residuals, counts, latent.reach, latent.growth)
    dates = np.zeros_like(owners) if latent.mixed else owners
    weights *= latent.factor_density(nodes) * slices.weights[owners].repeat(POINTS)
    weights /= np.bincount(dates.repeat(POINTS), weights)[dates].repeat(POINTS)
    step = max(1, _CELLS // (counts.size * POINTS))
    for start in range(0, owners.size, step):
        piece, panels = slice(start * POINTS, (start + step) * POINTS), slice(start, start + step)
        bounds = own_bounds(thresholds, loadings, residuals, nodes[piece], owners[panels])
        yield latent.own_cdf(bounds), weights[piece], dates[panels]
