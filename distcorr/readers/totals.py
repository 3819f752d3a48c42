"""Rows that are not data: totals and notes. Leaving one out is always said."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from distcorr.arrays import Array, Floats
from distcorr.errors import InputError, warn
from distcorr.readers.format import Format
from distcorr.readers.grid import Grid
from distcorr.readers.numbers import Figures, is_number

_WORDS = r"(?:grand |sub-? ?)?totals?|sum|summe|gesamt(?:summe)?|totale|totaal|(?:weighted )?average|avg|mean"
_TOTAL = re.compile(rf"\W*(?:{_WORDS})\W*", re.IGNORECASE)
_MENTIONS_TOTAL = re.compile(rf"^\W*(?:{_WORDS})\b|\b(?:{_WORDS})\W*$", re.IGNORECASE)
_WHOLE = re.compile(r"\b(?:all|overall|portfolio|pool|book|aggregate|combined|somme|suma|total\w*)\b", re.IGNORECASE)
_NO_COINCIDENCE = 6  # From this many rows on, another one is not their sum by chance.
_NOTE = re.compile(
    r"#(?!n/?[av]|\d)|\*|//|```|©|[^:]+: |(?:sources?|notes?|generated|exported|printed|page|end of|copyright|as of)\b"
    r"|\(?\d+ (?:rows?|records?)\b",
    re.IGNORECASE,
)


def is_total(cell: Any) -> bool:
    return isinstance(cell, str) and bool(_TOTAL.fullmatch(cell))


def say_total(source: str, row: int) -> None:
    warn(f"{source}, row {row} is a totals row, and is left out. Set format.totals = false if it is data.")


def adds_up(values: Floats, sums: Floats | np.float64) -> Array:
    """Which of a row's numbers are their column's sum, to within rounding."""
    return np.asarray(np.isclose(values, sums, rtol=1e-3, atol=0) & (values != 0))


def refuse_other_totals(body: Grid, format: Format, names: Array, amounts: Floats) -> None:
    """A first or last row that holds the sum of the others may be their total under any name, in any language."""
    for index in (len(names) - 1, 0) if format.totals is not False and len(names) > 2 else ():
        plausible = len(names) > _NO_COINCIDENCE or _WHOLE.search(names[index])
        if plausible and adds_up(amounts[index], np.nansum(np.delete(amounts, index))):
            raise InputError(
                f"{body.source}, row {body.rows[index]}: the notional of '{names[index]}' is the sum of the others. "
                "If that is a totals row, remove it or call it Total. If it is a name, set format.totals = false."
            )


def without_notes(body: Grid) -> Grid:
    """The rows of a table without its comments and footnotes, which hold text and no number."""
    if body.header_rows is not None or body.cells.shape[1] < 2:
        return body
    filled = body.cells != ""
    first = body.cells[np.arange(len(body)), filled.argmax(axis=1)]
    keep = np.ones(len(body), dtype=bool)
    for index, cell in enumerate(first):
        if isinstance(cell, str) and _NOTE.match(cell):
            cells = body.cells[index, filled[index]]
            if len(cells) == 1 or (2 * len(cells) <= filled.shape[1] + 2 and not any(map(is_number, cells))):
                keep[index] = False
                warn(f"{body.source}, row {body.rows[index]} is a note, and is left out: '{cell[:60]}'.")
    return body.take(keep)


def without_totals(body: Grid, format: Format) -> Grid:
    """The rows of a table without its totals. A company may be called Total, so the numbers decide."""
    if format.totals is False or len(body) < 2:
        return body
    filled = body.cells != ""
    labels = [_label(row) for row in body.cells[:, :3]]
    suspects = [index for index, label in enumerate(labels) if _MENTIONS_TOTAL.search(label)]
    if not labels[-1] and not filled[-1, 0] and filled[:-1, 0].all():
        suspects.append(len(body) - 1)
    ordinary = np.ones(len(body), dtype=bool)
    ordinary[suspects] = False
    if not suspects or not ordinary.any():
        return body
    figures = Figures(body.cells)
    readings = [figures.values(mark).reshape(filled.shape) for mark in format.decimal or ".,"]
    keep, start = np.ones(len(body), dtype=bool), 0
    values = max(readings, key=lambda each: int(np.isfinite(each).sum()))
    called_total = np.array([is_total(label) for label in labels])
    for index in suspects:
        others = keep & (np.arange(len(body)) != index) & ~called_total
        sparse = bool((filled[others].all(axis=0) & ~filled[index]).any())
        # A subtotal covers the rows since the last one. A full row that equals the one above it is no subtotal.
        groups = [others, slice(start, index)] if sparse or index - start > 1 else [others]
        fits = max(_fit(each[index], each[group]) for each in readings for group in groups)
        bare = called_total[index]
        closing = bool(labels[index]) and is_total(labels[index].split()[-1])
        no_numbers = not np.isfinite(values[index]).any() and np.isfinite(values[others]).any()
        if (bare and (format.totals or no_numbers)) or (fits == 2 and (closing or sparse)) or (fits and format.totals):
            keep[index], start = False, index + 1
            if format.totals is None:
                say_total(body.source, body.rows[index])
        elif fits == 2 or (
            bare and (fits or (index == len(body) - 1 and (sparse or _stands_out(values[index], values[others]))))
        ):
            raise InputError(
                f"{body.source}, row {body.rows[index]}: '{labels[index]}' may be a totals row or a row of data. "
                "Set format.totals = true to leave it out, or false to keep it."
            )
    return body.take(keep)


def _label(cells: Array) -> str:
    """The first cell that holds words."""
    for cell in cells:
        if isinstance(cell, str) and cell and (cell[0].isalpha() or not is_number(cell)):
            return cell
    return ""


def _fit(row: Floats, others: Floats) -> int:
    """2 if every number of the row sums up its column, 1 if only some are sums, else 0."""
    present = np.isfinite(row) & np.isfinite(others).any(axis=0)
    if not present.any():
        return 0
    row, known, others = row[present], np.isfinite(others[:, present]), np.nan_to_num(others[:, present])
    sums = adds_up(row, others.sum(axis=0))
    means = np.zeros_like(sums)
    for weights in (np.ones(len(others)), *others[:, sums].T[:3]):
        means |= np.isclose(row * (weights @ known), weights @ others, rtol=5e-3, atol=0)
    varied = np.ptp(others, axis=0) > 0
    if (sums | means).all() and (sums.any() or (means & varied).any()):
        return 2
    return int(len(others) > 1 and sums.any())


def _stands_out(row: Floats, others: Floats) -> bool:
    """Whether some number is as large as a total that is out of date would be."""
    others = np.nan_to_num(others)
    return bool(((row > others.max(axis=0)) & (row > 0.7 * others.sum(axis=0)) & (others.sum(axis=0) > 0)).any())
