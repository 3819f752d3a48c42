"""Exact results name by name: shares of the shortfall, and what one name's spread or default does to tranches."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import special

from distcorr.arrays import Array, Floats
from distcorr.kernels.adjoint import add_without_each
from distcorr.kernels.recursion import LANES
from distcorr.kernels.take_out import add_taken_out
from distcorr.methods.large_pool import LargePoolLaw, Losses, both_below
from distcorr.methods.lattice import Lattice, lattice
from distcorr.methods.recursion import RecursionLaw, over_dates
from distcorr.models.copula_mixture import CopulaMixture
from distcorr.models.laws import Conditional, Mixture
from distcorr.products.loss_bins import Tail


def by_name(law: Any) -> Any:
    """The same law with the methods below, where it allows them."""
    if type(law) is RecursionLaw:
        return RecursionByName(law.mixture, law.names)
    return LargePoolByName(law.mixture) if type(law) is LargePoolLaw else law


class RecursionByName(RecursionLaw):
    def __init__(self, mixture: Mixture, names: int) -> None:
        super().__init__(mixture, names)
        self._whole_laws: dict[tuple[float, bytes], tuple[Lattice, Floats, Floats]] = {}

    def whole_law(self, time: float, amounts: Floats) -> tuple[Lattice, Floats, Floats]:
        """It is kept, because `loss_distribution` and `shortfall_parts` both need it."""
        key = (time, amounts.tobytes())
        if key not in self._whole_laws:
            self._whole_laws[key] = super().whole_law(time, amounts)
        return self._whole_laws[key]

    def shortfall_parts(self, time: float, amounts: Floats, levels: Floats, value_at_risk: Floats) -> Floats:
        """See `ShortfallLaw`."""
        grid, chances, marginal = self.whole_law(time, amounts)
        parts = np.zeros((levels.size, self.names))
        if not grid.names.size:
            return parts
        tail = Tail.of(np.arange(chances.size, dtype=float), chances, levels)
        # With a payoff that steps up at 1, this point gives the share of each loss that lies outside the tail.
        points = tail.at + 1 - np.minimum(tail.inside, 1)
        step = np.minimum(np.arange(int(points.max()) + 2.0), 1)
        terms = np.column_stack([0 * grid.excess, (1 - grid.excess) * grid.units, grid.excess * (grid.units + 1)])
        outside = np.zeros((1, levels.size, grid.names.size))
        for piece in self.mixture.conditionals(time):
            _add(piece, grid, step, points, terms, piece.probability[None], outside)
        parts[:, grid.names] = np.maximum(marginal * amounts[grid.names] - grid.unit * outside[0], 0)
        return np.asarray(parts / (1 - levels[:, None]))

    def name_moves(self, times: Floats, amounts: Floats, caps: Floats, bumped: RecursionLaw | None) -> Floats:
        """(2, time, cap, name) the change in E min(L, cap) if one name alone is as in `bumped`, or is in default."""
        grid, inside = lattice(amounts, self.resolution), (caps > 0) & (caps < amounts.sum() * (1 - 1e-12))
        points = np.round(caps[inside] / grid.unit, 9)  # Whole ones are quicker.
        capped, whole = np.zeros((2, times.size, points.size, grid.names.size)), np.zeros((2, times.size, self.names))
        for piece, dates, after in _paired(self.mixture, (bumped or self).mixture, times):
            rises = np.stack([after - piece.probability, 1 - piece.probability])
            on_date = piece.weight * (dates.repeat(LANES) == (present := np.unique(dates))[:, None])
            whole[:, present] += np.einsum("mgs,ds->mdg", rises, on_date)[..., piece.group]
            if points.size:
                _add_moves(piece, dates, grid, points, rises, capped)
        moves = np.zeros((2, times.size, caps.size, self.names))
        moves[:, :, (caps > 0) & ~inside] = (whole * amounts)[:, :, None]
        moves[:, :, np.flatnonzero(inside)[:, None], grid.names] = grid.unit * capped
        return moves


def _add_moves(piece: Conditional, dates: Array, grid: Lattice, points: Floats, rises: Floats, out: Floats) -> None:
    """In units. A split name cannot be taken out of the law, which is then built without it from both ends."""
    if not grid.blur:
        add_taken_out(piece.probability, piece.weight, piece.group[grid.names], grid.units, dates, points, rises, out)
        return
    ramp = np.arange(int(points.max()) + 2.0)
    terms = np.column_stack([np.ones(grid.names.size), grid.excess - 1, -grid.excess])
    for date in np.unique(dates):
        states = dates.repeat(LANES) == date
        part = Conditional(piece.probability.compress(states, axis=1), piece.weight[states], piece.group)
        _add(part, grid, ramp, points, terms, rises.compress(states, axis=2), out[:, date])


def _add(
    piece: Conditional, grid: Lattice, payoff: Floats, points: Floats, terms: Floats, multipliers: Floats, out: Floats
) -> None:
    """`add_without_each`, for points in any order."""
    names = (piece.group[grid.names], grid.units, grid.excess)
    order, found = np.argsort(points), np.zeros(out.shape)
    add_without_each(piece.probability, piece.weight, *names, payoff, points[order], terms, multipliers, found)
    out[:, order] += found


def _paired(mixture: Mixture, bumped: Mixture, times: Floats) -> Iterator[tuple[Conditional, Array, Floats]]:
    """The mixture's states and their dates, and on the same states and groups the bumped default probabilities."""
    if bumped is mixture:
        return ((piece, dates, piece.probability) for piece, dates in over_dates(mixture, times))
    if isinstance(mixture, CopulaMixture) and isinstance(bumped, CopulaMixture):
        return mixture.beside(bumped, times)
    # A tree's states do not depend on the names' barriers.
    pairs = zip(over_dates(mixture, times), over_dates(bumped, times), strict=True)
    return ((piece, dates, other.probability) for (piece, dates), (other, _) in pairs)


class LargePoolByName(LargePoolLaw):
    def shortfall_parts(self, time: float, amounts: Floats, levels: Floats, value_at_risk: Floats) -> Floats:
        """See `ShortfallLaw`."""
        losses = Losses(self.mixture, time, amounts)
        # With one slice the tail is known from the factor alone, also where the loss has atoms.
        root = special.ndtri(1 - levels)[:, None] if losses.weights.size == 1 else losses.factor(value_at_risk)
        defaults = self.default_probability(np.array([time])) - self._defaults_above(time, amounts, root)
        return np.asarray(np.maximum(defaults, 0) * amounts / (1 - levels[:, None]))

    def _defaults_above(self, time: float, amounts: Floats, root: Floats) -> Floats:
        """(point, name) the chance that the name defaults with the factor above `root` (point, slice)."""
        losses = Losses(self.mixture, time, amounts)
        both = both_below(losses.thresholds, -root[..., None], -losses.loadings, losses.residuals)
        return np.asarray(np.einsum("psg,s->pg", both, losses.weights)[:, self.mixture.groups.of_name])

    def name_moves(self, times: Floats, amounts: Floats, caps: Floats, bumped: LargePoolByName | None) -> Floats:
        """As by recursion. The move to `bumped` is to first order; a default needs a price for each kind of name."""
        moves = np.zeros((2, times.size, caps.size, amounts.size))
        if bumped is not None:
            for at, time in enumerate(times):
                root = Losses(self.mixture, time, amounts).factor(caps)
                before, after = (law._defaults_above(time, amounts, root) for law in (self, bumped))
                moves[0, at] = amounts * (after - before)
        whole, traits = self.capped_loss(times, amounts, caps), np.column_stack([self.mixture.groups.of_name, amounts])
        _, first, kind = np.unique(traits, axis=0, return_index=True, return_inverse=True)
        for index, name in enumerate(first):
            others = np.where(np.arange(amounts.size) == name, 0, amounts)
            rest = self.capped_loss(times, others, np.maximum(caps - amounts[name], 0))
            moves[1][..., kind == index] = (rest + np.minimum(caps, amounts[name]) - whole)[..., None]
        return moves
