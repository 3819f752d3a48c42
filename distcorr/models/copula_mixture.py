"""A one-factor copula as states of its factor, given which the names are independent."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from distcorr.arrays import Array, Floats
from distcorr.kernels.quadrature import POINTS, factor_rule, own_bounds
from distcorr.market.hazard import HazardCurves
from distcorr.models.latent import Latent, Slices
from distcorr.models.laws import Conditional

_CELLS = 2**15  # Probabilities in one piece: they should stay in the cache.
_LARGEST = 1e18  # Stands in for an infinite threshold.


@dataclass(frozen=True)
class Groups:
    """Sets of names that are alike, and so share their work."""

    first: Array  # (group) its first name
    of_name: Array  # (name) int64
    counts: Floats  # (group) its number of names

    @classmethod
    def of(cls, keys: Array) -> Self:
        """The names whose `keys` (name) are equal."""
        _, first, of_name, counts = np.unique(keys, return_index=True, return_inverse=True, return_counts=True)
        return cls(first, of_name.astype(np.int64), counts.astype(np.float64))


class CopulaMixture:
    def __init__(self, curves: HazardCurves, loading: Floats, latent: Latent) -> None:
        self.curves, self.loading, self.latent = curves, loading, latent

    @cached_property
    def groups(self) -> Groups:
        """The names with one curve and one loading."""
        traits = np.ascontiguousarray(np.column_stack([self.curves.hazard.T, self.loading]))
        return Groups.of(traits.view(np.dtype((np.void, traits.strides[0]))).ravel())

    def default_probability(self, times: Floats) -> Floats:
        return self.curves.default_probability(times)

    def limit_slices(self, time: float, fine: bool) -> Slices:
        """Slices for a pool of very many names; `fine` ones resolve its density too."""
        thresholds = self._thresholds(np.array([time]), self.groups)
        return self.latent.limit_slices(thresholds, *self._loadings(self.groups), fine)

    def conditionals(self, time: float) -> Iterator[Conditional]:
        return (piece for piece, _ in self.conditionals_over(np.array([time])))

    def conditionals_over(self, times: Floats) -> Iterator[tuple[Conditional, Array]]:
        groups = self.groups
        loadings, residuals = self._loadings(groups)
        for start, run in self._runs(times, groups.counts.size):
            states = _states(self.latent, self._thresholds(run, groups), loadings, residuals, groups.counts)
            for probability, weight, dates in states:
                yield Conditional(probability, weight, groups.of_name), start + dates

    def conditionals_between(self, earlier: float, later: float) -> Iterator[tuple[Conditional, Conditional]]:
        before, after = self._thresholds(np.array([earlier, later]), self.groups)[:, None]
        return ((first, second) for first, second, _ in self._on_shared_states(before, after, self.groups))

    def beside(self, other: CopulaMixture, times: Floats) -> Iterator[tuple[Conditional, Array, Floats]]:
        """`conditionals_over`, and on the same states and groups the probabilities of the other's curves."""
        groups = Groups.of(self.groups.of_name * other.groups.counts.size + other.groups.of_name)
        for start, run in self._runs(times, 2 * groups.counts.size):
            pieces = self._on_shared_states(self._thresholds(run, groups), other._thresholds(run, groups), groups)
            for ours, theirs, dates in pieces:
                yield ours, start + dates, theirs.probability

    def _thresholds(self, times: Floats, groups: Groups) -> Floats:
        """(time, group)"""
        probability = self.curves.default_probability(times)[:, groups.first]
        return np.minimum(np.maximum(self.latent.quantile(probability), -_LARGEST), _LARGEST)

    def _loadings(self, groups: Groups) -> tuple[Floats, Floats]:
        """(group) the loadings and the residuals."""
        loading = self.loading[groups.first]
        return loading, self.latent.residual(loading[:, None])

    def _runs(self, times: Floats, groups: int) -> Iterator[tuple[int, Floats]]:
        """As many times at once as keep the slices in the cache, each run with the index of its first."""
        together = 1 if self.latent.mixed else max(1, _CELLS // groups)
        return ((start, times[start : start + together]) for start in range(0, times.size, together))

    def _on_shared_states(
        self, first: Floats, second: Floats, groups: Groups
    ) -> Iterator[tuple[Conditional, Conditional, Array]]:
        """Two sets of thresholds (date, group), on the states of a pool that has half of its names at each."""
        loadings, residuals, halves = (np.tile(each, 2) for each in (*self._loadings(groups), groups.counts / 2))
        for both, weight, dates in _states(self.latent, np.hstack([first, second]), loadings, residuals, halves):
            one, other = (Conditional(half, weight, groups.of_name) for half in both.reshape(2, -1, weight.size))
            yield one, other, dates


def _states(
    latent: Latent, thresholds: Floats, loadings: Floats, residuals: Floats, counts: Floats
) -> Iterator[tuple[Floats, Floats, Array]]:
    """Pieces of (group, state) default probabilities, with the states' weights and the date of each panel of them.

    The arguments are those of `Latent.slices`.
    """
    slices = latent.slices(thresholds, loadings, residuals, counts)
    terms = (slices.thresholds, slices.loadings, slices.residuals)
    nodes, weights, owners = factor_rule(*terms, counts, latent.reach, latent.growth)
    dates = slices.dates[owners]
    weights *= latent.factor_density(nodes) * slices.weights[owners].repeat(POINTS)
    weights /= np.bincount(dates.repeat(POINTS), weights)[dates].repeat(POINTS)
    step = max(1, _CELLS // (counts.size * POINTS))
    for start in range(0, owners.size, step):
        piece, panels = slice(start * POINTS, (start + step) * POINTS), slice(start, start + step)
        yield latent.own_cdf(own_bounds(*terms, nodes[piece], owners[panels])), weights[piece], dates[panels]
