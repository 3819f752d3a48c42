"""A run's inputs, and how they differ from another run's."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from distcorr.arrays import Array
from distcorr.report.alignment import Match, differ, match
from distcorr.report.numbers import LISTED
from distcorr.report.variables import dims_of
from distcorr.runtime.plan import Record

ROW = "row"  # The coordinate that says where an entry stood in its file.
_ORIGIN = ("source", "read_as")  # Attributes that say where a table came from, and not what it holds.


@dataclass(frozen=True)
class KeyChange:
    """A job key whose value changed. None stands for a key that a run lacks."""

    key: str
    before: Any
    after: Any


@dataclass(frozen=True)
class CellChange:
    at: dict[str, str]
    column: str
    before: Any
    after: Any


@dataclass(frozen=True)
class TableChange:
    """Labels and columns `added` and `dropped`, by dimension; and the largest of the `changed_cells`."""

    key: str
    added: dict[str, list[str]]
    dropped: dict[str, list[str]]
    reordered: list[str]
    changed: dict[str, list[str]]
    changed_cells: int
    largest: list[CellChange]


def job_keys(record: Record) -> dict[str, Any]:
    """The job by dotted key. A key that holds a table gives the file's name, or else the table's shape."""
    return dict(sorted(_keys(record.job, "", record.inputs).items(), key=lambda item: item[0] != "task"))


def _keys(value: Any, place: str, inputs: Mapping[str, xr.Dataset]) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        return {place: value}
    if value.keys() == {"input", "form"}:
        table = inputs[value["input"]]
        return {place: table.attrs.get("source") or f"an array of {shape_of(table)}"}
    parts = (_keys(each, f"{place}.{key}".lstrip("."), inputs) for key, each in value.items())
    return {key: each for part in parts for key, each in part.items()}


def shape_of(table: xr.Dataset) -> str:
    return " by ".join(f"{size:,}" for size in table.sizes.values()) or "1"


def changed_keys(before: Mapping[str, Any], after: Mapping[str, Any]) -> list[KeyChange]:
    keys = dict.fromkeys([*after, *before])
    return [change for key in keys for change in _key_changes(key, before.get(key), after.get(key))]


def _key_changes(key: str, before: Any, after: Any) -> Iterator[KeyChange]:
    """A list too long to read, such as a spread for each name, is compared entry by entry."""
    if isinstance(before, list) and isinstance(after, list) and len(before) == len(after) > LISTED:
        for at, pair in enumerate(zip(before, after, strict=True)):
            yield from _key_changes(f"{key}[{at}]", *pair)
    elif before != after:
        yield KeyChange(key, before, after)


def changed_tables(before: Record, after: Record, most: int) -> list[TableChange]:
    """Changes to the tables that both runs have. Any other table shows as a changed key."""
    common = [key for key in after.inputs if key in before.inputs]
    changes = (_table_change(key, _whole(before.inputs[key]), _whole(after.inputs[key]), most) for key in common)
    return [each for each in changes if each.added or each.dropped or each.reordered or each.changed_cells]


def _whole(table: xr.Dataset) -> xr.Dataset:
    """The table with its attributes, such as the date of its quotes, as columns of one cell."""
    return table.assign(
        {key: str(value) for key, value in table.attrs.items() if key not in (*_ORIGIN, *table.variables, *table.dims)}
    )


def _columns(table: xr.Dataset) -> list[tuple[str, tuple[str, ...]]]:
    names = [str(name) for name in table.variables if name not in table.dims and name != ROW]
    return [(name, dims_of(table[name])) for name in names]


def _table_change(key: str, before: xr.Dataset, after: xr.Dataset, most: int) -> TableChange:
    matches = {str(dim): match(before, after, str(dim)) for dim in after.dims if dim in before.dims}
    old, new = _columns(before), _columns(after)
    added = {dim: each.added for dim, each in matches.items()}
    dropped = {dim: each.dropped for dim, each in matches.items()}
    added["column"] = [name for name, dims in new if (name, dims) not in old]
    dropped["column"] = [name for name, dims in old if (name, dims) not in new]
    touched = {dim: np.zeros(len(each), dtype=bool) for dim, each in matches.items()}
    cells, ranked = 0, []
    for name, dims in (column for column in new if column in old):
        axes = {dim: matches[dim] for dim in dims}
        were = before[name].isel({dim: each.before for dim, each in axes.items()}).values
        are = after[name].isel({dim: each.after for dim, each in axes.items()}).values
        changed = differ(were, are)
        cells += int(changed.sum())
        for axis, dim in enumerate(dims):
            touched[dim] |= changed.any(axis=tuple(other for other in range(len(dims)) if other != axis))
        ranked += _largest(name, were.ravel(), are.ravel(), np.flatnonzero(changed), axes, most)
    return TableChange(
        key,
        added={dim: labels for dim, labels in added.items() if labels},
        dropped={dim: labels for dim, labels in dropped.items() if labels},
        reordered=[dim for dim, each in matches.items() if each.reordered],
        changed={
            dim: [matches[dim].label(at) for at in np.flatnonzero(on).tolist()]
            for dim, on in touched.items()
            if on.any()
        },
        changed_cells=cells,
        largest=[change for _, change in sorted(ranked, key=lambda pair: -pair[0])[:most]],
    )


def _largest(
    column: str, before: Array, after: Array, changed: Array, axes: Mapping[str, Match], most: int
) -> list[tuple[float, CellChange]]:
    """The cells that changed most for their size. A change of text, or to or from a blank, counts as large."""
    sizes = np.ones(len(changed))
    if before.dtype.kind in "fiu" and after.dtype.kind in "fiu":
        were, are = before[changed], after[changed]
        with np.errstate(invalid="ignore"):
            sizes = np.nan_to_num(abs(are - were) / np.maximum(abs(were), abs(are)), nan=1.0)
    shape = [len(each) for each in axes.values()]
    found = []
    for rank in np.argsort(-sizes, kind="stable")[:most]:
        cell = changed[rank]
        at = {dim: axes[dim].label(int(index)) for dim, index in zip(axes, np.unravel_index(cell, shape), strict=True)}
        found.append((float(sizes[rank]), CellChange(at, column, before[cell], after[cell])))
    return found
