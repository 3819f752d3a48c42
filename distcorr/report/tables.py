"""Results as tables of text, which the terminal and the page both lay out."""

from __future__ import annotations

import math
import shlex
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from distcorr.report.numbers import label, number, with_error
from distcorr.report.ranks import ranked, ranked_dim
from distcorr.report.text import printable
from distcorr.report.variables import (
    STDERR,
    by_dimensions,
    dim_words,
    dims_of,
    labels_of,
    scenario_dims,
    side_coordinates,
    with_errors,
    with_own_labels,
)

PATH_ROWS = 10  # Single paths say little, so a table of them is shorter than the others.
_WIDEST = 7  # A lone variable's last dimension runs across the table if it has at most this many labels.
_IN_LABEL = ("attachment", "detachment")  # A tranche's label spells these already.


@dataclass(frozen=True)
class Column:
    """Printable cells under a heading. A column of `text` is set to the left, one of numbers to the right."""

    heading: str
    cells: Sequence[str]
    errors: Sequence[str] | None = None
    text: bool = False


@dataclass(frozen=True)
class Table:
    """Columns of equal length, the first `labels` of which name the rows.

    `left_off` counts the rows of the named `variables` that were cut.
    """

    title: str
    columns: Sequence[Column]
    left_off: int = 0
    variables: Sequence[str] = ()
    labels: int = 0

    @classmethod
    def of_text(cls, title: str, headings: Sequence[str], rows: Iterable[Sequence[object]], left_off: int = 0) -> Table:
        cells = [[label(cell) for cell in row] for row in rows]
        columns = [Column(printable(name), [row[at] for row in cells], text=True) for at, name in enumerate(headings)]
        return cls(printable(title), columns, left_off)


def result_tables(result: xr.Dataset, names: Iterable[str], most: int, most_of_paths: int = PATH_ROWS) -> list[Table]:
    """One table for each set of dimensions among the variables. Only the first `most` rows of each are read."""
    groups = by_dimensions(result, names).items()
    return [_table(result, dims, group, most_of_paths if "path" in dims else most) for dims, group in groups]


def csv_pointer(store: str, names: Iterable[str]) -> str:
    """Where to find the rows that a table left off."""
    chosen = (word for name in names for word in ("-v", name))
    return f"For every row: {shlex.join(['distcorr', 'show', store, '--format', 'csv', *chosen])}"


def describe(data: xr.DataArray) -> str:
    """A variable's long name and units."""
    words, units = str(data.attrs.get("long_name", data.name)), data.attrs.get("units", "1")
    return printable(words if units in ("1", "") else f"{words} ({units})")


def _table(result: xr.Dataset, dims: tuple[str, ...], names: list[str], most: int) -> Table:
    part = with_own_labels(result[with_errors(result, names)])
    if not dims:
        return _scalars(part.compute(), names)
    part, dims, order = _extremes_first(part, dims, names, most)
    labels_vary = any(each.ndim > 1 and dims[-1] in each.dims for each in part.coords.values())
    across = len(names) == 1 and len(dims) > 1 and part.sizes[dims[-1]] <= _WIDEST and not labels_vary
    down = dims[:-1] if across else dims
    shape = [part.sizes[dim] for dim in down]
    total = math.prod(shape)
    rows = min(total, most)
    # Only those entries of each dimension that the first rows reach are computed.
    needed = {dim: slice(-(-rows // max(math.prod(shape[at + 1 :]), 1))) for at, dim in enumerate(down)}
    part = part.isel(needed).compute()
    columns = _label_columns(part, down, rows)
    labels = len(columns)
    if across:
        unit = f"{printable(dims[-1])} " * (part[dims[-1]].dtype.kind in "fiu")  # A bare number would pass for a value.
        headings = [unit + label(each) for each in part[dims[-1]].values]
        columns += [_values(part.isel({dims[-1]: at}), names[0], text, rows) for at, text in enumerate(headings)]
        title = f"{printable(names[0])}: {describe(part[names[0]])}" + f", by {printable(dims[-1])}" * (not unit)
    else:
        columns += [_values(part, name, printable(name), rows) for name in names]
        title = "\n".join(f"{printable(name)}: {describe(part[name])}" for name in names)
    return Table(title + order, columns, total - rows, names, labels)


def _extremes_first(
    part: xr.Dataset, dims: tuple[str, ...], names: list[str], most: int
) -> tuple[xr.Dataset, tuple[str, ...], str]:
    """Contributions and the like run down the table, and where it may be cut the largest lead. The text says so."""
    for name in names:
        if dim := ranked_dim(part[name]):
            part = part.transpose(*(each for each in scenario_dims(part) if each != dim), dim, ...)
            if part[name].size <= most:
                return part, dims_of(part[name]), ""
            order, word = ranked(part[name], dim)
            part = part.isel({dim: order})
            return part, dims_of(part[name]), f"\nThe {word} {printable(name)} comes first."
    return part, dims, ""


def _scalars(part: xr.Dataset, names: list[str]) -> Table:
    values = [_values(part, name, "", 1) for name in names]
    errors = [each.errors[0] if each.errors else "" for each in values]
    columns = [
        Column("variable", [printable(name) for name in names], text=True),
        Column("value", [each.cells[0] for each in values], errors if any(errors) else None),
        Column("meaning", [describe(part[name]) for name in names], text=True),
    ]
    return Table("", columns, variables=names)


def _label_columns(part: xr.Dataset, dims: Sequence[str], rows: int) -> list[Column]:
    shape = [max(part.sizes[dim], 1) for dim in dims]
    positions = dict(zip(dims, np.unravel_index(np.arange(rows), shape), strict=True))

    def column(heading: str, labels: xr.DataArray) -> Column:
        values = labels.values[tuple(positions[dim] for dim in dims_of(labels))]
        return Column(printable(heading), [label(each, 7) for each in values], text=labels.dtype.kind not in "fiu")

    columns = []
    for dim in dims:
        own = labels_of(part, dim)
        columns.append(column(dim_words(part, dim) if own.name == dim else dim, own))
        beside = (name for name in side_coordinates(part, dim) if name not in (own.name, *_IN_LABEL))
        columns += [column(name, part[name]) for name in beside]
    return columns


def _values(part: xr.Dataset, name: str, heading: str, rows: int) -> Column:
    values = part[name].values.ravel()[:rows]
    if values.dtype.kind != "f":
        return Column(heading, [label(each) for each in values], text=values.dtype.kind not in "iu")
    if name + STDERR not in part:
        return Column(heading, [number(each) for each in values.tolist()])
    errors = part[name + STDERR].values.ravel()[:rows]
    pairs = [with_error(value, error) for value, error in zip(values.tolist(), errors.tolist(), strict=True)]
    return Column(heading, [value for value, _ in pairs], [error for _, error in pairs])
