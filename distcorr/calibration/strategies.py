"""The two algorithms. Each proposes a generation in the unit cube, and learns from its fitness.

A strategy's course follows from its generator and the fitness that it is told, so it can be replayed.
"""

from __future__ import annotations

from typing import Any, Protocol

import numpy as np

from distcorr.arrays import Array, Floats

_ANNEALING = 0.5  # Arian's alpha: generation n selects at the inverse temperature n^alpha.


class Strategy(Protocol):
    def ask(self) -> Array:
        """(individual, coordinate)"""

    def tell(self, fitness: Floats) -> None:
        """Lower is better, and infinity marks a failure."""


def survivors(fitness: Floats, generation: int, random: np.random.Generator) -> Array:
    """Arian's selection kernel (3.17): who stands in each place of the next generation.

    An individual stays with probability exp(-n^alpha G), and otherwise yields to one drawn with those weights.
    G is the fitness, scaled to be 0 for the best and 1 for the typical individual.
    """
    places = np.arange(len(fitness))
    sound = np.isfinite(fitness)
    if not sound.any():
        return places
    excess = fitness - fitness[sound].min()
    worse = excess[sound & (excess > 0)]
    weight = np.exp(-(generation**_ANNEALING) * np.minimum(excess / (np.median(worse) if worse.size else 1.0), 1e3))
    drawn = random.choice(places, size=len(places), p=weight / weight.sum())
    return np.where(random.random(len(places)) < weight, places, drawn)


def first_parent_share(fitness: Floats, partner: Array) -> Floats:
    """Arian's crossover: each parent weighs as much as the other's error."""
    error = np.minimum(fitness - min(fitness.min(), 0.0), 1e150) + 1e-150
    return np.asarray(error[partner] / (error + error[partner]))


class Anneal:
    """Mutation, crossover and annealed selection (Arian 2010, section 3.5)."""

    def __init__(self, start: Floats, size: int, random: np.random.Generator) -> None:
        self._random = random
        self._points = random.random((size, len(start)))
        self._points[0] = np.where(np.isnan(start), self._points[0], start)
        self._generation = 0

    def ask(self) -> Floats:
        return self._points

    def tell(self, fitness: Floats) -> None:
        random, (size, width) = self._random, self._points.shape
        self._generation += 1
        if not np.isfinite(fitness).any():
            self._points = random.random((size, width))
            return
        best = self._points[fitness.argmin()]
        kept = survivors(fitness, self._generation, random)
        parents, partner = self._points[kept], random.permutation(size)
        share = np.where(random.random(size) < 0.3, first_parent_share(fitness[kept], partner), 1.0)[:, None]
        children = share * parents + (1 - share) * parents[partner]
        # Steps of the population's own shape follow a narrow valley; round ones, of many sizes, keep it mixing.
        shaped = random.standard_normal((size, size)) @ (parents - parents.mean(axis=0)) / np.sqrt(size)
        radius = 0.3 * 10 ** (-random.random((size, 1)) * np.log10(1 + self._generation) * 1.5)
        moved = children + shaped + radius * random.standard_normal((size, width)) / np.sqrt(width)
        self._points = np.where(((moved >= 0) & (moved <= 1)).all(axis=1, keepdims=True), moved, children)
        self._points[0] = best


class Cma:
    """CMA-ES from the `cma` package, reflected at the cube's faces. Once it has converged it starts afresh."""

    def __init__(self, start: Floats, size: int, random: np.random.Generator) -> None:
        self._random, self._size, self._width = random, size, len(start)
        self._begin(start)

    def _begin(self, start: Floats) -> None:
        import cma

        mean = np.where(np.isnan(start), self._random.uniform(0.15, 0.85, self._width), start)
        options = {
            "popsize": self._size,
            # Left alone, the package would seed and use NumPy's global generator, and read and write files.
            "randn": lambda *shape: self._random.standard_normal(shape),
            "seed": np.nan,
            "verbose": -10,
            "signals_filename": "",
            "CMA_mirrors": 0,
            "AdaptSigma": cma.sigma_adaptation.CMAAdaptSigmaCSA,
        }
        # The package does not work in one dimension, so there it gets a second, which is ignored.
        self._strategy: Any = cma.CMAEvolutionStrategy(np.resize(mean, max(self._width, 2)), 0.25, options)

    def ask(self) -> Floats:
        self._asked = self._strategy.ask()
        return np.asarray(1 - np.abs(1 - np.array(self._asked)[:, : self._width] % 2))

    def tell(self, fitness: Floats) -> None:
        # Only the order matters to CMA-ES, and ranks stay finite where an individual has failed.
        order = np.argsort(fitness, kind="stable")
        self._strategy.tell(self._asked, np.argsort(order).astype(float).tolist())
        best, worst = fitness[order[[0, -1]]]
        steps = self._strategy.stds[: self._width]
        level = np.isfinite(worst) and worst - best <= 1e-9 * abs(best)
        if level or steps.max() < 1e-9 or steps.min() > 10 or self._strategy.condition_number > 1e12:
            self._begin(np.full(self._width, np.nan))
