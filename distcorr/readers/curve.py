"""Zero curves: a rate for each time, tenor or date."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd
import xarray as xr

from distcorr.arrays import Array, Floats
from distcorr.errors import InputError, listed
from distcorr.readers.dates import date_readings, tenor_years
from distcorr.readers.finding import find_table
from distcorr.readers.format import Format
from distcorr.readers.grid import HEAD_ROWS, Grid, text_of
from distcorr.readers.headers import Vocabulary, word_of
from distcorr.readers.numbers import is_number
from distcorr.readers.sources import is_read, mark
from distcorr.readers.table import Table
from distcorr.readers.units import AMOUNT, Measure

_VOCABULARY = Vocabulary(
    "a zero curve",
    {
        "time": (
            "time times t years year yearfraction timeyears",
            "tenor tenors term",
            "maturity maturities maturityyears pillar days months",
            "maturitydate pillardate enddate expiry",
            "date dates",
        ),
        "rate": ("rate rates zero zeros zerorate zerorates spotrate zeroyield zerocouponrate", "yield spot r value"),
        "discount": ("discount discountfactor df",),
    },
)
_RATE = Measure("fraction", most=0.25)


def read_zero_curve(source: Any, format: Format | None = None) -> xr.Dataset:
    """Continuous zero rates on `point`, in ascending order of `time` (years) or of `date`."""
    if is_read(source, "curve", "point"):
        return cast(xr.Dataset, source)
    if isinstance(source, Mapping) and all(map(np.isscalar, source.values())):
        source = pd.DataFrame(source.items(), columns=["time", "rate"])
    format = format or Format()
    table, found = _find_columns(*find_table(source, _VOCABULARY, None, format), format)
    when = table.times(found["time"])
    table.require_distinct(found["time"], when)
    if "rate" in found:
        rate = table.numbers({"rate": (found["rate"], _RATE)})["rate"]
        table.require_filled(found["rate"], np.isnan(rate))
    else:
        when, rate = _from_discount_factors(table, found["discount"], when)
    order = np.argsort(when)
    key = "date" if when.dtype.kind == "M" else "time"
    return mark(xr.Dataset({"rate": ("point", rate[order]), key: ("point", when[order])}), "curve", table.source)


def _find_columns(grid: Grid, header: int | None, format: Format) -> tuple[Table, dict[str, int]]:
    if (turned := _turn_tenors_across(grid)) is not None:
        return Table.under(turned, None, format), {"time": 0, "rate": 1}
    if header is None:
        first = next((row for row, cells in enumerate(grid.cells[:HEAD_ROWS]) if _is_point(cells)), 0)
        if first and (grid.cells[first - 1] != "").sum() > 1:
            header = first - 1
        else:
            grid = grid.take(slice(first, None)).without_empty_columns()
    table = Table.under(grid, header, format)
    claims = _VOCABULARY.candidates(table.source, table.headers, {})
    found = {meaning: columns[0] for meaning, columns in claims.items() if len(columns) == 1}
    other_rates = re.search(r"\b(?:forward|fwd|par|swap)", " ".join(table.headers).lower())
    # Two columns are the time and the rate, in that order, unless a header says otherwise.
    in_order = found.get("time", 0) == 0 and found.get("rate", 1) == 1
    if len(table.headers) == 2 and in_order and not other_rates and len(found) == len(claims):
        found = {"time": 0, "discount" if "discount" in found else "rate": 1}
    if "time" not in found or (found.keys() == {"time"}) or len(claims.get("rate", [])) > 1:
        raise InputError(
            f"{table.source}: the curve's two columns cannot be told among {listed(map(repr, table.headers), 8)}. "
            "Head exactly one column 'time', 'tenor' or 'date', and one, of zero rates, 'rate'."
        )
    return table, found


def _is_point(cells: Array) -> bool:
    filled = cells[cells != ""]
    when = filled[0]
    return len(filled) > 1 and bool(is_number(when) or tenor_years(when) or date_readings(when))


def _turn_tenors_across(grid: Grid) -> Grid | None:
    """A curve whose tenors are its headers, as rows of tenor and rate."""
    for row, cells in enumerate(grid.cells[:HEAD_ROWS]):
        tenors = [column for column, cell in enumerate(cells) if tenor_years(word_of(text_of(cell)))]
        if len(tenors) > 1:
            if len(grid) != row + 2:
                raise InputError(
                    f"{grid.source}, row {grid.rows[row]}: under these tenors stand {len(grid) - row - 1} rows of "
                    "rates. Keep exactly one, for the valuation date."
                )
            points = [(grid.rows[-1], [word_of(cells[column]), grid.cells[-1, column]]) for column in tenors]
            return replace(Grid.of(grid.source, points), delimiter=grid.delimiter)
    return None


def _from_discount_factors(table: Table, column: int, times: Array) -> tuple[Array, Floats]:
    if times.dtype.kind == "M":
        raise InputError(f"{table.source}: discount factors need years or tenors, not dates. Give those, or rates.")
    factors = table.numbers({"discount": (column, AMOUNT)})["discount"]
    today = (times == 0) & (factors == 1)  # It holds no rate, and every curve passes through it.
    if (wrong := ~((factors > 0) & (factors < 2) & (times > 0)) & ~today).any() or today.all():
        raise InputError(f"{table.place(column, int(wrong.argmax()))} needs a discount factor such as 0.96.")
    return times[~today], -np.log(factors[~today]) / times[~today]
