"""Tables as plain text: never wrapped, and the same in a terminal, a pipe and a log."""

from __future__ import annotations

from collections.abc import Sequence

from rich.cells import cell_len

from distcorr.report.numbers import count
from distcorr.report.tables import Column, Table


def as_text(table: Table) -> str:
    rows = ["  ".join(cells).rstrip() for cells in zip(*map(_lines, table.columns), strict=True)]
    title = [table.title] if table.title else []
    rest = [f"... and {count(table.left_off, 'more row')}"] if table.left_off else []
    return "\n".join([*title, *rows, *rest])


def _lines(column: Column) -> list[str]:
    cells = column.cells
    if column.errors is not None:
        errors = _padded([error and f" ± {error}" for error in column.errors], left=True)
        cells = [cell + error for cell, error in zip(cells, errors, strict=True)]
    heading, *cells = _padded([column.heading, *cells], left=column.text)
    return [heading, "-" * cell_len(heading), *cells]


def _padded(cells: Sequence[str], left: bool) -> list[str]:
    width = max(map(cell_len, cells), default=0)
    gaps = [" " * (width - cell_len(cell)) for cell in cells]
    return [cell + gap if left else gap + cell for cell, gap in zip(cells, gaps, strict=True)]
