"""The cells of a file, before anything is known of what they mean."""

from __future__ import annotations

import datetime
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from distcorr.arrays import Array

#: Headers and titles are looked for in this many rows.
HEAD_ROWS = 60


class Percent(float):
    """A number that a spreadsheet shows with a per cent sign. It holds the fraction."""


@dataclass(frozen=True)
class Grid:
    """Cells are trimmed text ("" if empty), or the numbers and dates of a typed file. Empty rows are left out."""

    source: str
    cells: Array
    #: Each row's and each column's number in the file, and how many cells the row was written with.
    rows: Array
    columns: Array
    widths: Array
    #: How many rows are headers, where the kind of source says so.
    header_rows: int | None = None
    delimiter: str | None = None
    encoding: str | None = None
    sheet: str | None = None

    @classmethod
    def of(cls, source: str, numbered: Iterable[tuple[int, Sequence[Any]]], **details: Any) -> Grid:
        """A grid from rows of any length, each with its number."""
        kept = [(number, row) for number, row in numbered if any(cell != "" for cell in row)]
        widths = np.array([len(row) for _, row in kept], dtype=int)
        cells = np.full((len(kept), widths.max(initial=0)), "", dtype=object)
        for index, (_, row) in enumerate(kept):
            cells[index, : len(row)] = row
        rows = np.array([number for number, _ in kept], dtype=int)
        return cls(source, cells, rows, np.arange(1, cells.shape[1] + 1), widths, **details)

    def __len__(self) -> int:
        return len(self.cells)

    def take(self, rows: Any) -> Grid:
        return replace(self, cells=self.cells[rows], rows=self.rows[rows], widths=self.widths[rows])

    def take_columns(self, columns: Any) -> Grid:
        return replace(self, cells=self.cells[:, columns], columns=self.columns[columns])

    def without_empty_columns(self) -> Grid:
        return self.take_columns((self.cells != "").any(axis=0))


def text_of(cell: Any) -> str:
    """A cell as a label: `NA` and `007` stay as typed, and a spreadsheet's 7.0 is `7`."""
    if isinstance(cell, str):
        # Exports write ="007" to keep a spreadsheet from dropping the zeros.
        return (cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell).replace("\xa0", " ")
    if isinstance(cell, datetime.datetime) and cell.time() == datetime.time():
        return cell.date().isoformat()
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)


def texts_of(cells: Iterable[Any]) -> Array:
    return np.array([text_of(cell) for cell in cells], dtype=object)
