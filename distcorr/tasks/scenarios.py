"""The `scenarios` section: a grid of values for other keys of the job."""

from __future__ import annotations

import datetime
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from pydantic import ConfigDict, model_validator

from distcorr.errors import InputError
from distcorr.spec import Spec

_FIXED = {"kind", "file", "names", "columns", "format", "from", "curve"}
_UNITS = {"_bp": "bp", "maturity": "years", "horizon": "years"}


class Scenarios(Spec):
    """Lists of values under keys written "section.key". The keys span a grid, and each adds a dimension."""

    section: ClassVar[str] = "scenarios"
    model_config = ConfigDict(extra="allow")

    @model_validator(mode="before")
    @classmethod
    def _open_grid(cls, given: Mapping[str, Any]) -> dict[str, Any]:
        fields: dict[str, Any] = {}
        for key, value in given.items():
            if key in cls.model_fields:
                fields[key] = value
            elif isinstance(value, Mapping):  # TOML reads model.correlation without quotes as a table.
                fields |= {f"{key}.{inner}": _values(f"{key}.{inner}", each) for inner, each in value.items()}
            else:
                fields[key] = _values(key, value)
        return fields

    @property
    def axes(self) -> list[Axis]:
        return [Axis(key, values) for key, values in (self.model_extra or {}).items()]


def _values(key: str, given: Any) -> tuple[Any, ...]:
    section, _, field = key.partition(".")
    if not field or "." in field or section == "scenarios" or field in _FIXED:
        raise InputError(
            f'scenarios: {key} cannot be varied. Name a numeric key with its section, such as "model.correlation".'
        )
    if hasattr(given, "shape"):
        given = np.asarray(given)
        given = (given.astype("datetime64[D]") if given.dtype.kind == "M" else given).tolist()
    if isinstance(given, str) or not isinstance(given, Sequence) or not given:
        raise InputError(f"scenarios: {key} needs a list of one or more values, such as [0.1, 0.3].")
    values = tuple(np.asarray(value).tolist() if hasattr(value, "shape") else value for value in given)
    if repeated := [value for value, count in Counter(map(repr, values)).items() if count > 1]:
        raise InputError(f"scenarios: {key} lists {repeated[0]} twice. Give each value once.")
    return values


@dataclass(frozen=True)
class Axis:
    key: str
    values: tuple[Any, ...]

    def coordinate(self, dim: str) -> tuple[str, Any, dict[str, str]]:
        """The values themselves, or their positions where each is a list."""
        attrs = {"long_name": self.key}
        if all(isinstance(value, datetime.date) for value in self.values):
            return dim, np.array(self.values, dtype="datetime64[ns]"), attrs
        if all(isinstance(value, str) for value in self.values):
            return dim, np.array(self.values, dtype=object), attrs
        if all(isinstance(value, int | float) for value in self.values):
            units = next((units for ending, units in _UNITS.items() if self.key.endswith(ending)), "1")
            return dim, np.array(self.values), attrs | {"units": units}
        return dim, np.arange(len(self.values)), {"long_name": f"position in the list of {self.key}", "units": "1"}


def dimension_names(axes: Sequence[Axis], taken: Collection[str]) -> list[str]:
    """Each key's last part, or the whole key where that would collide."""
    short = [axis.key.partition(".")[2] for axis in axes]
    return [
        axis.key.replace(".", "_") if name in taken or short.count(name) > 1 else name
        for axis, name in zip(axes, short, strict=True)
    ]
