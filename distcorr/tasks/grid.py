"""A job's scenarios as the leading dimensions of its result."""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol, TypeVar

import numpy as np
import xarray as xr

from distcorr.arrays import Arrays, Variable
from distcorr.errors import InputError, collect_warnings, warn
from distcorr.products import PRODUCTS
from distcorr.runtime.limits import check_limit
from distcorr.runtime.plan import Tiling
from distcorr.tasks.job import Job
from distcorr.tasks.scenarios import Axis, dimension_names

T = TypeVar("T")
Cell = tuple[int, ...]
_PROBES = 16  # Values of a long axis that are bound before the run. All of them are validated.
_SHAPING = (*PRODUCTS, "quotes")


class Case(Protocol):
    """One scenario, bound."""

    @property
    def variables(self) -> Mapping[str, Variable]: ...
    @property
    def coords(self) -> Mapping[str, Any]: ...
    @property
    def main(self) -> Sequence[str]: ...
    @property
    def cost(self) -> float: ...


@dataclass(frozen=True)
class Grid:
    job: Job
    axes: Sequence[Axis]
    said: tuple[str, ...] = ()  # Warnings that were given once for the whole job.

    @classmethod
    def of(cls, job: Job, bind: Callable[[Job], Case]) -> Grid:
        axes = [] if job.scenarios is None else job.scenarios.axes
        check_limit("scenarios", math.prod(len(axis.values) for axis in axes), "scenarios")
        for axis in axes:
            section = axis.key.partition(".")[0]
            if section not in dict(job) or getattr(job, section) is None:
                raise InputError(f"scenarios: {axis.key} varies [{section}], which the job lacks. Check the spelling.")
        grid = cls(job, axes)
        if not axes:
            return grid
        with collect_warnings() as said, contextlib.suppress(InputError):  # `layout` raises it, with its scenario.
            bind(job.vary({axis.key: axis.values[0] for axis in axes}))
        for message in said:
            warn(message)
        return replace(grid, said=tuple(said))

    def apply(self, action: Callable[[Job], T], cell: Cell) -> T:
        """Do something with one scenario's job. Errors and warnings say which scenario it was."""
        changes = {axis.key: axis.values[at] for axis, at in zip(self.axes, cell, strict=True)}
        if not changes:
            return action(self.job)
        label = ", ".join(f"{key} = {value}" for key, value in changes.items())[:200]
        try:
            with collect_warnings() as messages:
                outcome = action(self.job.vary(changes))
        except InputError as error:
            raise InputError(f"In the scenario {label}: {error}") from None
        for message in messages:
            if message not in self.said:
                warn(f"In the scenario {label}: {message}")
        return outcome

    def layout(self, bind: Callable[[Job], Case]) -> Layout:
        """Check the scenarios, and find the result's shape and the dearest scenario's cost."""
        origin = (0,) * len(self.axes)
        cases = {origin: _Outline.of(self.apply(bind, origin))}
        cost = cases[origin].cost
        with collect_warnings():  # Each scenario gives its own when it runs.
            for place, axis in enumerate(self.axes):
                line = [(*origin[:place], at, *origin[place + 1 :]) for at in range(1, len(axis.values))]
                stride = 1 if axis.key.startswith(("method.", *_SHAPING)) else 1 + len(line) // _PROBES
                for cell in line:
                    self.apply(lambda job: job, cell)
                probed = {cell: _Outline.of(self.apply(bind, cell)) for cell in line[::-stride]}
                cost *= max([1, *(case.cost / cases[origin].cost for case in probed.values())])
                cases |= probed
            shaping = [place for place, axis in enumerate(self.axes) if axis.key.startswith(_SHAPING)]
            ranges = [range(len(axis.values) if place in shaping else 1) for place, axis in enumerate(self.axes)]
            shapes = {
                cell: cases.get(cell) or _Outline.of(self.apply(bind, cell)) for cell in itertools.product(*ranges)
            }
        variables = {name: variable for case in (cases | shapes).values() for name, variable in case.variables.items()}
        dims = dimension_names(self.axes, {*variables, *cases[origin].coords})
        frame = xr.Dataset(
            coords={dim: axis.coordinate(dim) for dim, axis in zip(dims, self.axes, strict=True)},
            attrs={"main": list(cases[origin].main), "scenario_dims": dims},
        )
        frame = _with_coords(frame, shapes, {dims[place]: place for place in shaping})
        led = {name: replace(variable, dims=(*dims, *variable.dims)) for name, variable in variables.items()}
        return Layout(frame, led, tuple(dims), cost)


@dataclass(frozen=True)
class _Outline:
    """What the layout needs of a case, without its pool."""

    variables: Mapping[str, Variable]
    coords: Mapping[str, xr.Variable]
    main: Sequence[str]
    cost: float

    @classmethod
    def of(cls, case: Case) -> _Outline:
        coords = {name: xr.as_variable(value, name, auto_convert=False) for name, value in case.coords.items()}
        return cls(case.variables, coords, case.main, case.cost)


def _with_coords(frame: xr.Dataset, cases: Mapping[Cell, _Outline], places: Mapping[str, int]) -> xr.Dataset:
    """Add the results' coordinates. One that differs between scenarios takes their dimensions, and is padded."""
    coords: dict[str, Any] = {}
    for name in dict.fromkeys(name for case in cases.values() for name in case.coords):
        found = {cell: case.coords[name] for cell, case in cases.items() if name in case.coords}
        longest = max(found.values(), key=lambda each: each.size)
        if all(_same(each, longest) for each in found.values()):
            coords[name] = longest
        elif longest.dims == (name,):
            same = all(_same(each, longest[: each.size]) for each in found.values())
            coords[name] = longest if same else xr.Variable(name, np.arange(longest.size), {"long_name": "position"})
            if not same:
                coords[f"{name}_label"] = _by_scenario(frame, found, longest, places)
        else:
            coords[name] = _by_scenario(frame, found, longest, places)
    return frame.assign_coords(coords)


def _same(one: xr.Variable, other: xr.Variable) -> bool:
    return bool(np.array_equal(one.values, other.values))


def _by_scenario(
    frame: xr.Dataset, found: Mapping[Cell, xr.Variable], longest: xr.Variable, places: Mapping[str, int]
) -> xr.Variable:
    blank, dtype = {"M": (np.datetime64("NaT"), longest.dtype), "O": ("", object), "U": ("", object)}.get(
        longest.dtype.kind, (np.nan, float)
    )
    values = np.full((*(frame.sizes[dim] for dim in places), longest.size), blank, dtype)
    for cell, each in found.items():
        values[tuple(cell[place] for place in places.values())][: each.size] = each.values
    return xr.Variable((*places, *longest.dims), values, longest.attrs)


@dataclass(frozen=True)
class Layout:
    frame: xr.Dataset
    variables: Mapping[str, Variable]
    dims: tuple[str, ...]
    cost: float  # Rough nanoseconds, at most, for one scenario.

    def tiling(self, scenarios: int) -> Tiling:
        """Chunks of at most this many scenarios, and of bounded size."""
        cells = sum(math.prod(self._shape(name)) for name in self.variables)
        scenarios, chunks = min(scenarios, 2**22 // max(cells, 1)), {}
        for dim in reversed(self.dims):
            size = self.frame.sizes[dim]
            chunks[dim] = -(-size // -(-size // max(1, min(size, scenarios))))  # Evenly.
            scenarios //= size
        return Tiling({dim: self.frame.sizes[dim] for dim in self.dims}, chunks)

    def _shape(self, name: str) -> tuple[int, ...]:
        return tuple(self.frame.sizes[dim] for dim in self.variables[name].dims[len(self.dims) :])

    def stack(self, results: Sequence[Arrays], region: Mapping[str, slice]) -> Arrays:
        """The results of a region's scenarios, in C order, as its chunk. What a scenario lacks is NaN."""
        leading, chunk = tuple(part.stop - part.start for part in region.values()), {}
        for name, variable in self.variables.items():
            values = np.zeros((len(results), *self._shape(name)), variable.dtype)
            if values.dtype.kind == "f":
                values[...] = np.nan
            for row, found in enumerate(results):
                if name in found:
                    values[row, ...][tuple(map(slice, np.shape(found[name])))] = found[name]
            chunk[name] = values.reshape(leading + values.shape[1:])
        return chunk
