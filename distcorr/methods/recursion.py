"""The laws of loss, count and pairs for names that are independent given some factors."""

from __future__ import annotations

import numpy as np

from distcorr.arrays import Array, Floats
from distcorr.errors import warn
from distcorr.kernels.recursion import add_loss_law
from distcorr.methods.lattice import Lattice, lattice
from distcorr.methods.ranks import trigger_amounts
from distcorr.models.laws import MarginalLaw, Mixture

TOLERANCE = 1e-4  # Of a tranche's expected loss, for the error that split losses add.
_FLOOR = 1e-10  # Smaller errors, as fractions of the pool, never count.
_REFINEMENTS = 4


class RecursionLaw:
    def __init__(self, mixture: Mixture, names: int) -> None:
        self.mixture, self.names = mixture, names
        # Units to a typical loss. A small pool's losses are separate atoms, and it can afford a fine lattice.
        self.resolution = max(24.0, 4e5 / names**2) if names <= 500 else max(6.0, 24 * (500 / names) ** 0.5)

    def lattice_law(self, time: float, grid: Lattice, size: int) -> tuple[Floats, Floats]:
        """The probabilities of the first `size` points, and each of the lattice's names' default probability."""
        law: Floats = np.zeros(size)
        marginal: Floats = np.zeros(grid.names.size)
        for piece in self.mixture.conditionals(time):
            group = piece.group[grid.names]
            add_loss_law(piece.probability, piece.weight, group, grid.units, grid.excess, law)
            marginal[:] += np.einsum("gs,s->g", piece.probability, piece.weight)[group]
        return law, marginal

    def capped_loss(self, times: Floats, amounts: Floats, caps: Floats) -> Floats:
        """The recursion stops at the highest cap that the pool's loss can pass; higher ones give its mean."""
        resolution, inside = self.resolution, caps < amounts.sum() * (1 - 1e-12)
        for _ in range(_REFINEMENTS + 1):
            grid = lattice(amounts, resolution)
            size = int(np.max(caps[inside], initial=0) / grid.unit) + 2
            laws = [self.lattice_law(times[-1], grid, size)]
            error = _splitting_error(grid, laws[0][0], _capped(laws, grid, amounts, caps, inside)[0], caps, inside)
            if error <= TOLERANCE:
                break
            resolution *= 2
        else:
            warn(
                f"The names' losses have no common unit, and splitting them may move an expected tranche loss by "
                f"{error:.1e} of itself. Round the notionals and recoveries, or check by monte_carlo."
            )
        laws[:0] = [self.lattice_law(time, grid, size) for time in times[:-1]]
        return _capped(laws, grid, amounts, caps, inside)

    def loss_distribution(self, time: float, amounts: Floats) -> tuple[Floats, Floats]:
        grid = lattice(amounts, max(4 * self.resolution, 2**15 / self.names))
        return np.arange(grid.points) * grid.unit, self.lattice_law(time, grid, grid.points)[0]

    def count_distribution(self, times: Floats) -> Floats:
        grid = lattice(np.ones(self.names), 1)
        return np.stack([self.lattice_law(time, grid, grid.points)[0] for time in times])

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
        return np.stack([self.lattice_law(time, grid, 1)[1] for time in times])

    def joint_default(self, times: Floats) -> Floats:
        joint = np.zeros((len(times), self.names, self.names))
        for at, time in enumerate(times):
            for piece in self.mixture.conditionals(time):
                pairs = (piece.probability * piece.weight) @ piece.probability.T
                joint[at] += pairs[np.ix_(piece.group, piece.group)]
        joint[:, np.arange(self.names), np.arange(self.names)] = self.default_probability(times)
        return joint


def _capped(laws: list[tuple[Floats, Floats]], grid: Lattice, amounts: Floats, caps: Floats, inside: Array) -> Floats:
    """(time, cap) E min(L, cap) = cap - E (cap - L)+, which needs the law only below the cap."""
    probabilities, marginals = (np.stack(each) for each in zip(*laws, strict=True))
    shortfall = np.maximum(caps[:, None] - np.arange(probabilities.shape[1]) * grid.unit, 0)
    mean = np.einsum("tn,n->t", marginals, amounts[grid.names])[:, None]
    capped = caps - np.einsum("tl,cl->tc", probabilities, shortfall)
    return np.asarray(np.where(inside, np.clip(capped, 0, mean), mean))


def _splitting_error(grid: Lattice, law: Floats, capped: Floats, caps: Floats, inside: Array) -> float:
    """The largest relative error between neighbouring caps. A variance v at a cap costs v / 2 times the density."""
    if not grid.blur:
        return 0.0
    order = np.argsort(caps)
    density = np.interp(caps / grid.unit, np.arange(law.size), np.append(0, law[1:])) / grid.unit
    errors = np.where(inside, 0.5 * grid.blur * caps * density, 0)[order]
    tranches = np.diff(capped[order], prepend=0)
    return float(np.max(np.abs(np.diff(errors, prepend=0)) / (np.abs(tranches) + _FLOOR / TOLERANCE)))
