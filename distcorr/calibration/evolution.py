"""A population search as stages of blocks, for any kind of individual.

Costly individuals are scored a generation at a time, in chunks. Cheap ones live on islands, each of which runs
for many generations in one task. Either way a block's output is plain arrays, which the runtime keeps, and a
strategy's state is rebuilt by replaying the fitness so far. So a search resumes, and ignores the workers.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import xarray as xr

from distcorr.arrays import Array, Arrays, Floats, Variable
from distcorr.calibration.search import Search
from distcorr.calibration.strategies import Strategy
from distcorr.errors import InputError
from distcorr.runtime.limits import check_limit
from distcorr.runtime.plan import Runner, Stage

TASK_COST = 5e8  # Nanoseconds of work that a task should hold.
_ISLAND = Variable(("individual",), "1", "island on which the individual lives", "int64")


class Landscape(Protocol):
    def strategy(self, size: int, island: int, random: np.random.Generator) -> Strategy: ...

    def generation(self, points: Array) -> xr.DataArray:
        """A strategy's proposals as labelled individuals."""

    def fitness(self, generation: xr.DataArray) -> Floats:
        """(individual) lower is better, and a failure is infinite."""


@dataclass(frozen=True)
class Sizes:
    """The sizes of a search. They follow from the job alone."""

    seed: int
    islands: tuple[slice, ...]
    generations: int
    generations_per_task: int
    chunk: int

    @classmethod
    def of(cls, search: Search, cost: float, island_size: int, islands: int, generations: int) -> Sizes:
        """The user's sizes where given, else these. `cost` is rough nanoseconds per individual."""
        if search.population is not None:
            islands = min(islands, max(1, search.population // island_size))
        islands = search.islands or islands
        population = search.population or islands * island_size
        if population < 4 * islands:
            raise InputError(
                f"search.population is {population}, too few for {islands} islands. Give at least 4 for each island."
            )
        generations = search.generations or generations
        check_limit("search", population * generations, "search")
        affordable = int(TASK_COST / (cost * population / islands))  # An island's generations in one task.
        # Each task replays its island's past, so the rounds are few.
        per_task = search.generations_per_task or (1 if affordable < 4 else max(affordable, math.ceil(generations / 6)))
        edges = [population * island // islands for island in range(islands + 1)]
        chunk = search.chunk or max(1, min(int(TASK_COST / cost), math.ceil(population / 4)))
        return cls(search.seed, tuple(map(slice, edges[:-1], edges[1:])), generations, per_task, chunk)

    @property
    def population(self) -> int:
        return int(self.islands[-1].stop)

    def strategy(self, landscape: Landscape, island: int) -> Strategy:
        members = self.islands[island]
        return landscape.strategy(members.stop - members.start, island, np.random.default_rng([island, self.seed]))


@dataclass(frozen=True)
class Course:
    """Every generation of a search."""

    sizes: Sizes
    points: Array  # (generation, individual, coordinate)
    fitness: Floats  # (generation, individual)

    def champions(self) -> Array:
        """(island, coordinate) the best individual of each island on which any succeeded."""
        found = []
        for members in self.sizes.islands:
            fitness = self.fitness[:, members]
            if np.isfinite(fitness).any():
                found.append(self.points[:, members][np.unravel_index(fitness.argmin(), fitness.shape)])
        return np.array(found)

    def coords(self) -> dict[str, Any]:
        counts = [members.stop - members.start for members in self.sizes.islands]
        return {
            "generation": np.arange(self.sizes.generations),
            "individual": np.arange(self.sizes.population),
            "island": _ISLAND.labelled(np.repeat(np.arange(len(counts)), counts)),
        }


def evolve(landscape: Landscape, sizes: Sizes, runner: Runner) -> Course:
    rounds = (_by_generation if sizes.generations_per_task == 1 else _by_island)(landscape, sizes, runner)
    return Course(sizes, *(np.concatenate([each[key] for each in rounds]) for key in ("points", "fitness")))


def _side_by_side(blocks: Sequence[Arrays]) -> Arrays:
    return {key: np.concatenate([block[key] for block in blocks], axis=1) for key in ("points", "fitness")}


def _by_generation(landscape: Landscape, sizes: Sizes, runner: Runner) -> list[Arrays]:
    strategies = [sizes.strategy(landscape, island) for island in range(len(sizes.islands))]
    compute = functools.partial(_score_chunk, landscape)
    rounds = []
    for number in range(sizes.generations):
        points = np.concatenate([strategy.ask() for strategy in strategies])
        chunks = np.split(points, range(sizes.chunk, len(points), sizes.chunk))
        stage = Stage(f"generation-{number + 1}", len(chunks), compute, feed=chunks.__getitem__)
        rounds.append(_side_by_side(runner.map(stage)))
        for strategy, members in zip(strategies, sizes.islands, strict=True):
            strategy.tell(rounds[-1]["fitness"][0, members])
    return rounds


def _score_chunk(landscape: Landscape, _: int, inputs: Sequence[Array]) -> Arrays:
    return {"points": inputs[0][None], "fitness": landscape.fitness(landscape.generation(inputs[0]))[None]}


def _by_island(landscape: Landscape, sizes: Sizes, runner: Runner) -> list[Arrays]:
    rounds, past = [], np.empty((0, sizes.population))
    while len(past) < sizes.generations:
        last = min(len(past) + sizes.generations_per_task, sizes.generations)
        compute = functools.partial(_run_island, landscape, sizes, last - len(past))
        pasts = [past[:, members] for members in sizes.islands]
        stage = Stage(f"generations-{len(past) + 1}-{last}", len(pasts), compute, feed=pasts.__getitem__)
        rounds.append(_side_by_side(runner.map(stage)))
        past = np.concatenate([past, rounds[-1]["fitness"]])
    return rounds


def _run_island(landscape: Landscape, sizes: Sizes, generations: int, island: int, inputs: Sequence[Array]) -> Arrays:
    strategy = sizes.strategy(landscape, island)
    for known in inputs[0]:
        strategy.ask()
        strategy.tell(known)
    points, fitness = [], []
    for _ in range(generations):
        points.append(strategy.ask())
        fitness.append(landscape.fitness(landscape.generation(points[-1])))
        strategy.tell(fitness[-1])
    return {"points": np.array(points), "fitness": np.array(fitness)}
