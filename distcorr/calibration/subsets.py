"""The search among subsets of names: Arian's three steps on sets, and a polish by swaps.

A subset is a boolean array on (name).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from distcorr.arrays import Array, Floats
from distcorr.calibration.strategies import first_parent_share, survivors

_TRIED = 96  # Moves of each kind that a step of the polish scores exactly.


@dataclass(frozen=True)
class Rules:
    """A subset has `count` names, all the `required` ones and otherwise `optional` ones, whose `surplus` over the
    floor adds up to no less than 0."""

    count: int
    required: Array
    optional: Array
    surplus: Floats

    def top(self, scores: Floats) -> Array:
        """(..., name) the subsets with the highest scores."""
        scores = np.where(self.required, np.inf, np.where(self.optional, scores, -np.inf))
        return np.asarray(np.argsort(np.argsort(-scores, axis=-1, kind="stable"), axis=-1) < self.count)

    def slack(self, subsets: Array) -> Floats:
        # Rounding must not refuse a subset whose average is exactly the floor.
        return np.asarray((subsets * self.surplus).sum(axis=-1) + 1e-9)

    def mend(self, subsets: Array, random: np.random.Generator) -> Array:
        """Swap random names for ones with more surplus until every subset meets the floor, which some subset does."""
        for row in np.flatnonzero(self.slack(subsets) < 0):
            subset = subsets[row]
            while self.slack(subset) < 0:
                inside, outside = self.sides(subset)
                leaving = random.choice(inside[self.surplus[inside] < self.surplus[outside].max()])
                joining = random.choice(outside[self.surplus[outside] > self.surplus[leaving]])
                subset[[leaving, joining]] = False, True
        return subsets

    def sides(self, subset: Array) -> tuple[Array, Array]:
        """The names that may leave, and those that may join."""
        return np.flatnonzero(subset & self.optional), np.flatnonzero(~subset & self.optional)


class AnnealSubsets:
    """A child has the names that its parents share, and others from either; a mutation swaps a few."""

    def __init__(self, rules: Rules, size: int, random: np.random.Generator) -> None:
        self._rules, self._random, self._generation = rules, random, 0
        self._subsets = rules.mend(rules.top(random.random((size, len(rules.surplus)))), random)

    def ask(self) -> Array:
        return self._subsets

    def tell(self, fitness: Floats) -> None:
        rules, random, size = self._rules, self._random, len(fitness)
        self._generation += 1
        best = self._subsets[fitness.argmin()]
        kept = survivors(fitness, self._generation, random)
        parents, partner = self._subsets[kept], random.permutation(size)
        inherited = random.random(parents.shape) < first_parent_share(fitness[kept], partner)[:, None]
        votes = np.where(inherited, parents, parents[partner]) + (parents | parents[partner]).astype(float)
        children = rules.top(votes + random.random(parents.shape))
        for child, swaps in zip(children, random.geometric(0.6, size), strict=True):
            sides = rules.sides(child)
            for side in sides:
                child[random.choice(side, min(swaps, *map(len, sides)), replace=False)] ^= True
        children[0] = best
        self._subsets = rules.mend(children, random)


def polish(rules: Rules, subset: Array, fitness: Callable[[Array], Floats]) -> tuple[Array, int]:
    """Make the best swap, or pair of swaps, until none helps. Also returns how many subsets were scored."""
    evaluations = 1
    best = fitness(subset[None])[0]
    while all(map(len, sides := rules.sides(subset))):
        # What each name does alone tells which of the many swaps are worth scoring.
        alone = subset ^ np.eye(len(subset), dtype=bool)[rules.optional]
        effect = np.zeros(len(subset))
        effect[rules.optional] = np.nan_to_num(fitness(alone) - best, posinf=0.0)
        candidates = _moves(rules, subset, effect, *sides)
        if not len(candidates):
            break
        scores = fitness(candidates)
        evaluations += len(alone) + len(candidates)
        if scores.min() >= best:
            break
        subset, best = candidates[scores.argmin()], scores.min()
    return subset, evaluations


def _moves(rules: Rules, subset: Array, effect: Floats, inside: Array, outside: Array) -> Array:
    """The most promising allowed subsets one swap away, two swaps away, and several."""
    swaps = np.stack(np.meshgrid(inside, outside), axis=-1).reshape(-1, 2)
    change, gain = effect[swaps].sum(axis=1), np.diff(rules.surplus[swaps], axis=1)[:, 0]
    slack = rules.slack(subset)

    def best_of(changes: Floats, allowed: Array) -> Array:
        return np.flatnonzero(allowed)[np.argsort(changes[allowed], kind="stable")[:_TRIED]]

    moves = [swaps[each] for each in best_of(change, slack + gain >= 0)]
    # Where the floor binds, a swap that helps must be paid for by one that raises the average cheaply.
    price = change / np.abs(gain).clip(1e-12)
    helping = np.union1d(best_of(change, change < 0), best_of(price, change < 0))
    paying = np.union1d(best_of(change, gain > 0), best_of(price, gain > 0))
    first, second = (each.ravel() for each in np.meshgrid(helping, paying))
    allowed = (swaps[first] != swaps[second]).all(axis=1) & (slack + gain[first] + gain[second] >= 0)
    moves += [swaps[[first[each], second[each]]] for each in best_of(change[first] + change[second], allowed)]
    candidates = np.tile(subset, (len(moves), 1))
    for candidate, move in zip(candidates, moves, strict=True):
        candidate[move] ^= True
    # Far from the optimum, leap: rank all names by their effect, with the floor at several prices.
    worth = np.where(subset, effect, -effect)
    prices = np.ptp(worth) / max(np.ptp(rules.surplus), 1e-12) * np.append(0, np.geomspace(0.02, 5, 31))
    leaps = rules.top(worth + prices[:, None] * rules.surplus)
    candidates = np.vstack([candidates, leaps])
    return np.asarray(candidates[rules.slack(candidates) >= 0])
