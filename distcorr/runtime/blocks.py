"""How one block runs, wherever that is."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from distcorr.arrays import Arrays
from distcorr.errors import InputError, RunError, collect_warnings
from distcorr.runtime.blas import one_thread
from distcorr.runtime.limits import check_limit
from distcorr.runtime.plan import Plan, Stage, Tiling
from distcorr.runtime.redact import redact

Compute: TypeAlias = Callable[[int, Sequence[Any]], Arrays]

_MOST_WARNINGS = 50
_MORE = f"There were more than {_MOST_WARNINGS} different warnings. The rest are not shown."


@dataclass(frozen=True)
class Output:
    """What a block returned, with its warnings and those of the blocks that it needed."""

    arrays: Arrays
    warnings: tuple[str, ...] = ()


def merge_warnings(*groups: Iterable[str]) -> tuple[str, ...]:
    """Each message once, in an order that does not depend on which block finished first."""
    messages = set(itertools.chain(*groups))
    kept = sorted(messages - {_MORE})[:_MOST_WARNINGS]
    return (*kept, _MORE) if len(messages) > len(kept) else tuple(kept)


def _uniform(arrays: Arrays) -> Arrays:
    """One memory layout, whether arrays came from a thread, the network or a checkpoint: sums depend on it."""
    return {name: np.require(values, requirements=["C", "A", "W", "E"]) for name, values in arrays.items()}


def run_block(compute: Compute, stage: str, block: int, *inputs: Any) -> Output:
    """Compute one block. Its inputs are what the feed gave, if anything, and then earlier `Output`s."""
    try:
        with one_thread(), collect_warnings() as warnings:
            arrays = _uniform(compute(block, [_unwrapped(each) for each in inputs]))
    except (InputError, RunError):
        raise
    except Exception as error:
        raise RunError(redact(f"Block {block} of '{stage}' failed: {type(error).__name__}: {error}")) from error
    inherited = (each.warnings for each in inputs if isinstance(each, Output))
    return Output(arrays, merge_warnings(map(redact, warnings), *inherited))


def is_lazy(fed: Any) -> bool:
    return isinstance(fed, xr.Dataset) and any(variable.chunks is not None for variable in fed.variables.values())


def _unwrapped(given: Any) -> Any:
    if isinstance(given, Output):
        return _uniform(given.arrays)
    return given.compute(scheduler="synchronous") if is_lazy(given) else given


def needed(stage: Stage, block: int) -> Iterator[tuple[Stage, int]]:
    """The blocks whose outputs this one takes, in order."""
    return ((need.stage, int(each)) for need in stage.needs for each in need.blocks(block))


def stages_to(last: Stage) -> list[Stage]:
    """Every stage that leads to this one, each after those that it needs."""
    found: dict[Stage, None] = {}

    def visit(stage: Stage) -> None:
        if stage not in found:
            for need in stage.needs:
                visit(need.stage)
            found[stage] = None

    visit(last)
    if len({stage.name for stage in found}) < len(found):
        raise ValueError(f"Stages share a name: {[stage.name for stage in found]}")
    check_limit("tasks", sum(stage.blocks for stage in found), "The job")
    return list(found)


def shapes(plan: Plan) -> dict[str, tuple[int, ...]]:
    """The shape of each variable that the blocks compute."""
    sizes = {str(dim): size for dim, size in plan.frame.sizes.items()} | dict(plan.tiling.sizes)
    return {name: tuple(sizes[dim] for dim in variable.dims) for name, variable in plan.variables.items()}


@dataclass(frozen=True)
class _Conforming:
    """Checks a block against the plan, since NumPy would broadcast a wrong shape without a word."""

    compute: Compute
    tiling: Tiling
    declared: dict[str, tuple[tuple[int, ...], np.dtype[Any]]]

    def __call__(self, block: int, inputs: Sequence[Any]) -> Arrays:
        arrays = self.compute(block, inputs)
        tiled = tuple(part.stop - part.start for part in self.tiling.region(block).values())
        for name, (shape, _) in self.declared.items():
            if (got := np.shape(arrays[name])) != (expected := tiled + shape[len(tiled) :]):
                raise ValueError(f"{name} has shape {got}, not {expected}")
        return {name: np.asarray(arrays[name], dtype) for name, (_, dtype) in self.declared.items()}


def value_type(declared: str) -> np.dtype[Any]:
    """Text of any kind is held as objects."""
    return np.dtype(object if np.dtype(declared).kind in "OUT" else declared)


def last_stage(plan: Plan) -> Stage:
    """The plan's stage, returning exactly the declared variables in their declared types."""
    tiled = tuple(plan.tiling.sizes)
    if plan.stage.blocks != len(plan.tiling) or any(v.dims[: len(tiled)] != tiled for v in plan.variables.values()):
        raise ValueError(f"Stage '{plan.stage.name}' and its variables do not match the tiling of {tiled}")
    declared = {name: (shape, value_type(plan.variables[name].dtype)) for name, shape in shapes(plan).items()}
    return replace(plan.stage, compute=_Conforming(plan.stage.compute, plan.tiling, declared))
