"""The `scenarios` section: a grid of values for other keys of the job, and a table of shocks to them."""

from __future__ import annotations

import datetime
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import xarray as xr
from pydantic import ConfigDict, ValidationInfo, field_validator, model_validator

from distcorr.errors import InputError
from distcorr.readers.format import Format
from distcorr.runtime.limits import check_limit
from distcorr.spec import Spec, locate
from distcorr.tasks.entries import compounded
from distcorr.tasks.job import Job

POOL_SIZE = "portfolio.names"
_FIXED = {"kind", "file", "names", "columns", "format", "from", "curve"}
_CHUNK = 2048  # Rows of a table that are held as text at one time.
_UNITS = {"_bp": "bp", "maturity": "years", "horizon": "years"}


class Scenarios(Spec):
    """Lists of values under keys written "section.key". The keys span a grid, and each adds a dimension.

    `file` is a table or a Zarr store with one row for each scenario, and adds the dimension `scenario`. Its headers
    are keys too: market.rate, portfolio.spread_scale[GM] for one name, portfolio.recovery[sector=Energy] for a group.
    """

    section: ClassVar[str] = "scenarios"
    model_config = ConfigDict(extra="allow")

    format: Format | None = None
    file: xr.Dataset | None = None

    @field_validator("file", mode="before")
    @classmethod
    def _read(cls, source: Any, info: ValidationInfo) -> xr.Dataset | None:
        if source is None or "format" not in info.data:  # Its own fault comes first.
            return None
        if isinstance(source, xr.Dataset) and source.attrs.get("read_as") == "scenarios":
            return source
        return _read_table(locate(source), info.data["format"])

    @model_validator(mode="before")
    @classmethod
    def _open_grid(cls, given: Mapping[str, Any]) -> dict[str, Any]:
        return {key: value if key in cls.model_fields else _values(key, value) for key, value in dotted(given).items()}

    @property
    def axes(self) -> list[Axis]:
        return [Axis(key, values) for key, values in (self.model_extra or {}).items()]

    @property
    def varied(self) -> list[str]:
        """Every key that the grid or the table varies."""
        headers: Any = [] if self.file is None else self.file["key"].values
        return [*(axis.key for axis in self.axes), *(str(header).partition("[")[0] for header in headers)]


def dotted(given: Mapping[str, Any]) -> dict[str, Any]:
    """The section with each key of the grid as "section.key". TOML reads one without quotes as a table."""
    fields: dict[str, Any] = {}
    for key, value in given.items():
        if isinstance(value, Mapping) and key not in Scenarios.model_fields:
            fields |= {f"{key}.{inner}": each for inner, each in value.items()}
        else:
            fields[key] = value
    return fields


def _read_table(source: Any, format: Format | None) -> xr.Dataset:
    """The numbers alone are kept, as `value` (scenario, key)."""
    from distcorr.readers.scenarios import read_scenario_chunks
    from distcorr.readers.sources import mark, source_name

    name, labels, values = source_name(source), [], []
    for frame in read_scenario_chunks(source, _CHUNK, format):
        labels += list(frame.index)
        values.append(frame.to_numpy(dtype=np.float64))
        check_limit("scenarios", len(labels), name)
    coords = {"scenario": np.array(labels, dtype=object), "key": np.array(list(frame.columns), dtype=object)}
    return mark(xr.Dataset({"value": (("scenario", "key"), np.concatenate(values))}, coords), "scenarios", name)


def check_key(key: str) -> None:
    section, _, field = key.partition(".")
    if not field or "." in field or section == "scenarios" or field in _FIXED:
        raise InputError(
            f'scenarios: {key} cannot be varied. Name a numeric key with its section, such as "model.correlation".'
        )


def _values(key: str, given: Any) -> tuple[Any, ...]:
    if key != POOL_SIZE:
        check_key(key)
    if hasattr(given, "shape"):
        given = np.asarray(given)
        given = (given.astype("datetime64[D]") if given.dtype.kind == "M" else given).tolist()
    if isinstance(given, str) or not isinstance(given, Sequence) or not given:
        raise InputError(f"scenarios: {key} needs a list of one or more values, such as [0.1, 0.3].")
    values = tuple(np.asarray(value).tolist() if hasattr(value, "shape") else value for value in given)
    if key == POOL_SIZE and not all(isinstance(value, int) for value in values):
        raise InputError(f"scenarios: {key} can be varied only as a count. Give whole numbers, such as [25, 125].")
    if repeated := [value for value, count in Counter(map(repr, values)).items() if count > 1]:
        raise InputError(f"scenarios: {key} lists {repeated[0]} twice. Give each value once.")
    return values


@dataclass(frozen=True)
class Axis:
    """One key of the grid, and its values."""

    key: str
    values: tuple[Any, ...]

    def __len__(self) -> int:
        return len(self.values)

    @property
    def varied(self) -> tuple[str, ...]:
        return (self.key,)

    def label(self, at: int) -> str:
        return f"{self.key} = {self.values[at]}"

    def changes(self, job: Job, at: int) -> dict[str, Any]:
        return {self.key: compounded(job, self.key, self.values[at])}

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


def dimension_names(keys: Sequence[str], taken: Collection[str]) -> list[str]:
    """Each key's last part, or the whole key where that would collide."""
    short = [key.partition(".")[2] for key in keys]
    return [
        key.replace(".", "_") if name in taken or short.count(name) > 1 else name
        for key, name in zip(keys, short, strict=True)
    ]
