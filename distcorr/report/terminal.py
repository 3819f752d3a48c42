"""Tables as plain text, in which no name can be taken for markup."""

from __future__ import annotations

from collections.abc import Sequence

from rich.cells import cell_len

from distcorr.report.numbers import count
from distcorr.report.tables import Column, Table

_GAP = "  "


def as_text(table: Table, width: int | None = None) -> str:
    """Where a table with label columns is wider than `width`, its other columns go in bands below each other."""
    columns = [_lines(column) for column in table.columns]
    labels = columns[: table.labels]
    bands = [labels]
    for column in columns[table.labels :]:
        needed = cell_len(_GAP.join(lines[0] for lines in (*bands[-1], column)))
        if width and labels and needed > width and len(bands[-1]) > len(labels):
            bands.append(labels)
        bands[-1] = [*bands[-1], column]
    body = "\n\n".join("\n".join(_GAP.join(cells).rstrip() for cells in zip(*band, strict=True)) for band in bands)
    rest = f"... and {count(table.left_off, 'more row')}" if table.left_off else ""
    return "\n".join(filter(None, [table.title, body, rest]))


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
