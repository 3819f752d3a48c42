"""The laws of loss, count and pairs for names that are independent given some factors."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from distcorr.arrays import Array, Floats
from distcorr.errors import warn
from distcorr.kernels.recursion import LANES, add_loss_law
from distcorr.methods.lattice import Lattice, lattice
from distcorr.methods.ranks import trigger_amounts
from distcorr.models.laws import Conditional, Dated, MarginalLaw, Mixture

TOLERANCE = 1e-4  # Of a tranche's expected loss, for the error that split losses add.
_FLOOR = 1e-10  # Smaller errors, as fractions of the pool, never count.
_REFINEMENTS = 4


class RecursionLaw:
    def __init__(self, mixture: Mixture, names: int) -> None:
        self.mixture, self.names = mixture, names
        # Units to a typical loss. A small pool's losses are separate atoms, and it can afford a fine lattice.
        self.resolution = max(24.0, 4e5 / names**2) if names <= 500 else max(6.0, 24 * (500 / names) ** 0.5)

    def _lattice_laws(self, times: Floats, grid: Lattice, size: int) -> tuple[Floats, Floats]:
        """At each time, the probabilities of the first `size` points, and of the default of each of `grid.names`."""
        laws, marginals = np.zeros((times.size, size)), np.zeros((times.size, grid.names.size))
        for piece, dates in over_dates(self.mixture, times):
            names = (piece.group[grid.names], grid.units, grid.excess)
            add_loss_law(piece.probability, piece.weight, *names, dates, laws, marginals)
        return laws, marginals

    def capped_loss(self, times: Floats, amounts: Floats, caps: Floats) -> Floats:
        """The recursion stops at the highest cap that the pool's loss can pass; higher ones give its mean."""
        resolution, inside = self.resolution, caps < amounts.sum() * (1 - 1e-12)
        for _ in range(_REFINEMENTS + 1):
            grid = lattice(amounts, resolution)
            size = int(np.max(caps[inside], initial=0) / grid.unit) + 2
            if not grid.blur:
                return _capped(*self._lattice_laws(times, grid, size), grid, amounts, caps, inside)
            law, marginal = self._lattice_laws(times[-1:], grid, size)
            last = _capped(law, marginal, grid, amounts, caps, inside)
            error = _splitting_error(grid, law[0], last[0], caps, inside)
            if error <= TOLERANCE:
                break
            resolution *= 2
        else:
            warn(
                f"The names' losses have no common unit, and splitting them may move an expected tranche loss by "
                f"{error:.1e} of itself. Round the notionals and recoveries, or check by monte_carlo."
            )
        return np.vstack([_capped(*self._lattice_laws(times[:-1], grid, size), grid, amounts, caps, inside), last])

    def whole_law(self, time: float, amounts: Floats) -> tuple[Lattice, Floats, Floats]:
        """A fine lattice, the probability of each of its points, and that of the default of each of its names."""
        grid = lattice(amounts, max(4 * self.resolution, 2**15 / self.names))
        laws, marginals = self._lattice_laws(np.array([time]), grid, grid.points)
        return grid, laws[0], marginals[0]

    def loss_distribution(self, time: float, amounts: Floats) -> tuple[Floats, Floats]:
        grid, chances, _ = self.whole_law(time, amounts)
        return np.asarray(np.arange(grid.points) * grid.unit), chances

    def count_distribution(self, times: Floats) -> Floats:
        grid = lattice(np.ones(self.names), 1)
        return self._lattice_laws(times, grid, grid.points)[0]

    def rank_payout(self, times: Floats, amounts: Floats, ranks: Array) -> Floats:
        def triggered(times: Floats) -> Floats:
            return np.asarray(np.cumsum(self.count_distribution(times)[:, ::-1], axis=1)[:, self.names - ranks])

        if np.ptp(amounts) == 0:
            return np.asarray(amounts[0] * triggered(times))
        steps, mean_amounts = trigger_amounts(self.mixture, times, amounts, ranks)
        paid = np.cumsum(np.diff(triggered(steps), axis=0, prepend=0) * mean_amounts, axis=0)
        return np.asarray(paid[np.searchsorted(steps, times)])

    def default_probability(self, times: Floats) -> Floats:
        if isinstance(self.mixture, MarginalLaw):
            return self.mixture.default_probability(times)
        grid = lattice(np.ones(self.names), 1)
        return self._lattice_laws(times, grid, 1)[1]

    def joint_default(self, times: Floats) -> Floats:
        joint = np.zeros((len(times), self.names, self.names))
        for at, time in enumerate(times):
            for piece in self.mixture.conditionals(time):
                pairs = (piece.probability * piece.weight) @ piece.probability.T
                joint[at] += pairs[np.ix_(piece.group, piece.group)]
        joint[:, np.arange(self.names), np.arange(self.names)] = self.default_probability(times)
        return joint


def over_dates(mixture: Mixture, times: Floats) -> Iterator[tuple[Conditional, Array]]:
    """`Dated.conditionals_over` for any mixture."""
    if isinstance(mixture, Dated):
        return mixture.conditionals_over(times)
    pieces = ((piece, at) for at, time in enumerate(times) for piece in mixture.conditionals(time))
    return ((piece, np.full(piece.weight.size // LANES, at)) for piece, at in pieces)


def _capped(laws: Floats, marginals: Floats, grid: Lattice, amounts: Floats, caps: Floats, inside: Array) -> Floats:
    """(time, cap) E min(L, cap) = cap - E (cap - L)+, which needs the law only below the cap."""
    shortfall = np.maximum(caps[:, None] - np.arange(laws.shape[1]) * grid.unit, 0)
    mean = np.einsum("tn,n->t", marginals, amounts[grid.names])[:, None]
    capped = caps - np.einsum("tl,cl->tc", laws, shortfall)
    return np.asarray(np.where(inside, np.clip(capped, 0, mean), mean))


def _splitting_error(grid: Lattice, law: Floats, capped: Floats, caps: Floats, inside: Array) -> float:
    """The largest relative error between neighbouring caps. A variance v at a cap costs v / 2 times the density."""
    order = np.argsort(caps)
    density = np.interp(caps / grid.unit, np.arange(law.size), np.append(0, law[1:])) / grid.unit
    errors = np.where(inside, 0.5 * grid.blur * caps * density, 0)[order]
    tranches = np.diff(capped[order], prepend=0)
    return float(np.max(np.abs(np.diff(errors, prepend=0)) / (np.abs(tranches) + _FLOOR / TOLERANCE)))
