"""A continuous problem as the search sees it: errors at points of the unit cube, and their local polish."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from distcorr.arrays import Array, Arrays, Floats
from distcorr.calibration.space import Space
from distcorr.calibration.strategies import Anneal, Cma, Strategy
from distcorr.errors import InputError, collect_warnings

#: What a price that fails may raise. Anything else is a fault in the program, and stops the search.
FAILURES = (ArithmeticError, ValueError, RuntimeError, InputError)
_STEP = 1e-6  # Of a finite difference, in the unit cube.
_EDGE = 1e-4  # A coordinate this near to a face of the cube is on its bound.


class ShapeError(InputError):
    """An objective returned the wrong shape. No other individual would fare better."""


@dataclass(frozen=True)
class Sparsity:
    """Coordinates of one `group` move different residuals, so one individual gives the slopes of them all."""

    group: Array  # (coordinate), numbered from 0
    moves: Array  # (coordinate, residual)


@dataclass(frozen=True)
class Problem:
    """`errors` maps (individual, parameter) to (individual, residual), whose length is the fitness, or straight
    to (individual). `cost` is rough nanoseconds per individual. `alike` tells which of some points, given
    with their coordinates' names, can be compared with the first, where a symmetry lets others mean the same.
    `guess` is a point that is polished beside the islands' best."""

    space: Space
    errors: Callable[[xr.DataArray], Floats]
    cost: float
    algorithm: str | None
    alike: Callable[[Floats, Array], Array] | None = None
    guess: Floats | None = None
    sparsity: Sparsity | None = None

    def strategy(self, size: int, island: int, random: np.random.Generator) -> Strategy:
        start = self.space.start() if island == 0 else np.full(self.space.size, np.nan)
        return (Anneal if self.algorithm == "anneal" else Cma)(start, size, random)

    def generation(self, points: Floats) -> xr.DataArray:
        return self.space.generation(points)

    def fitness(self, generation: xr.DataArray) -> Floats:
        return fitness_of(self._survived(generation))

    def at(self, points: Floats) -> Floats:
        """The errors at (individual, coordinate) points; NaN for an individual that fails."""
        return self._survived(self.generation(points))

    def failure(self, point: Floats) -> str:
        """Why the individual at a point fails."""
        try:
            with np.errstate(all="ignore"), collect_warnings():
                self.errors(self.generation(point[None]))
        except FAILURES as error:
            return f"{type(error).__name__}: {str(error).rstrip('.')}"
        return "a value that is not finite"

    def _survived(self, generation: xr.DataArray) -> Floats:
        try:
            # Warnings about individuals that the search discards would mislead.
            with np.errstate(all="ignore"), collect_warnings():
                return self.errors(generation)
        except ShapeError:
            raise
        except FAILURES:
            if len(generation) == 1:
                return np.full(1, np.nan)
        alone = [self._survived(generation[at : at + 1]) for at in range(len(generation))]
        shape = max((each.shape for each in alone), key=len)
        return np.concatenate([np.broadcast_to(each, shape) for each in alone])

    def slopes(self, point: Floats, step: float = _STEP) -> Floats:
        """(coordinate, residual) or (coordinate) differences towards the cube's inside, from one vectorised call."""
        steps = np.where(point + step > 1, -step, step)
        group = self._groups
        errors = self.at(np.vstack([point, point + steps * (group == np.unique(group)[:, None])]))
        with np.errstate(all="ignore"):
            slopes = np.nan_to_num(((errors[1:] - errors[0])[group].T / steps).T, nan=0.0, posinf=0.0, neginf=0.0)
        return np.asarray(slopes if self.sparsity is None else slopes * self.sparsity.moves)

    @property
    def _groups(self) -> Array:
        return np.arange(self.space.size) if self.sparsity is None else self.sparsity.group

    def polish(self, _: int, inputs: Sequence[Floats]) -> Arrays:
        """A block that refines one start: by least squares where there are residuals, else by L-BFGS-B."""
        from scipy import optimize

        start, calls = inputs[0], 0
        shape = self.at(start[None])[0].shape

        def errors(point: Floats) -> Floats:
            nonlocal calls
            calls += 1
            # A failure is a wall from which the optimiser backs away.
            found: Floats = self.at(point[None])[0] + np.zeros(shape)
            return np.nan_to_num(found, nan=1e30, posinf=1e30, neginf=1e30)

        def slopes(point: Floats) -> Floats:
            nonlocal calls
            calls += int(self._groups.max()) + 2
            return self.slopes(point, _STEP if shape else _STEP / 100).T

        if shape:
            end = optimize.least_squares(errors, start, slopes, (0, 1), ftol=1e-8, gtol=1e-12, max_nfev=200)
        else:
            limits, options = [(0, 1)] * len(start), {"ftol": 1e-14, "gtol": 1e-10, "maxfun": 500}
            end = optimize.minimize(errors, start, jac=slopes, bounds=limits, method="L-BFGS-B", options=options)
        # The optimiser stops just short of a bound that holds it back.
        tried = np.array([np.where(on_bound(end.x), np.round(end.x), end.x), end.x, start])
        fitness = self.fitness(self.generation(tried))
        best = np.flatnonzero(fitness <= fitness.min() + 1e-9 * abs(fitness.min()))[0]
        settled = end.status != (0 if shape else 1)  # Each optimiser's code for running out of steps.
        return {"point": tried[best], "evaluations": np.array(calls + len(tried) + 1), "settled": np.array(settled)}


def fitness_of(errors: Floats) -> Floats:
    """(individual) each one's value, or the length of its residuals. It is infinite for one that failed."""
    with np.errstate(all="ignore"):
        fitness = errors if errors.ndim == 1 else np.linalg.norm(errors, axis=1)
    return np.where(np.isfinite(fitness), fitness, np.inf)


def on_bound(point: Floats) -> Array:
    return (point < _EDGE) | (point > 1 - _EDGE)
