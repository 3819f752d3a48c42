"""A whole fit: the search, the polish, and an account of how far the result can be trusted."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import xarray as xr

from distcorr.arrays import Floats, Variable
from distcorr.calibration.evolution import Sizes, evolve
from distcorr.calibration.problem import Problem, on_bound
from distcorr.calibration.search import Search
from distcorr.calibration.valleys import near_points
from distcorr.errors import InputError, RunError, listed, warn
from distcorr.runtime.plan import Runner, Stage

_OWN = "the parameter's own"
_VARIABLES = {
    "misfit": Variable((), "1", "root mean square error of the best fit"),
    "parameter_value": Variable(("parameter",), _OWN, "best value"),
    "lower_bound": Variable(("parameter",), _OWN, "lowest value searched"),
    "upper_bound": Variable(("parameter",), _OWN, "highest value searched"),
    "on_bound": Variable(("parameter",), "1", "whether the best value sits on a bound", "bool"),
    "near_best_low": Variable(("parameter",), _OWN, "lowest value among the near-best fits"),
    "near_best_high": Variable(("parameter",), _OWN, "highest value among the near-best fits"),
    "identified": Variable(("parameter",), "1", "whether near-best fits agree on the value", "bool"),
    "island_value": Variable(("fit", "parameter"), _OWN, "each island's polished fit, best first"),
    "island_fitness": Variable(("fit",), "1", "fitness of each island's polished fit"),
    "population": Variable(("generation", "individual", "parameter"), _OWN, "every individual of the search"),
    "fitness": Variable(("generation", "individual"), "1", "value minimised; infinite where the price failed"),
    "evaluations": Variable((), "1", "individuals evaluated by the search and the polish", "int64"),
}
MAIN = ["misfit", "parameter_value", "near_best_low", "near_best_high", "on_bound", "identified"]
#: A parameter is not identified if near-best fits span this much of its range, on the scale of the search.
_LOOSE = 0.25
_PERFECT = 1e-4  # Of the first generation's typical distance from the best fitness.
_BUDGET = 4e9  # Rough nanoseconds that a search of default size may take.
_MOST_PARAMETERS = 500


@dataclass(frozen=True)
class Fit:
    """`near` is (fit, parameter): every parameter of each near-best fit that was met, the best first."""

    result: xr.Dataset
    near: Floats


def search_sizes(problem: Problem, search: Search) -> Sizes:
    """Default sizes: generous where individuals are cheap, and frugal where the polish must do most of the work."""
    size = problem.space.size
    if not size:
        raise InputError(
            "There is nothing to fit: the job fixes every parameter. Leave some out, or give them search.bounds."
        )
    if size > _MOST_PARAMETERS:
        raise InputError(
            f"The fit has {size} free parameters, over the limit of {_MOST_PARAMETERS}. Fix some, or fit fewer names."
        )
    island_size = 2 * (4 + int(3 * math.log(size)))  # Twice the usual size for CMA-ES.
    generations = min(10 + 7 * size, 150)
    affordable = int(_BUDGET / (max(problem.cost, 2e3 * size) * island_size))
    islands = min(max(affordable // generations, 1), 8)
    return Sizes.of(search, problem.cost, island_size, islands, min(generations, max(affordable, 2 + 3 * size)))


def fit(problem: Problem, search: Search, sizes: Sizes, runner: Runner, floor: float = 0.0) -> Fit:
    """Fits are near the best within `search.near_best` of its fitness, or of `floor` if that is larger."""
    space = problem.space
    course = evolve(problem, sizes, runner)
    fits, evaluations = course.champions(), course.fitness.size
    if not len(fits):
        raise RunError(
            f"The objective failed for all {evaluations} individuals, the first with "
            f"{problem.failure(course.points[0, 0])}. Check that, and search.bounds."
        )
    settled = np.ones(len(fits), dtype=bool)
    if search.polish:
        fits = fits if problem.guess is None else np.vstack([fits, problem.guess])
        polished = runner.map(Stage("polish", len(fits), problem.polish, feed=fits.__getitem__))
        fits = np.array([block["point"] for block in polished])
        evaluations += sum(int(block["evaluations"]) for block in polished)
        settled = np.array([block["settled"] for block in polished])
    scores = problem.fitness(space.generation(fits))
    order = np.argsort(scores, kind="stable")
    fits, scores = fits[order], scores[order]
    # A perfect fit scores 0 but for rounding, which is no scale on which to call others near it.
    typical_start = np.median(course.fitness[np.isfinite(course.fitness)][: sizes.population])
    floor = max(floor, _PERFECT * (typical_start - scores[0]))
    if not settled[order[0]] and scores[0] > 1e-3 * floor:
        warn("The polish was still improving when it ran out of steps. Raise search.generations for a better start.")

    limit = scores[0] + search.near_best * max(abs(scores[0]), floor)
    near = np.concatenate([fits[scores <= limit], course.points[course.fitness <= limit]])
    if problem.alike is not None:
        near = near[problem.alike(near, space.names[space.free])]
    near = np.concatenate([near, near_points(problem, fits[0], limit)])
    values, near_values = space.values(fits)[:, space.free], space.values(near)
    found = {
        "misfit": scores[0],
        "parameter_value": values[0],
        "lower_bound": space.low[space.free],
        "upper_bound": space.high[space.free],
        "on_bound": on_bound(fits[0]),
        "near_best_low": near_values.min(axis=0)[space.free],
        "near_best_high": near_values.max(axis=0)[space.free],
        "identified": np.ptp(near, axis=0) < _LOOSE,
        "island_value": values,
        "island_fitness": scores,
        "population": space.values(course.points)[..., space.free],
        "fitness": course.fitness,
        "evaluations": evaluations,
    }
    coords = {"parameter": space.names[space.free], "fit": np.arange(len(fits)), **course.coords()}
    result = xr.Dataset({key: _VARIABLES[key].labelled(each) for key, each in found.items()}, coords, {"main": MAIN})
    _review(result, limit)
    return Fit(result, near_values)


def _review(result: xr.Dataset, limit: float) -> None:
    names, values = result["parameter"].values, result["parameter_value"].values
    edge, loose = result["on_bound"].values, ~result["identified"].values
    if edge.any():
        held = (f"{name} = {value:.4g}" for name, value in zip(names[edge], values[edge], strict=True))
        warn(f"The best fit sits on a bound: {listed(held, 8)}. Other search.bounds would give another fit.")
    if loose.any():
        warn(
            f"Fits nearly as good as the best differ widely in {listed(names[loose], 12)}, so these are not "
            "identified: see near_best_low and near_best_high. Fix them, or narrow their search.bounds."
        )
    scores = result["island_fitness"].values
    if len(scores) > 2 and scores[1] > limit + 1e-9:
        warn(
            f"Only one of {len(scores)} islands reached the best fit, so a better one may exist. "
            "Raise search.islands or search.generations."
        )
