"""Finds the header row of a grid, and so the table in a source."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from distcorr.errors import InputError, listed
from distcorr.readers.format import Format
from distcorr.readers.grid import HEAD_ROWS, Grid, texts_of
from distcorr.readers.headers import Vocabulary, plain
from distcorr.readers.numbers import is_number
from distcorr.readers.sources import read_grid
from distcorr.readers.table import Table


def header_scores(grid: Grid, is_header: Callable[[str], object]) -> list[int]:
    """For each of the first rows, how many different cells of it are known as headers."""
    rows = grid.cells[: grid.header_rows or HEAD_ROWS, :200]
    return [sum(bool(is_header(cell)) for cell in set(row) if isinstance(cell, str) and cell) for row in rows]


def given_header(grid: Grid, format: Format) -> int | None:
    """The index of the header row, where the source or `format` fixes it."""
    if grid.header_rows is not None:
        return grid.header_rows - 1
    if format.header_row is None:
        return None
    if format.header_row not in grid.rows:
        raise InputError(f"{grid.source}, row {format.header_row} is empty. Set format.header_row to the header's row.")
    return int(np.searchsorted(grid.rows, format.header_row))


def find_header(grid: Grid, format: Format, is_header: Callable[[str], object]) -> int | None:
    """The index of the row that is most like a header; None if no row has a known header in it."""
    if (given := given_header(grid, format)) is not None:
        return given
    scores = header_scores(grid, is_header)
    if not any(scores):
        return None
    filled = (grid.cells[: len(scores)] != "").sum(axis=1)
    header = max(range(len(scores)), key=lambda row: (scores[row], filled[row], -row))
    for row in range(header):
        if filled[row] >= max(filled[header], 3) and any(map(is_number, grid.cells[row])):
            raise InputError(
                f"{grid.source}, row {grid.rows[row]} looks like data, but stands above the header in row "
                f"{grid.rows[header]}. Move it, or set format.header_row to the header's row."
            )
    return header


def find_table(
    source: Any, vocabulary: Vocabulary, columns: Mapping[str, str] | None, format: Format
) -> tuple[Grid, int | None]:
    """A source's grid, and the index of its header row."""
    own = {plain(header) for header in (columns or {}).values()}

    def is_header(cell: str) -> object:
        return plain(cell) in own or vocabulary.meaning(cell)

    grid = read_grid(source, format, lambda sheet: max(header_scores(sheet, is_header)))
    if _is_headed_by_title(grid):
        grid = replace(grid.take(slice(1, None)), header_rows=None).without_empty_columns()
    return grid, find_header(grid, format, is_header)


def _is_headed_by_title(grid: Grid) -> bool:
    """Whether pandas took a sheet's title, or an empty row, for the header, and made up the other columns' names."""
    unnamed = sum(str(cell).startswith("Unnamed: ") for cell in grid.cells[0])
    return grid.header_rows == 1 and len(grid) > 2 and unnamed >= max(grid.cells.shape[1] - 1, 2)


def read_table(source: Any, vocabulary: Vocabulary, columns: Mapping[str, str] | None, format: Format) -> Table:
    """The table in a source that must have a header."""
    grid, header = find_table(source, vocabulary, columns, format)
    if header is None:
        raise InputError(
            f"{grid.source}, row {grid.rows[0]}: no header of {vocabulary.what} is found in "
            f"{listed(filter(None, texts_of(grid.cells[0])), 8)}. Add a header row with words such as "
            f"{', '.join(list(vocabulary.words)[:4])}, or map the file's own with columns. "
            "If the columns have run together, set format.delimiter."
        )
    return Table.under(grid, header, format)
