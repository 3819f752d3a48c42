"""Where a square matrix lies in its file: its labels, its triangle and its unit."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from distcorr.arrays import Array, Floats
from distcorr.errors import InputError, listed
from distcorr.readers.block import below_titles, counts_from_zero, is_word, read_block
from distcorr.readers.format import Format
from distcorr.readers.grid import Grid, texts_of
from distcorr.readers.numbers import NumberReader, is_number
from distcorr.readers.table import Table
from distcorr.readers.totals import is_total, without_notes, without_totals
from distcorr.readers.units import PER_ONE, rescale


@dataclass(frozen=True)
class Square:
    """A matrix, and all that it takes to write another in its place."""

    values: Floats
    labels: Array | None
    grid: Grid
    decimal: str
    #: How many of the file's unit make one, for a bare number.
    per_one: float
    #: For each number in the file: its (row, column) in the matrix and in the grid, and its `Figures.per_one`.
    entries: tuple[Array, Array]
    cells: tuple[Array, Array]
    suffixes: Floats


def read_square(source: Any, format: Format) -> Square:
    grid = read_block(source, format, "correlation")
    block, top, side = _split_labels(*below_titles(grid, format), format)
    size = len(block)
    reader = NumberReader.of(grid, format, list)
    table = Table(block, [""] * block.cells.shape[1] if top is None else list(top), format, reader, grid.cells[:0])
    written, suffixes = reader.read(block.cells, lambda row, column: table.place(column, row))
    if written.shape[1] not in ((size, size - 1) if side is not None else (size,)):
        raise InputError(
            f"{grid.source}: the matrix has {size} rows and {written.shape[1]} columns of numbers, from row "
            f"{grid.rows[-max(size, 1)]} on. It must be square: add what is missing, "
            "or set format.header_row or format.delimiter."
        )
    labels, order = _match_labels(table, top, side)
    rows, columns = np.nonzero(~np.isnan(written))
    entries = rows, order[columns]
    counts = np.bincount(rows, minlength=size)
    if size > 1 and (counts == size - np.arange(size)).all() and (columns < counts[rows]).all():
        entries = rows, columns + rows  # An upper triangle, pushed to the left.
    written, suffixes = written[rows, columns], suffixes[rows, columns]
    per_one = _unit(table, written[(entries[0] == entries[1]) & (suffixes == 0)])
    values = np.full((size, size), np.nan)
    values[entries] = rescale(written, np.where(suffixes == 0, per_one, suffixes), 1.0)
    cells = np.searchsorted(grid.columns, block.columns)[columns]
    at_rows = np.searchsorted(grid.rows, block.rows)
    values = _complete(values, table, order)
    return Square(values, labels, grid, reader.mark or ".", per_one, entries, (at_rows[rows], cells), suffixes)


def _split_labels(grid: Grid, headed: bool, format: Format) -> tuple[Grid, Array | None, Array | None]:
    """The block of numbers, and the labels along its top and its side."""
    grid = without_notes(grid).without_empty_columns()
    if is_total(grid.cells[-1, 0]) and not any(map(is_total, grid.cells[0])):
        head = grid.take(slice(int(headed)))
        body = without_totals(grid.take(slice(int(headed), None)), format)
        grid = grid.take(np.isin(grid.rows, [*head.rows, *body.rows]))
    grid = _without_remarks(grid) if headed else grid
    (height, width), first_row, first_column = grid.cells.shape, texts_of(grid.cells[0]), texts_of(grid.cells[:, 0])
    if not headed and height > 1:  # Labels may be numbers.
        mirrored = sorted(first_row[1:]) == sorted(first_column[1:]) and _are_codes(first_row[1:])
        cornered = (not first_row[0] and _are_codes(first_row[1:])) or (is_word(first_row[0]) and mirrored)
        headed = cornered or (height == width + 1 and _are_codes(first_row))
    block = grid.take(slice(int(headed), None))
    side = first_column[int(headed) :]
    mostly_words = 2 * sum(map(is_word, side)) > len(side)
    labelled = mostly_words or (
        width == len(block) + 1 and len(set(side)) == len(side) and (headed or _are_codes(side))
    )
    if not labelled:
        return block, first_row if headed else None, None
    # R leaves out the corner, so that the header is one cell short.
    top = first_row[:-1] if first_row[0] and not first_row[-1] else first_row[1:]
    return block.take_columns(slice(1, None)), top if headed else None, side


def _without_remarks(grid: Grid) -> Grid:
    """Where there are columns to spare, the one with the names comes first and other columns of text go."""
    if grid.cells.shape[1] < len(grid) or len(grid) < 2:
        return grid
    top = {text.casefold() for text in texts_of(grid.cells[0])}
    texts = [at for at, cells in enumerate(grid.cells[1:].T) if not any(map(is_number, cells[cells != ""]))]
    labels = [at for at in texts if {text.casefold() for text in texts_of(grid.cells[1:, at])} <= top - {""}]
    numeric = [at for at in range(grid.cells.shape[1]) if at not in texts]
    return grid.take_columns([labels[0], *numeric]) if labels and len(numeric) == len(grid) - 1 else grid


def _are_codes(texts: Array) -> bool:
    return len(set(texts)) == len(texts) and all(text.isdecimal() or is_word(text) or text == "NA" for text in texts)


def _match_labels(table: Table, top: Array | None, side: Array | None) -> tuple[Array | None, Array]:
    """The names in the order of the rows, and the place among them of each column."""
    order = np.arange(len(table.body))
    if top is not None and counts_from_zero(top):
        counted = side is not None and (counts_from_zero(side) or list(side) == [str(at + 1) for at in order])
        top, side = None, None if counted else side
    if side is not None and top is None and counts_from_zero(side):
        side = None
    for labels, where in ((top, "column"), (side, "row")):
        places = table.body.columns if where == "column" else table.body.rows
        seen: dict[str, int] = {}
        for label, place in zip([] if labels is None else labels, places, strict=False):
            if not label or seen.setdefault(label, place) != place:
                cause = f"'{label}' is a duplicate of {where} {seen[label]}" if label else "the label is empty"
                raise InputError(f"{table.source}, {where} {place}: {cause}. Give each {where} a name of its own.")
    if top is None or side is None:
        return side if top is None else top, order
    spelling = {label.casefold(): label for label in side}
    if len(spelling) == len(side):
        top = np.array([spelling.get(label.casefold(), label) for label in top], dtype=object)
    position = {label: at for at, label in enumerate(side)}
    if sorted(top) != sorted(side):
        raise InputError(
            f"{table.source}: the columns {listed(repr(x) for x in top if x not in position) or '(none)'} and the rows "
            f"{listed(map(repr, sorted(set(side) - set(top)))) or '(none)'} have no partner. "
            "Give rows and columns the same names."
        )
    return side, np.array([position[label] for label in top])


def _unit(table: Table, bare_diagonal: Floats) -> float:
    units = table.format.units
    if isinstance(units, dict):
        if len(units) != 1:
            raise InputError(f'{table.source}: a matrix has one unit. Write it as format.units = "percent".')
        (units,) = units.values()
    if units is None and bare_diagonal.size and (bare_diagonal == 100).all():
        raise InputError(
            f"{table.place(0, 0)}: the diagonal is 100, which looks like per cent. "
            'Write fractions, or set format.units = "percent".'
        )
    return PER_ONE[units or "fraction"]


def _complete(values: Floats, table: Table, order: Array) -> Floats:
    """Mirror a triangle. A gap anywhere else is a mistake."""
    gaps, diagonal = np.isnan(values), np.eye(len(values), dtype=bool)
    if gaps[diagonal].all():
        values[diagonal], gaps[diagonal] = 1.0, False
    above = np.triu(~diagonal)
    in_file_order = above[np.ix_(np.argsort(order), np.argsort(order))]
    for half in (above, above.T, in_file_order, in_file_order.T):
        if gaps[half].all():
            values, gaps = np.where(half, values.T, values), gaps & ~half
            break
    if gaps.any():
        row, column = np.argwhere(gaps)[0]
        column = min(int(np.argsort(order)[column]), len(table.headers) - 1)
        raise InputError(
            f"{table.place(column, row)} is empty, or missing. Fill in the whole matrix, or exactly one triangle."
        )
    return values
