"""How far each parameter can move from the best fit while the fit stays near the best.

A search need not have strayed along a flat valley, so its individuals alone would understate that.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from distcorr.arrays import Array, Floats
from distcorr.calibration.problem import Problem, fitness_of, on_bound

_Correct: TypeAlias = Callable[[Floats, Array], Floats]
_FIRST_STEP, _LONGEST_STEP = 0.005, 0.16  # In the unit cube.
_FAILURES = 3
_CORRECTIONS = 20


def near_points(problem: Problem, best: Floats, limit: float) -> Floats:
    """(point, coordinate) with a fitness within `limit`. Each parameter walks out both ways until it exceeds that:
    alone, and where there are residuals with the others making up for it."""
    slopes = problem.slopes(best)
    found = _walk(problem, best, limit, np.eye(len(best)), None)
    if slopes.ndim == 2 and len(best) > 1:
        correct = _corrector(slopes, ~on_bound(best))
        found += _walk(problem, best, limit, np.eye(len(best)) + correct(slopes, np.arange(len(best))), correct)
    return np.concatenate(found)


def _corrector(slopes: Floats, inside: Array) -> _Correct:
    """Gauss-Newton steps against (point, residual) errors, in the `inside` coordinates but the `held` one."""
    normal = slopes[inside] @ slopes[inside].T
    inverse = np.zeros((len(slopes), len(slopes)))
    inverse[np.ix_(inside, inside)] = np.linalg.inv(
        normal + (1e-10 * normal.max(initial=0) + 1e-30) * np.eye(len(normal))
    )
    undo = inverse / np.where(inside, np.diag(inverse), 1.0)[:, None]

    def correct(errors: Floats, held: Array) -> Floats:
        steps = -(errors @ slopes.T) @ inverse
        return np.asarray(steps - steps[np.arange(len(held)), held][:, None] * undo[held])

    return correct


def _walk(problem: Problem, best: Floats, limit: float, directions: Floats, correct: _Correct | None) -> list[Floats]:
    """Steps grow until one fails, and then shrink towards the edge."""
    heading, moved = np.vstack([directions, -directions]), np.tile(np.arange(len(best)), 2)
    points, step, failures = np.tile(best, (len(moved), 1)), np.full(len(moved), _FIRST_STEP), np.zeros(len(moved))
    going, found = np.arange(len(moved)), []
    while len(going):
        ahead = np.clip(points[going] + step[going, None] * heading[going], 0, 1)
        good = _settle(problem, ahead, moved[going], limit, correct)
        found.append(ahead[good])
        advanced = going[good]
        heading[advanced] = (ahead[good] - points[advanced]) / step[advanced, None]
        points[advanced] = ahead[good]
        failures[going[~good]] += 1
        step[going] = np.where(good, np.where(failures[going], 1.2, 2), 0.4) * step[going].clip(max=_LONGEST_STEP / 2)
        going = going[(failures[going] < _FAILURES) & ~(good & on_bound(points[going, moved[going]]))]
    return found


def _settle(problem: Problem, points: Floats, held: Array, limit: float, correct: _Correct | None) -> Array:
    """Correct the points in place, for as long as each nears the limit quickly. Returns which are within it."""
    excess, trying = np.full(len(points), np.inf), np.arange(len(points))
    for _ in range(_CORRECTIONS):
        errors = problem.at(points[trying])
        before, excess[trying] = excess[trying], fitness_of(errors) - limit
        again = (excess[trying] > 0) & (excess[trying] < 0.7 * before)
        if correct is None or not again.any():
            break
        trying = trying[again]
        points[trying] = np.clip(points[trying] + correct(errors[again], held[trying]), 0, 1)
    return excess <= 0
