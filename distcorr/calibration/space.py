"""Parameters with their bounds, and the unit cube in which a search moves."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from distcorr.arrays import Array, Floats
from distcorr.errors import InputError, suggest

UNLIMITED = (-np.inf, np.inf)


@dataclass(frozen=True)
class Range:
    """Default bounds, and the limits that a user's own must respect.

    The search is even in the value within `knee` of the `origin`, and beyond that in the logarithm of the distance.
    Without a knee it is even throughout.
    """

    low: float
    high: float
    knee: float | None = None
    limits: tuple[float, float] = (0.0, np.inf)
    origin: float = 0.0

    def at(self, value: float) -> Range:
        return dataclasses.replace(self, low=value, high=value)


@dataclass(frozen=True)
class Parameter:
    """One number: `key` alone, or an entry such as `kappa[2]`. A value that the job gives fixes it.

    If the parameter is bounded, or marked as `fitted`, that value is only where the first island starts.
    """

    key: str
    entry: str
    range: Range
    given: float | None = None
    fitted: bool = False

    @property
    def name(self) -> str:
        return f"{self.key}[{self.entry}]" if self.entry else self.key


def entries(key: str, labels: Iterable[object], default: Range, given: Floats | None = None) -> list[Parameter]:
    """One parameter for each label. NaN in `given` leaves an entry free."""
    return [
        Parameter(key, str(label), default, None if given is None or np.isnan(given[at]) else float(given[at]))
        for at, label in enumerate(labels)
    ]


class Space:
    """All of a problem's parameters. Points of the unit cube have a coordinate for each free one."""

    def __init__(self, parameters: Iterable[Parameter], bounds: Mapping[str, tuple[float, float]]) -> None:
        self.parameters = tuple(parameters)
        self.names = np.array([each.name for each in self.parameters], dtype=object)
        known = {_squeezed(word): word for each in self.parameters for word in (each.key, each.name)}
        for name in bounds:
            if _squeezed(name) not in known:
                raise InputError(
                    f"search.bounds: '{name}' is no parameter of this fit. {suggest(name, known.values())}"
                )
        asked = {_squeezed(name): pair for name, pair in bounds.items()}
        self.low, self.high = np.array([_bounds(each, asked) for each in self.parameters]).reshape(-1, 2).T
        self.free: Array = self.low < self.high
        self.size = int(self.free.sum())
        # A knee far beyond the bounds makes the scale linear.
        reach = 1e9 * np.maximum(np.abs(self.low), np.abs(self.high)).clip(1e-300)
        self._knee = np.array([each.range.knee or far for each, far in zip(self.parameters, reach, strict=True)])
        self._origin = np.array([each.range.origin for each in self.parameters])
        self._first = self._stretched(self.low)
        self._width = self._stretched(self.high) - self._first

    def _stretched(self, values: Floats) -> Floats:
        return np.asarray(np.arcsinh((values - self._origin) / self._knee))

    def columns(self, key: str) -> Array:
        """Where a key's entries stand among all parameters."""
        return np.flatnonzero([each.key == key for each in self.parameters])

    def values(self, points: Floats) -> Floats:
        """(..., parameter) every parameter, the fixed ones too, at points of the unit cube."""
        share = np.zeros((*points.shape[:-1], len(self.names)))
        share[..., self.free] = points
        inside = np.clip(self._origin + self._knee * np.sinh(self._first + share * self._width), self.low, self.high)
        return np.asarray(np.where(share <= 0, self.low, np.where(share >= 1, self.high, inside)))

    def typical(self) -> Floats:
        """(1, parameter) an individual inside the bounds. It is off the centre, where even bounds would give 0."""
        return self.values(np.full((1, self.size), 0.4))

    def generation(self, points: Floats) -> xr.DataArray:
        return xr.DataArray(self.values(points), dims=("individual", "parameter"), coords={"parameter": self.names})

    def start(self) -> Floats:
        """(free parameter) the point of the values that the job gives, NaN where it gives none."""
        given = np.array([np.nan if each.given is None else each.given for each in self.parameters])
        return np.clip((self._stretched(given) - self._first)[self.free] / self._width[self.free], 0, 1)


def _squeezed(name: str) -> str:
    return name.replace(" ", "")


def _bounds(parameter: Parameter, asked: Mapping[str, tuple[float, float]]) -> tuple[float, float]:
    default = parameter.range
    # Bounds on a whole key leave alone the entries that are held at a default, such as those off a diagonal.
    held = default.low == default.high and "," in parameter.entry
    pair = asked.get(_squeezed(parameter.name)) or (None if held else asked.get(parameter.key))
    if pair is None:
        given = None if parameter.fitted else parameter.given
        return (default.low, default.high) if given is None else (given, given)
    if pair[0] < default.limits[0] or pair[1] > default.limits[1]:
        raise InputError(
            f"search.bounds: {parameter.name} runs from {pair[0]:g} to {pair[1]:g}. "
            f"Keep it between {default.limits[0]:g} and {default.limits[1]:g}."
        )
    return pair
