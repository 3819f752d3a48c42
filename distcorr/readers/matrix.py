"""Correlation matrices, whole or as one triangle, and factor loadings."""

from __future__ import annotations

import re
from typing import Any, cast

import numpy as np
import xarray as xr

from distcorr.errors import InputError
from distcorr.readers.block import below_titles, counts_from_zero, is_word, read_block
from distcorr.readers.format import Format
from distcorr.readers.grid import text_of
from distcorr.readers.headers import NAME_WORDS, plain, word_of
from distcorr.readers.portfolio import loading_of
from distcorr.readers.sources import is_read, mark
from distcorr.readers.square import read_square
from distcorr.readers.table import Table
from distcorr.readers.units import LOADING


def read_matrix(source: Any, format: Format | None = None) -> xr.DataArray:
    """A square matrix on (name, other), with coordinates if the source has labels."""
    if is_read(source, "matrix", "name", "other"):
        return cast(xr.DataArray, source)
    square = read_square(source, format or Format())
    coords = {} if square.labels is None else {"name": square.labels, "other": square.labels}
    return mark(xr.DataArray(square.values, dims=("name", "other"), coords=coords), "matrix", square.grid.source)


def read_loadings(source: Any, format: Format | None = None) -> xr.DataArray:
    """Loadings on (name, factor), with a `name` coordinate if the source has one."""
    if is_read(source, "loadings", "name", "factor"):
        return cast(xr.DataArray, source)
    format = format or Format()
    grid, headed = below_titles(read_block(source, format, "loadings"), format)
    corner = text_of(grid.cells[0, 0])
    table = Table.under(grid, 0 if headed or not corner or _is_name(corner) else None, format)
    label = _label_column(table)
    factors = [column for column in range(len(table.headers)) if column != label and table.has_numbers(column)]
    if not table.headers[0] and any(table.headers):
        factors = [column for column in factors if column]
    numbered = {column: key for column in factors if (key := loading_of(plain(table.headers[column])))}
    if len(set(numbered.values())) == len(numbered) > 0:
        factors = sorted(numbered, key=lambda column: int(numbered[column].removeprefix("loading_")))
    else:
        factors = _in_series_order(table, factors)
    if not factors:
        raise InputError(f"{table.source} has no column of loadings. Give one column of numbers for each factor.")
    values = table.numbers({f"loading_{at + 1}": (column, LOADING) for at, column in enumerate(factors)})
    for column, loadings in zip(factors, values.values(), strict=True):
        table.require_filled(column, np.isnan(loadings))
    data = xr.DataArray(np.column_stack(list(values.values())), dims=("name", "factor"))
    if label is not None:
        names = table.names(label)
        table.require_distinct(label, names)
        data = data.assign_coords(name=names)
    return mark(data, "loadings", table.source)


def _in_series_order(table: Table, columns: list[int]) -> list[int]:
    """Columns such as PC2 and PC1 by their numbers, if all are of one series; else as they stand."""
    parts = {column: re.fullmatch(r"(\D+)(\d+)", word_of(table.headers[column])) for column in columns}
    series = {column: (each[1], int(each[2])) for column, each in parts.items() if each}
    if len(series) < len(columns) or len({stem for stem, _ in series.values()}) > 1:
        return columns
    return sorted(columns, key=series.__getitem__)


def _is_name(header: str) -> bool:
    return word_of(header) in " ".join(NAME_WORDS).split()


def _label_column(table: Table) -> int | None:
    for words in NAME_WORDS:
        for column, header in enumerate(table.headers):
            if word_of(header) in words.split():
                return column
    first = table.texts(0)
    if not table.headers[0] and any(table.headers):
        return None if counts_from_zero(first) else 0
    if 2 * sum(map(is_word, first)) >= len(first):
        return 0
    if all(map(str.isdecimal, first)) and len(set(first)) == len(first) and max(map(int, first)) > 1:
        raise InputError(
            f"{table.place(0, 0)}: this column may hold names or loadings. Head it 'name', or write 2.0 for 2."
        )
    return None
