"""A job's scenarios as the leading dimensions of its result."""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

import numpy as np
import xarray as xr

from distcorr.arrays import Arrays, Variable
from distcorr.errors import InputError, collect_warnings, warn
from distcorr.products import PRODUCTS
from distcorr.runtime.limits import check_limit
from distcorr.runtime.plan import Tiling
from distcorr.tasks.job import Job
from distcorr.tasks.scenarios import POOL_SIZE, Axis, Scenarios, dimension_names

if TYPE_CHECKING:
    from distcorr.tasks.shocks import Table

T = TypeVar("T")
Cell = tuple[int, ...]
_PROBES = 16  # Values of a long axis that are bound before the run. All of them are validated.
_CHUNK_VALUES = 2**22  # Of all variables together.
#: Keys that are expected to change the result's own coordinates. Others, like market.valuation, are found out.
_SHAPING = (*PRODUCTS, "quotes", POOL_SIZE)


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
    """A table of scenarios, if there is one, is the last of the `axes`, so that it shocks what the others set."""

    job: Job
    axes: Sequence[Axis | Table]
    said: tuple[str, ...] = ()  # Warnings that were given once for the whole job.

    @classmethod
    def of(cls, job: Job, bind: Callable[[Job], Case]) -> Grid:
        scenarios = job.scenarios
        if scenarios is None or not scenarios.varied:
            return cls(job.model_copy(update={"scenarios": None}), [])
        axes: list[Axis | Table] = scenarios.axes
        for axis in axes:
            section = axis.key.partition(".")[0]
            if section not in dict(job) or getattr(job, section) is None:
                raise InputError(f"scenarios: {axis.key} varies [{section}], which the job lacks. Check the spelling.")
        job = job.model_copy(update={"scenarios": Scenarios()})  # The axes say the rest.
        if scenarios.file is not None:
            from distcorr.tasks.shocks import Table

            if any(axis.key == POOL_SIZE for axis in axes):
                raise InputError(f"scenarios: a file shocks one pool, but {POOL_SIZE} varies it. Keep one of the two.")
            first = cls(job, axes)._varied((0,) * len(axes))
            axes.append(Table.of(scenarios.file, first, [axis.key for axis in axes]))
        check_limit("scenarios", math.prod(map(len, axes)), "scenarios")
        grid = cls(job, axes)
        with collect_warnings() as said, contextlib.suppress(InputError):  # `layout` raises it, with its scenario.
            bind(grid._varied((0,) * len(axes)))
        for message in said:
            warn(message)
        return replace(grid, said=tuple(said))

    def rows(self, region: Mapping[str, slice]) -> Table | None:
        """The part of the table that a region of the result needs. An empty region needs none of it."""
        if not self.axes or isinstance(table := self.axes[-1], Axis):
            return None
        return table.part(list(region.values())[-1] if region else slice(0, 0))

    def with_rows(self, rows: Table | None) -> Grid:
        return self if rows is None else replace(self, axes=[*self.axes[:-1], rows])

    def _varied(self, cell: Cell) -> Job:
        job, changes = self.job, dict[str, Any]()
        for axis, at in zip(self.axes, cell, strict=True):
            if changes and not isinstance(axis, Axis):
                job, changes = job.vary(changes), {}
            changes |= axis.changes(job, at)
        return job.vary(changes) if changes else job

    def apply(self, action: Callable[[Job], T], cell: Cell) -> T:
        """Do something with one scenario's job. Errors and warnings say which scenario it was."""
        if not self.axes:
            return action(self.job)
        label = ", ".join(axis.label(at) for axis, at in zip(self.axes, cell, strict=True))[:200]
        try:
            with collect_warnings() as messages:
                outcome = action(self._varied(cell))
        except InputError as error:
            raise InputError(f"In the scenario {label}: {error}") from None
        for message in messages:
            if message not in self.said:
                warn(f"In the scenario {label}: {message}")
        return outcome

    def layout(self, bind: Callable[[Job], Case]) -> Layout:
        """Check the scenarios, and find the result's shape and the dearest scenario's cost."""
        origin = (0,) * len(self.axes)
        first = _Outline.of(self.apply(bind, origin))
        outlines, variables, cost = {origin: first}, dict(first.variables), first.cost
        shaping = []  # The places of the axes along which the result's own coordinates may differ.
        with collect_warnings():  # Each scenario gives its own when it runs.
            for place, axis in enumerate(self.axes):
                shapes, dearest = any(key.startswith(_SHAPING) for key in axis.varied), first.cost
                for cell, case in self._probes(bind, place, every=shapes):
                    variables, dearest = variables | dict(case.variables), max(dearest, case.cost)
                    shapes = shapes or not first.has_coords_of(case)
                    if shapes:
                        outlines[cell] = _Outline.of(case)
                if shapes:
                    shaping.append(place)
                cost *= dearest / first.cost
            ranges = [range(len(axis) if place in shaping else 1) for place, axis in enumerate(self.axes)]
            for cell in itertools.product(*ranges):
                if cell not in outlines:
                    outlines[cell] = _Outline.of(self.apply(bind, cell))
                    variables |= outlines[cell].variables
        dims = dimension_names([axis.key for axis in self.axes], {*variables, *first.coords})
        frame = xr.Dataset(
            coords={dim: axis.coordinate(dim) for dim, axis in zip(dims, self.axes, strict=True)},
            attrs={"main": list(first.main), "scenario_dims": dims},
        )
        frame = _with_coords(frame, outlines, {dims[place]: place for place in shaping})
        led = {name: replace(variable, dims=(*dims, *variable.dims)) for name, variable in variables.items()}
        return Layout(frame, led, tuple(dims), cost)

    def _probes(self, bind: Callable[[Job], Case], place: int, every: bool) -> Iterator[tuple[Cell, Case]]:
        """Validate each later value of one axis, with the other axes at their first, and bind some or `every` one."""
        axis = self.axes[place]
        every = every or not isinstance(axis, Axis) or axis.key.startswith("method.")
        stride = 1 if every else math.ceil(len(axis) / _PROBES)
        for at in range(1, len(axis)):
            cell = tuple(at if each == place else 0 for each in range(len(self.axes)))
            if (len(axis) - 1 - at) % stride:
                self.apply(lambda job: job, cell)
            else:
                yield cell, self.apply(bind, cell)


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

    def has_coords_of(self, case: Case) -> bool:
        """Every row of a table is asked this, and making its outline would take half as long as binding it."""
        theirs = {name: each[1] if isinstance(each, tuple) else each for name, each in case.coords.items()}
        return self.coords.keys() == theirs.keys() and all(
            np.array_equal(self.coords[name].data, values) for name, values in theirs.items()
        )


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
    """The result's shape. `dims` are those of the scenarios, and lead every variable."""

    frame: xr.Dataset
    variables: Mapping[str, Variable]
    dims: tuple[str, ...]
    cost: float  # Rough nanoseconds, at most, for one scenario.

    def tiling(self, scenarios: int) -> Tiling:
        """Chunks of at most this many scenarios, and of bounded size."""
        cells = sum(math.prod(self._shape(name)) for name in self.variables)
        scenarios, chunks = min(scenarios, _CHUNK_VALUES // max(cells, 1)), {}
        for dim in reversed(self.dims):
            size = self.frame.sizes[dim]
            pieces = math.ceil(size / max(scenarios, 1))
            chunks[dim] = math.ceil(size / pieces)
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
