"""A user's own objective, as a problem for the search."""

from __future__ import annotations

import functools
import hashlib
import inspect
import math
from collections.abc import Callable
from contextlib import suppress
from tokenize import TokenError
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from distcorr.arrays import Floats
from distcorr.calibration.problem import Problem, ShapeError
from distcorr.calibration.search import Search
from distcorr.calibration.space import UNLIMITED, Parameter, Range, Space
from distcorr.errors import InputError

#: From (individual, parameter) to a value for each individual, or to (individual, residual).
Objective: TypeAlias = Callable[[xr.DataArray], Any]
_COST = 1e5  # Taken for cheap. `search.generations_per_task = 1` says that it is not.


def own_problem(objective: Objective, search: Search) -> Problem:
    if not callable(objective):
        raise InputError("objective needs a function of an (individual, parameter) array.")
    if not search.bounds:
        raise InputError('search.bounds is missing. Name your objective\'s parameters in it, as in {"x": (0, 1)}.')
    parameters = [Parameter(name, "", Range(*pair, limits=UNLIMITED)) for name, pair in search.bounds.items()]
    return Problem(Space(parameters, {}), functools.partial(_errors, objective), _COST, search.algorithm)


def _errors(objective: Objective, generation: xr.DataArray) -> Floats:
    returned = objective(generation)
    if isinstance(returned, xr.DataArray) and "individual" in returned.dims:
        returned = returned.transpose("individual", ...)
    errors = np.asarray(returned, dtype=float)
    if errors.ndim not in (1, 2) or len(errors) != len(generation) or not errors.size:
        raise ShapeError(
            f"objective returned the shape {errors.shape} for {len(generation)} individuals. "
            "Return one value for each individual, or one row of residuals."
        )
    return errors if errors.ndim == 1 else errors / math.sqrt(errors.shape[1])


def fingerprint(objective: Objective, problem: Problem) -> str:
    """A name that changes with the function's source and its values, so that a store is not taken for another's."""
    points = np.random.default_rng(0).random((3, problem.space.size))
    marks = " ".join(f"{value:.9g}" for value in problem.fitness(problem.generation(points)))
    with suppress(OSError, TypeError, SyntaxError, TokenError):  # Code from `exec` has no source, or another's.
        marks += inspect.getsource(objective)
    return (
        f"{getattr(objective, '__name__', type(objective).__name__)}#{hashlib.sha256(marks.encode()).hexdigest()[:12]}"
    )
