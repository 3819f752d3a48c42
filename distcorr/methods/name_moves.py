"""What each name alone does to the legs of tranches: when its spread widens, and when it defaults at once.

A tranche is a difference of two capped losses min(L, cap), and its legs are linear in those. Results are
(2, tranche, name): the changes in the protection and in the annuity, per tranche notional.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from distcorr.arrays import Array, Floats
from distcorr.kernels.moves import moves_of_all, moves_of_some, running_losses
from distcorr.market.pool import Pool
from distcorr.methods.by_name import by_name
from distcorr.models.base import Sample
from distcorr.models.laws import SkewedLaw
from distcorr.products.tranches import TranchePayoff


@dataclass(frozen=True)
class _Side:
    """Losses, which eat the structure from below, or recoveries, which amortise it from above."""

    amounts: Floats  # (name)
    caps: Floats  # (point)
    legs: Floats  # (payment, 2)
    sign: float  # That of a cap's move as its point rises.

    def of_defaults(self, sample: Sample, pool: Pool) -> Floats:
        """(default) the amounts on these paths."""
        which, share, recovery = sample.exposures(pool)
        return np.asarray((share * (1 - recovery if self.sign > 0 else recovery))[which])


class NameMoves:
    def __init__(self, tranches: TranchePayoff) -> None:
        pool, legs, self._points = tranches.pool, tranches.legs, tranches.points
        self._times, self._riskless, self._names = tranches.times, legs.riskless_annuity, pool.size
        weights = np.column_stack([legs.protection_weights, legs.annuity_weights])
        self._sides = [_Side(pool.loss, self._points, weights, 1.0)]
        if tranches.terms.amortize:
            self._sides.append(_Side(pool.share * pool.recovery, 1 - self._points, weights * [0, 1], -1.0))
        self._pool, self._dates = pool, np.empty((0, 0), np.int32)

    def _between(self, moves: list[Floats]) -> Floats:
        """From each side's (name, point, 2)."""
        total = sum(side.sign * np.diff(each, axis=1) for side, each in zip(self._sides, moves, strict=True))
        return np.asarray(np.transpose(total) / np.diff(self._points)[:, None])

    def paid_today(self) -> Floats:
        """What to add to the moves for a default. The legs would settle it in the middle of the first period."""
        moves = []
        for side in self._sides:
            today = np.array([side.sign > 0, -self._riskless]) - side.legs.sum(axis=0)
            moves.append(np.minimum(side.amounts[:, None], side.caps)[..., None] * today)
        return self._between(moves)

    def exact(self, law: Any, wider: Any) -> tuple[Floats, Floats]:
        """The moves for a spread, to that under the law `wider` if there is one, and for a default."""
        spread, default = [], []
        for side in self._sides:
            parts = [
                by_name(one).name_moves(self._times, side.amounts, side.caps[points], other and by_name(other))
                for points, one, other in self._laws(law, wider)
            ]
            both = np.einsum("mtcn,tl->mncl", np.concatenate(parts, axis=2), side.legs)
            spread.append(both[0])
            default.append(both[1])
        return self._between(spread), self._between(default)

    def _laws(self, law: Any, wider: Any) -> Iterator[tuple[slice, Any, Any]]:
        """Each run of points that one law prices, with that law and its wider twin."""
        if not isinstance(law, SkewedLaw):
            yield slice(None), law, wider
            return
        for at, point in enumerate(self._points):
            yield slice(at, at + 1), law.at(point), wider and wider.at(point)

    def sampled(self, sample: Sample, dates: Array, wider: Sample | None, default: bool) -> dict[str, Floats]:
        """Sums over paths, of "spread" and of "default". In `wider` every name is bumped; each counts alone here."""
        payments = len(self._times)
        weight = sample.path_weights()
        paid = dates[sample.date]
        changed = None if wider is None else self._changed(sample, paid, wider, dates[wider.date])
        found: dict[str, list[Floats]] = {}
        for side in self._sides:
            amounts = side.of_defaults(sample, self._pool)
            losses = running_losses(sample.paths, payments, sample.path, paid, amounts)
            shared = (losses, weight, side.legs, side.caps)
            if wider is not None and changed is not None:
                moved, gone, before, after = changed
                path = np.concatenate([wider.path[moved], sample.path[gone]])
                name = np.concatenate([wider.name[moved], sample.name[gone]])
                sizes = np.concatenate([side.of_defaults(wider, self._pool)[moved], amounts[gone]])
                spans = np.minimum(before, after), np.maximum(before, after)
                change = sizes * np.sign(before - after)
                found.setdefault("spread", []).append(moves_of_some(*shared, self._names, path, name, *spans, change))
            if default:
                sizes, size = np.unique(side.amounts, return_inverse=True)
                # Where the name has defaulted anyway, its default today adds nothing.
                events = (*shared, self._names, sample.path, sample.name, paid, np.full_like(paid, payments))
                today = side.amounts[sample.name]
                anyway = moves_of_some(*events, today)
                if sample.recovery is not None:  # But it then recovers its mean, and not what it would have later.
                    anyway -= moves_of_some(*events, today - amounts)
                found.setdefault("default", []).append(moves_of_all(*shared, sizes)[size] - anyway)
        return {key: self._between(moves) for key, moves in found.items()}

    def _changed(self, sample: Sample, paid: Array, wider: Sample, sooner: Array) -> list[Array]:
        """The defaults of `wider` that are new or moved, and those of `sample` that are gone.

        Then, for all of those in that order, the first payment in default under `sample` and under `wider`.
        `paid` and `sooner` give that payment for each default of the two.
        """
        never = len(self._times)
        if self._dates.shape[1] < sample.paths:
            self._dates = np.full((self._names, sample.paths + 1), never, np.int32)
        table = self._dates.reshape(-1)
        ours, theirs = (each.name * np.int64(self._dates.shape[1]) + each.path for each in (sample, wider))
        table[ours] = paid
        before = table[theirs]
        table[theirs] = never
        moved, gone = before != sooner, table[ours] != never
        table[ours] = never
        return [
            np.flatnonzero(moved),
            np.flatnonzero(gone),
            np.concatenate([before[moved], paid[gone]]),
            np.concatenate([sooner[moved], np.full(gone.sum(), never)]),
        ]
