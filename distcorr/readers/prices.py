"""Price histories: wide, long, or under yfinance's two rows of headers."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd
import xarray as xr

from distcorr.arrays import Array, Floats
from distcorr.errors import InputError, warn
from distcorr.readers.format import Format
from distcorr.readers.grid import Grid
from distcorr.readers.headers import plain, word_of
from distcorr.readers.numbers import is_missing
from distcorr.readers.price_headers import PRICES, date_column, field_rank, find_price_table, first_date
from distcorr.readers.sources import is_read, mark, open_if_zarr, read_grid, source_name
from distcorr.readers.table import Table
from distcorr.readers.units import AMOUNT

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
    table, fields = find_price_table(_price_grid(open_if_zarr(source), format), format)
    own = {key: header for key, header in columns.items() if key != "price" or not fields}
    claims = PRICES.candidates(table.source, table.headers, own)
    date = claims["date"][0] if "date" in claims else date_column(table.body.cells[0]) or 0
    dates = table.dates(date)
    if not fields and _has_one_price_column(table, claims, own):
        found = table.match(PRICES, own)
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


def _price_grid(source: Any, format: Format) -> Grid:
    """An xarray object on dates and names becomes a table under two rows of headers, as yfinance's are."""
    name = source_name(source)
    if isinstance(source, xr.DataArray):
        source = source.to_dataset(name="price")
    if isinstance(source, xr.Dataset):
        dates = [dim for dim in source.dims if source[dim].dtype.kind == "M" or dim in ("date", "time")]
        planes = {str(key): each for key, each in source.data_vars.items() if each.ndim == 2}
        if dates and planes and all(dates[0] in each.dims for each in planes.values()):
            frames = {
                key if len(planes) > 1 else "price": each.transpose(dates[0], ...) for key, each in planes.items()
            }
            wide = pd.concat({key: each.to_pandas() for key, each in frames.items()}, axis=1)
            return replace(read_grid(wide, format, len), source=name)
    return read_grid(source, format, lambda sheet: 2 * bool(first_date(sheet)))


def _has_one_price_column(table: Table, claims: Mapping[str, list[int]], columns: Mapping[str, str]) -> bool:
    """Whether the table is long, or of one stock. In a wide one, a name may happen to be Last or Value."""
    if "price" not in claims:
        return False
    words = set(map(word_of, table.headers))
    closes = any(field_rank(word) in (0, 1) for word in words)
    return closes or "name" in claims or "price" in columns or len(words) <= 2 or {"open", "high"} <= words


def _choose_columns(table: Table, fields: list[str], date: int, wanted: str | None) -> dict[str, int]:
    """Each name's column in a wide table: of several, its best field that has any prices."""
    best: dict[str, tuple[tuple[bool, int], int]] = {}
    for column, name in enumerate(table.headers):
        cells = table.body.cells[:, column]
        rank = _rank(fields[column], wanted) if fields else 0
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


def _rank(field: str, wanted: str | None) -> int | None:
    """How well a field serves as the price, 0 being best; None for not at all."""
    if wanted:
        return 0 if plain(field) == plain(wanted) else None
    return field_rank(field)


def _counts_rows(table: Table, column: int) -> bool:
    texts = table.texts(column)
    return all(map(str.isdecimal, texts)) and (not table.headers[column] or (np.diff(texts.astype(int)) == 1).all())


def _read_columns(table: Table, columns: list[int]) -> Floats:
    values = np.column_stack(list(table.numbers({str(column): (column, AMOUNT) for column in columns}).values()))
    if (values <= 0).any():
        row, at = np.argwhere(values <= 0)[0]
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
