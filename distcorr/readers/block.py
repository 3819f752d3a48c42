"""A block of numbers with or without labels along its top and its side, as matrices and loadings are."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any

import pandas as pd
import xarray as xr

from distcorr.arrays import Array
from distcorr.errors import InputError, listed
from distcorr.readers.finding import given_header
from distcorr.readers.format import Format
from distcorr.readers.grid import HEAD_ROWS, Grid, text_of, texts_of
from distcorr.readers.numbers import is_missing, is_number
from distcorr.readers.sources import open_if_zarr, read_grid, source_name

#: How a triangle's first row ends.
_ONE = re.compile(r"1([.,]0*)?|100([.,]0*)? ?%?")


def counts_from_zero(labels: Array) -> bool:
    """Whether these are the labels that pandas or R give to a table that has none."""
    texts = list(texts_of(labels))
    return texts in ([str(at) for at in range(len(texts))], [f"V{at + 1}" for at in range(len(texts))])


def is_word(cell: Any) -> bool:
    return not is_number(cell) and not is_missing(cell)


def read_block(source: Any, format: Format, variable: str) -> Grid:
    """The grid of a source; of an xarray dataset, that of its one two-dimensional variable, or else `variable`."""
    source = open_if_zarr(source)
    name = source_name(source)
    if isinstance(source, xr.Dataset):
        planes = [str(key) for key, values in source.data_vars.items() if values.ndim == 2]
        if variable not in planes and len(planes) != 1:
            raise InputError(f"{name} needs one variable with two dimensions, or one called '{variable}'. Add it.")
        source = source[variable if variable in planes else planes[0]]
    if isinstance(source, xr.DataArray):
        if source.ndim not in (1, 2):
            raise InputError(f"{name} has dimensions {listed(source.dims)}, but needs two. Select along the others.")
        source = source.transpose("name", ...) if "name" in source.dims else source
        labels = [source[dim].values.tolist() if dim in source.coords else None for dim in source.dims]
        index = None if labels[0] is None else pd.Index(labels[0], name="name")
        source = pd.DataFrame(source.values, index=index, columns=labels[1] if source.ndim == 2 else None)
    grid = read_grid(source, format, _likeness)
    return grid if grid.sheet else replace(grid, source=name)


def _likeness(sheet: Grid) -> int:
    return 2 * (sum(any(map(is_number, row[:5])) for row in sheet.without_empty_columns().cells[:HEAD_ROWS]) > 1)


def below_titles(grid: Grid, format: Format) -> tuple[Grid, bool]:
    """The grid from its header or its first numbers on, and whether it surely starts with a header."""
    if (header := given_header(grid, format)) is not None:
        return grid.take(slice(header, None)), True
    filled_cells = grid.cells != ""
    width = int(filled_cells[len(grid) // 2 :].any(axis=0).sum())
    corner = text_of(grid.cells[-1, filled_cells[len(grid) // 2 :].any(axis=0).argmax()])
    # Without labels down the side, a header is as wide as the numbers.
    spare = any(map(is_word, grid.cells[-1])) or corner == "NA" or (corner.isdecimal() and int(corner) > 1)
    header = None
    for row, cells in enumerate(grid.cells[:HEAD_ROWS]):
        filled = cells[filled_cells[row]]
        wide = len(filled) >= max(width - (spare or cells[0] == ""), min(width, 2))
        numeric = any(map(is_number, filled))
        if header is not None and (numeric or not wide):
            break
        # A mistyped number in the first row must not make a header of it.
        fractional = any(is_number(cell) and not text_of(cell).isdecimal() for cell in filled)
        if wide and (not numeric or (not fractional and any(map(is_word, filled[1:])))):
            header = row
        elif numeric and (wide or is_number(filled[0]) or _ONE.fullmatch(text_of(filled[-1]))):
            return grid.take(slice(row, None)).without_empty_columns(), False
    if header is None or not any(map(is_number, grid.cells[header : header + HEAD_ROWS, :5].ravel())):
        raise InputError(f"{grid.source} has no rows of numbers. If its columns run together, set format.delimiter.")
    return grid.take(slice(header, None)).without_empty_columns(), True
