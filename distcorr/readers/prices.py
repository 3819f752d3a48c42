"""Price histories: wide, long, or under yfinance's two rows of headers."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd
import xarray as xr

from distcorr.arrays import Array, Floats
from distcorr.errors import InputError, warn
from distcorr.readers.dates import date_readings
from distcorr.readers.format import Format
from distcorr.readers.grid import HEAD_ROWS, Grid, texts_of
from distcorr.readers.headers import NAME_WORDS, Vocabulary, plain
from distcorr.readers.numbers import is_missing, is_number
from distcorr.readers.sources import is_read, mark, open_if_zarr, read_grid, source_name
from distcorr.readers.table import Table, given_header
from distcorr.readers.units import AMOUNT

# Adjusted closes come first, since a dividend or a split is no fall in the firm's value.
_PRICE_WORDS = (
    "adjclose adjustedclose adjusted adjprice adjustedprice closeadj closeadjusted",
    "close closeprice closingprice closelast pxlast",
    "price prices last lastprice value values",
)
_VOCABULARY = Vocabulary(
    "a price history",
    {
        "date": ("date dates tradedate pricedate datum", "datetime timestamp day time month period"),
        "name": NAME_WORDS,
        "price": _PRICE_WORDS,
    },
)
_FIELD = r"adj(?:usted)?[ ._]?close|adjusted|close|px_last|price|open|high|low|volume"
_JOINED = re.compile(rf"\W*({_FIELD})[\W_]+(.+?)['\])]*|[('\s]*(.+?)[\W_]+?({_FIELD})\W*", re.IGNORECASE)
#: Typical days between prices, and the periods in a year that go with them.
_INTERVALS = {(6, 8): 52, (13, 15): 26, (28, 33): 12, (88, 94): 4, (180, 185): 2, (362, 368): 1}


def read_prices(source: Any, columns: Mapping[str, str] | None = None, format: Format | None = None) -> xr.DataArray:
    """Prices on (date, name), oldest first, NaN in gaps, with `attrs["periods_per_year"]` from the dates."""
    if is_read(source, "prices", "date", "name"):
        prices = cast(xr.DataArray, source)
        # A selection of dates keeps the attributes, but may not keep the interval.
        periods = _periods_per_year(prices["date"].values[np.isfinite(prices.values).any(axis=1)])
        return (
            prices if prices.attrs.get("periods_per_year") == periods else prices.assign_attrs(periods_per_year=periods)
        )
    format, columns = format or Format(), columns or {}
    source = open_if_zarr(source)
    if isinstance(source, xr.DataArray):
        source = source.rename("price")
    table, fields = _find_table(read_grid(source, format, lambda sheet: 2 * bool(_first_date(sheet))), format)
    own = {key: header for key, header in columns.items() if key != "price" or not fields}
    claims = _VOCABULARY.candidates(table.source, table.headers, own)
    date = claims["date"][0] if "date" in claims else _date_column(table.body.cells[0]) or 0
    dates = table.dates(date)
    if not fields and "price" in claims and len(set(table.headers)) > 1:
        found = table.match(_VOCABULARY, own)
        column = found["price"]
        if "name" in found:
            names = table.names(found["name"])
        else:
            names = np.full(len(dates), Path(source_name(source)).stem, dtype=object)
        rows, values = np.arange(len(dates)), _read_columns(table, [column])[:, 0]
        cells = np.full(len(dates), column)
    else:
        chosen = _choose_columns(table, fields, date, columns.get("price"))
        rows, cells = np.repeat(np.arange(len(dates)), len(chosen)), np.tile(list(chosen.values()), len(dates))
        names = np.tile(np.array(list(chosen), dtype=object), len(dates))
        values = _read_columns(table, list(chosen.values())).ravel()
    prices = _arrange(table, dates[rows], names, values, rows, cells)
    observed = prices["date"].values[np.isfinite(prices.values).any(axis=1)]
    if len(observed) < 2:
        raise InputError(f"{table.source} has prices for fewer than two dates. Give a longer history.")
    _doubt_interval(table.source, observed)
    return mark(prices, "prices", table.source).assign_attrs(periods_per_year=_periods_per_year(observed))


def _date_column(cells: Array) -> int | None:
    """The first cell that is a date; a number such as 20250102 only if nothing else is."""
    dated = [at for at, cell in enumerate(cells[:8]) if date_readings(cell)]
    return min(dated, key=lambda at: is_number(cells[at]), default=None)


def _first_date(grid: Grid) -> int | None:
    """The index of the first row of data: a date with prices, below a header."""
    filled = grid.cells[:HEAD_ROWS] != ""
    for row, cells in enumerate(grid.cells[1:HEAD_ROWS], 1):
        at = _date_column(cells)
        if at is None or filled[:row].sum(axis=1).max() < 2:
            continue
        rest = np.delete(cells, at)
        if any(map(is_number, rest)) or (all(map(is_missing, rest)) and filled[:row, at].any()):
            return row
    return None


def _rank(field: str) -> int | None:
    return next((rank for rank, words in enumerate(_PRICE_WORDS) if plain(field) in words.split()), None)


def _find_table(grid: Grid, format: Format) -> tuple[Table, list[str]]:
    """The table, headed by names where it is wide, and each column's field (Close, Volume) where that is given."""
    first, header = _first_date(grid), given_header(grid, format)
    if header is None:
        if first is None:
            raise InputError(
                f"{grid.source} has no header with rows of a date and prices below it. "
                "Add a header such as date,GM,F, and write dates such as 2025-12-20."
            )
        # A row of data whose date is mistyped is still data.
        words = [row for row in range(first) if (grid.cells[row] != "").sum() > 1 and not _has_prices(grid.cells[row])]
        if not words:
            raise InputError(f"{grid.source}, row {grid.rows[0]} holds prices, not names. Add a header above it.")
        known = [row for row in words if plain(str(grid.cells[row, 0])) == "date"]
        header = known[0] if known and known[0] < words[-1] - 1 else words[-1]
    levels = [_spread(texts_of(grid.cells[row])) for row in range(max(header - 1, 0), header + 1)]
    stacked = len(levels) == 2 and (grid.cells[header - 1, 1:] != "").any()
    below = grid.cells[header + 1 : header + 2]
    if len(below) and (below[0, 1:] == "").all() and _VOCABULARY.meaning(str(below[0, 0])):
        grid = grid.take(np.arange(len(grid)) != header + 1)  # The index's name, in a row of its own.
    table = Table.under(grid, header, format)
    for fields, names in (levels, levels[::-1]) if stacked else ():
        long = any(_VOCABULARY.meaning(field) in (("name", 0), ("name", 1)) for field in fields[1:])
        if not long and any(_rank(field) is not None for field in fields[1:]):
            return replace(table, headers=["date", *names[1:]]), ["", *fields[1:]]
    parts = [_JOINED.fullmatch(header) if _rank(header) is None else None for header in table.headers]
    if any(part and _rank(part[1] or part[4]) is not None for part in parts) and all(
        _rank(header) is None for header in table.headers
    ):
        names = [(part[2] or part[3]) if part else header for part, header in zip(parts, table.headers, strict=True)]
        return replace(table, headers=names), [(part[1] or part[4]) if part else "price" for part in parts]
    return table, []


def _has_prices(cells: Array) -> bool:
    return any(is_number(cell) and not str(cell).isdecimal() for cell in cells)


def _spread(labels: Array) -> list[str]:
    """A row of headers with merged cells filled from the left."""
    spread = [labels[0], *labels[1:]]
    for at in range(2, len(spread)):
        spread[at] = spread[at] or spread[at - 1]
    return spread


def _choose_columns(table: Table, fields: list[str], date: int, wanted: str | None) -> dict[str, int]:
    """Each name's column in a wide table: of several, its best field that has any prices."""
    best: dict[str, tuple[tuple[bool, int], int]] = {}
    for column, name in enumerate(table.headers):
        cells = table.body.cells[:, column]
        rank = (
            0
            if not fields
            else (0 if plain(fields[column]) == plain(wanted) else None)
            if wanted
            else _rank(fields[column])
        )
        if column == date or rank is None or (column < date and _counts_rows(table, column)):
            continue
        priced = table.has_numbers(column)
        if not priced and not (name and all(map(is_missing, set(cells)))):
            continue
        if not name:
            raise InputError(f"{table.place(column, 0)} has prices but no header. Put the name above them.")
        claim = ((not priced, rank), column)
        if name in best and best[name][0] == claim[0]:
            raise InputError(
                f"{table.source}, columns {table.body.columns[best[name][1]]} and {table.body.columns[column]}: "
                f"'{name}' is a duplicate. Remove or rename one."
            )
        best[name] = min(best.get(name, claim), claim)
    if not best:
        field = f" under '{wanted}', which columns.price names" if wanted else ""
        raise InputError(f"{table.source} has no prices{field}. Give one column of closing prices for each name.")
    return {name: column for name, (_, column) in best.items()}


def _counts_rows(table: Table, column: int) -> bool:
    texts = table.texts(column)
    return all(map(str.isdecimal, texts)) and (not table.headers[column] or (np.diff(texts.astype(int)) == 1).all())


def _read_columns(table: Table, columns: list[int]) -> Floats:
    values = np.column_stack(list(table.numbers({str(column): (column, AMOUNT) for column in columns}).values()))
    for row, at in np.argwhere(values <= 0)[:1]:
        raise InputError(
            f"{table.place(columns[at], row)}: {values[row, at]:g} is not a positive price. "
            "Give prices, not returns, and leave the cell empty where there is none."
        )
    return values


def _arrange(table: Table, dates: Array, names: Array, values: Floats, rows: Array, columns: Array) -> xr.DataArray:
    """Single prices on (date, name). Each comes with its row and column in the table."""
    day, days = pd.factorize(dates, sort=True)
    name, labels = pd.factorize(names)
    known = np.flatnonzero(~np.isnan(values))
    slots = day[known] * len(labels) + name[known]
    prices = np.full((len(days), len(labels)), np.nan)
    prices.flat[slots[::-1]] = values[known][::-1]
    repeated = pd.Series(slots).duplicated().to_numpy()
    if repeated.any():
        differs = prices.flat[slots] != values[known]
        index = int((differs if differs.any() else repeated).argmax())
        again, first = known[index], known[(slots == slots[index]).argmax()]
        place = f"{table.place(columns[again], rows[again])}: {str(dates[again])[:10]} is a duplicate of row"
        if differs.any():
            raise InputError(
                f"{place} {table.body.rows[rows[first]]}, with another price. Keep one price for each name and day, "
                "or say with columns which column holds the name."
            )
        warn(f"{place} {table.body.rows[rows[first]]}. Repeated prices count once.")
    coords = {"date": np.asarray(days, dtype="datetime64[ns]"), "name": np.asarray(labels, dtype=object)}
    return xr.DataArray(prices, dims=("date", "name"), coords=coords)


def _gaps(dates: Array) -> Floats:
    return np.abs(np.diff(dates) / np.timedelta64(1, "D"))


def _periods_per_year(dates: Array) -> float:
    gaps = _gaps(dates)
    typical = float(np.median(gaps)) if gaps.size else 1.0
    if typical < 2 or (typical <= 3 and gaps.min() == 1 and gaps.size < 4):
        weekends = np.mean(~np.is_busday(dates.astype("datetime64[D]"))) if dates.size else 0
        return 365.0 if weekends > 0.24 else 252.0
    usual = [periods for (low, high), periods in _INTERVALS.items() if low <= typical <= high]
    return float(usual[0] if usual else 365.25 / gaps.mean())


def _doubt_interval(source: str, dates: Array) -> None:
    gaps = _gaps(dates)
    long = gaps > max(2.5 * np.median(gaps), 6)
    if gaps[long].sum() > 0.2 * gaps.sum():
        warn(
            f"{source}: prices are mostly {np.median(gaps):g} days apart, but {long.sum()} steps are much longer, "
            f"the first after {str(dates[long.argmax()])[:10]}. Every step counts as one period: keep an even stretch."
        )
