"""Which name is the k-th to default, for baskets whose names pay different amounts."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from distcorr.arrays import Array, Floats
from distcorr.models.laws import Conditional, Mixture, Ordered

_STEPS = 60


def trigger_amounts(mixture: Mixture, times: Floats, amounts: Floats, ranks: Array) -> tuple[Floats, Floats]:
    """Short steps that include `times`, and (step, rank) the mean amount of a k-th default within each.

    Within a step each name's conditional probability moves evenly. Name i is then the k-th at the rate of its own
    move times the chance that exactly k - 1 others have defaulted. Where the mixture has no order in time, all its
    defaults fall at once, in a random order.
    """
    if isinstance(mixture, Ordered):
        steps, points = np.union1d(times, times[-1] * np.linspace(0, 1, _STEPS + 1)[1:-1] ** 3), 4
    else:
        steps, points = times, amounts.size // 2 + 1
    nodes, weights = np.polynomial.legendre.leggauss(points)
    means = np.full((steps.size, ranks.size), amounts.mean())
    for at, (earlier, later) in enumerate(zip([0.0, *steps[:-1]], steps, strict=True)):
        rates = np.zeros((2, ranks.size))
        for before, piece in _moves(mixture, earlier, later):
            move = piece.probability - before
            for node, weight in zip((1 + nodes) / 2, weights, strict=True):
                rates += weight * _trigger_rates(before + node * move, move, piece, amounts, ranks)
        np.divide(rates[1], rates[0], out=means[at], where=rates[0] > 0)
    return steps, np.clip(means, amounts.min(), amounts.max())


def _moves(mixture: Mixture, earlier: float, later: float) -> Iterator[tuple[Floats, Conditional]]:
    if isinstance(mixture, Ordered):
        return ((first.probability, second) for first, second in mixture.conditionals_between(earlier, later))
    return ((np.zeros_like(piece.probability), piece) for piece in mixture.conditionals(later))


def _trigger_rates(probability: Floats, move: Floats, piece: Conditional, amounts: Floats, ranks: Array) -> Floats:
    """(2, rank) the sum over names of move * P(k - 1 others), plain and times the name's amount."""
    # Row 0 is the law of the count so far; rows 1 and 2 are the two sums over the names so far.
    rows = np.zeros((3, ranks.max(), piece.weight.size))
    rows[0, 0] = piece.weight
    for group, amount in zip(piece.group, amounts, strict=True):
        own, shifted = rows[0] * move[group], rows[:, :-1] * probability[group]
        rows *= 1 - probability[group]
        rows[:, 1:] += shifted
        rows[1] += own
        rows[2] += amount * own
    return np.asarray(rows[1:, ranks - 1].sum(axis=-1))
