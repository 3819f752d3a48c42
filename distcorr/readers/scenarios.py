"""Scenario tables, a chunk at a time: one row for each scenario, one column for each key that it sets."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from distcorr.arrays import Array
from distcorr.errors import InputError, listed, warn
from distcorr.readers.dates import tenor_years
from distcorr.readers.finding import find_header, header_scores
from distcorr.readers.format import Format
from distcorr.readers.grid import Grid, texts_of
from distcorr.readers.headers import word_of
from distcorr.readers.numbers import NumberReader
from distcorr.readers.sources import read_grids
from distcorr.readers.table import Table, check_widths
from distcorr.readers.totals import adds_up, is_total, say_total, without_notes
from distcorr.readers.units import Measure

_KEY = re.compile(r"([a-z][a-z_ ]*\.\s*[a-z\d][\w. -]*?)\s*(\[.+\])?\s*(%|\([^)]*\))?", re.IGNORECASE)
_LABEL_WORDS = ("scenario", "scenarios", "scenarioname", "scenarioid", "name", "label", "id", "date")


def read_scenario_chunks(source: Any, rows: int, format: Format | None = None) -> Iterator[pd.DataFrame]:
    """Frames of `rows` scenarios (fewer in the last), indexed by label. NaN marks a key that a scenario leaves alone.

    Only a workbook is held in memory whole.
    """
    pending = None
    for frame in _frames(source, rows, format or Format()):
        pending = frame if pending is None else pd.concat([pending, frame])
        while len(pending) >= rows:
            yield pending.iloc[:rows]
            pending = pending.iloc[rows:]
    if pending is not None and len(pending):
        yield pending


def _is_header(cell: str) -> bool:
    return bool(_KEY.fullmatch(cell)) or word_of(cell) in _LABEL_WORDS[:4]


def _key(header: str) -> str | None:
    """A header as a job's key. What stands in square brackets is a name, and keeps its spelling."""
    parts = _KEY.fullmatch(header)
    if not parts:
        return None
    return re.sub(r"[\s-]+", "_", re.sub(r"\s*\.\s*", ".", parts[1].lower())) + (parts[2] or "")


def _measure(key: str) -> Measure:
    """Tenors, such as portfolio.5Y, are in basis points too."""
    field = key.partition("[")[0].partition(".")[2]
    return Measure("bp" if field.endswith("_bp") or tenor_years(field) else "fraction")


def _frames(source: Any, rows: int, format: Format) -> Iterator[pd.DataFrame]:
    def grids() -> Iterator[Grid]:
        return read_grids(source, format, lambda sheet: max(header_scores(sheet, _is_header)), rows)

    chunks = grids()
    first = next(chunks)
    header = find_header(first, format, _is_header) or 0
    headers = list(texts_of(first.cells[header]))
    # One reader for all chunks, which looks through the whole file if the first leaves the decimal mark open.
    reader = NumberReader.of(first, format, lambda: (grid.cells for grid in grids()))
    table = Table(first.take(slice(header + 1, None)), headers, format, reader, first.cells[:header])
    keys = _key_columns(table)
    label = _label_column(table, keys)
    wanted = {key: (column, _measure(key)) for key, column in keys.items()}
    seen: dict[str, int] = {}
    sums = np.zeros(len(keys))
    for body in chain([table.body], (grid.take(slice(grid.header_rows, None)) for grid in chunks)):
        body = without_notes(body) if len(body) else body
        check_widths(body, int(first.widths[header]))
        body = _fit_width(body, len(headers))
        table = replace(table, body=body.take((body.cells != first.cells[header]).any(axis=1)))
        if not len(table.body):
            continue
        frame = pd.DataFrame(table.numbers(wanted))
        labels = np.arange(1, len(frame) + 1) + len(seen) if label is None else table.names(label)
        frame.index = pd.Index(texts_of(labels), dtype=object, name="scenario")
        keep = _not_totals(table, frame, sums)
        for name, row in zip(frame.index[keep], table.body.rows[keep], strict=True):
            if seen.setdefault(name, row) != row:
                raise InputError(
                    f"{table.source}, row {row}: scenario '{name}' is a duplicate of row {seen[name]}. Rename one."
                )
        sums += frame[keep].sum().to_numpy()
        yield frame[keep]
    if not seen:
        raise InputError(f"{table.source} has a header but no scenarios. Add a row for each.")


def _fit_width(body: Grid, width: int) -> Grid:
    cells = np.full((len(body), width), "", dtype=object)
    cells[:, : body.cells.shape[1]] = body.cells[:, :width]
    return replace(body, cells=cells, columns=np.arange(1, width + 1))


def _key_columns(table: Table) -> dict[str, int]:
    keys: dict[str, int] = {}
    for column, header in enumerate(table.headers):
        if (key := _key(header)) and keys.setdefault(key, column) != column:
            raise InputError(f"{table.source}, columns {keys[key] + 1} and {column + 1} both set {key}. Remove one.")
    if not keys:
        raise InputError(
            f"{table.source} has no column for a key of the job among {listed(filter(None, table.headers), 8)}. "
            "Head each with its section and key, such as market.rate or portfolio.spread_scale[GM]."
        )
    return keys


def _label_column(table: Table, keys: dict[str, int]) -> int | None:
    others = [column for column in range(len(table.headers)) if column not in keys.values()]
    named = [column for word in _LABEL_WORDS for column in others if word_of(table.headers[column]) == word]
    leading = [column for column in others if column < min(keys.values()) and any(table.texts(column))]
    label = next(iter(named + [at for at in leading if not (table.headers[at] and table.has_numbers(at))]), None)
    for column in others:
        if column != label and column not in named and table.headers[column] and table.has_numbers(column):
            warn(
                f"{table.source}: column '{table.headers[column]}' is not a key of the job, and shocks nothing. "
                "If it should, head it with its section and key, such as market.rate."
            )
    return label


def _not_totals(table: Table, frame: pd.DataFrame, sums: Array) -> Array:
    """Which rows are scenarios. `sums` are those of the chunks before."""
    keep = np.ones(len(frame), dtype=bool)
    for row in np.flatnonzero([is_total(label) for label in frame.index]):
        values, above = frame.iloc[row].to_numpy(), sums + frame[keep].iloc[: keep[:row].sum()].sum().to_numpy()
        summed = (adds_up(values, above) | np.isnan(values) | (values == above)).all()
        if table.format.totals or (table.format.totals is None and summed):
            keep[row] = False
            if table.format.totals is None:
                say_total(table.source, table.body.rows[row])
    return keep
