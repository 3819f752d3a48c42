"""A scenario table: each row changes some keys of the job, for the whole pool, a group of names or one name."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from distcorr.arrays import Array, Floats
from distcorr.errors import InputError, listed, suggest
from distcorr.market.columns import Columns, kind_of, tenor_months
from distcorr.products.risk import header_of
from distcorr.readers.dates import tenor_label
from distcorr.tasks.entries import PER_NAME, RELATIVE, columns_of, compound, with_entry
from distcorr.tasks.job import Job
from distcorr.tasks.scenarios import check_key

_HEADER = re.compile(r"([^\[]+)(?:\[(.+)\])?")
_ENTRY = re.compile(r"\s*\d+\s*(,\s*\d+\s*)*")


@dataclass(frozen=True)
class _Shock:
    """One column of the table. It reaches some `names`, one `entry` of an array, or else the whole key."""

    column: int
    names: Array | None = None
    entry: tuple[int, ...] | None = None

    @property
    def reach(self) -> float:
        """How many names it sets. The whole key is the widest, and one entry the narrowest."""
        return 0 if self.entry else np.inf if self.names is None else self.names.size


@dataclass(frozen=True)
class Table:
    """An axis of scenarios. It holds the rows from `first` on, so that a worker gets only those of its block."""

    source: str
    shocks: Mapping[str, tuple[_Shock, ...]]  # For each key, from the widest to the narrowest.
    labels: Array
    values: Floats  # (row, column), NaN where a row leaves a key alone
    first: int = 0
    key = "scenarios.scenario"

    @classmethod
    def of(cls, table: xr.Dataset, job: Job, grid_keys: list[str]) -> Table:
        source, shocks = str(table.attrs.get("source", "scenarios.file")), dict[str, list[_Shock]]()
        places = {name: at for at, name in enumerate(columns_of(job).names)}
        for column, header in enumerate(table["key"].values):
            try:
                key, shock = _parse(str(header), column, job, places)
                if key in grid_keys and key not in RELATIVE and shock.reach == np.inf:
                    raise InputError(f"the grid of scenarios sets {key} too. Keep one of the two.")
            except InputError as error:
                raise InputError(f"{source}, column {header}: {error}") from None
            shocks.setdefault(key, []).append(shock)
        ordered = {key: tuple(sorted(each, key=lambda shock: -shock.reach)) for key, each in shocks.items()}
        return cls(source, ordered, table["scenario"].values, table["value"].values)

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def varied(self) -> tuple[str, ...]:
        return tuple(self.shocks)

    def part(self, rows: slice) -> Table:
        return replace(self, labels=self.labels[rows].copy(), values=self.values[rows].copy(), first=rows.start)

    def coordinate(self, dim: str) -> tuple[str, Any, dict[str, str]]:
        return dim, np.asarray(self.labels, dtype=object), {"long_name": "scenario", "units": "1"}

    def label(self, at: int) -> str:
        return f"'{self.labels[at - self.first]}' of {self.source}"

    def changes(self, job: Job, at: int) -> dict[str, Any]:
        row, changes = self.values[at - self.first].tolist(), {}
        for key, shocks in self.shocks.items():
            if given := [(shock, row[shock.column]) for shock in shocks if not math.isnan(row[shock.column])]:
                changes[key] = _shocked(job, key, given)
        return changes


def _shocked(job: Job, key: str, given: list[tuple[_Shock, float]]) -> Any:
    """A key's new value, from the shocks that one row gives it, the widest first, each with its number."""
    section, _, field = key.partition(".")
    (widest, widest_number), narrowest = given[0], given[-1][0]
    if key == "market.rate_shift_bp":
        return compound(key, job.market.rate_shift_bp, widest_number)
    whole = widest_number if widest.reach == np.inf else None
    if key not in RELATIVE and whole is not None and len(given) == 1:
        return whole
    if narrowest.entry:
        value = getattr(getattr(job, section), field)
        value = value if whole is None else np.full(np.shape(value), whole)
        for shock, number in given:
            value = with_entry(field, value, shock.entry, number) if shock.entry else value
        return value
    values = _per_name(job, key)
    for shock, number in given:
        names = slice(None) if shock.names is None else shock.names
        values[names] = compound(key, values[names], number) if key in RELATIVE else number
    return values if section == "portfolio" else xr.DataArray(values, {"name": columns_of(job).names}, "name")


def _per_name(job: Job, key: str) -> Floats:
    """(name) a copy of the job's own values."""
    section, _, field = key.partition(".")
    if section == "portfolio":
        return columns_of(job).get(field)
    return np.array(job.need("model").per_name(field, job.need("portfolio").pool(job.market)))


def _parse(header: str, column: int, job: Job, places: Mapping[str, int]) -> tuple[str, _Shock]:
    parts = _HEADER.fullmatch(header)
    key, selector = (parts[1], parts[2]) if parts else (header, None)
    check_key(key)
    section, _, field = key.partition(".")
    if dict(job).get(section) is None:
        raise InputError(f"the job has no [{section}] section. Check the spelling.")
    if section == "portfolio" and (months := tenor_months(field.upper())):
        field = tenor_label(months)
    key, known = f"{section}.{field}", type(getattr(job, section)).model_fields
    if field not in known and (section != "portfolio" or kind_of(field) == field):
        raise InputError(f"unknown key. {suggest(field, known)}")
    if selector is None:
        return key, _Shock(column)
    if section == "portfolio" or (section == "model" and field in PER_NAME):
        columns = columns_of(job)
        if (empty := np.isnan(_per_name(job, key))).any():
            raise InputError(
                f"the portfolio gives no {field} for {listed(columns.names[empty])}, so it cannot be set name by name. "
                "Fill that column in, or shock portfolio.spread_scale or portfolio.spread_shift_bp."
            )
        return key, _Shock(column, names=_selected(selector, columns, places))
    shape = np.shape(getattr(getattr(job, section), field))
    entry = tuple(int(each) - 1 for each in selector.split(",")) if _ENTRY.fullmatch(selector) else ()
    if not shape:
        raise InputError(f"{key} is no list or matrix in this job. Remove the brackets.")
    if len(entry) != len(shape) or not all(0 <= at < size for at, size in zip(entry, shape, strict=True)):
        first, last = ",".join("1" * len(shape)), ",".join(map(str, shape))
        raise InputError(f"{key} has no such entry. Its entries run from [{first}] to [{last}].")
    return key, _Shock(column, entry=entry)


def _selected(selector: str, columns: Columns, places: Mapping[str, int]) -> Array:
    """The places of one name, or of the group written column=value."""
    if selector.strip() in places:
        return np.array([places[selector.strip()]])
    column, equals, value = (part.strip() for part in selector.partition("="))
    if not equals:
        raise InputError(
            f"'{selector}' is not in the portfolio. {suggest(selector, places)} A group is written [sector=Energy]."
        )
    cells = columns.labels[header_of(column, list(columns.labels), "the group")].astype(str)
    if not (cells == value).any():
        raise InputError(f"no name has the {column} '{value}'. {suggest(value, np.unique(cells).tolist())}")
    return np.flatnonzero(cells == value)
