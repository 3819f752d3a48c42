"""The headers of a price history: which rows they are, and which give names and which give fields such as Close."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from distcorr.arrays import Array
from distcorr.errors import InputError
from distcorr.readers.dates import date_readings
from distcorr.readers.finding import given_header
from distcorr.readers.format import Format
from distcorr.readers.grid import HEAD_ROWS, Grid, texts_of
from distcorr.readers.headers import NAME_WORDS, Vocabulary, plain
from distcorr.readers.numbers import is_missing, is_number
from distcorr.readers.table import Table

# Adjusted closes come first, since a dividend or a split is no fall in the firm's value.
_PRICE_WORDS = (
    "adjclose adjustedclose adjusted adjprice adjustedprice closeadj closeadjusted",
    "close closeprice closingprice closelast pxlast",
    "price prices last lastprice value values",
)
PRICES = Vocabulary(
    "a price history",
    {
        "date": ("date dates tradedate pricedate datum", "datetime timestamp day time month period"),
        "name": NAME_WORDS,
        "price": _PRICE_WORDS,
    },
)
#: Headers such as `GM.Close` and `Close_GM`. Closes come first, since LOW and OPEN are tickers too.
_JOINED = [
    re.compile(pattern.format(f"(?P<field>{fields})"), re.IGNORECASE)
    for fields in (r"adj(?:usted)?[ ._]?close|adjusted|close|px_last", "open|high|low|volume")
    for pattern in (r"[('\s]*{}[ ._',\[]+(?P<name>.+?)['\])]*", r"[('\s]*(?P<name>.+?)[ ._',\[(]+{}\W*")
]


def date_column(cells: Array) -> int | None:
    """The first cell that is a date; a number such as 20250102 only if nothing else is."""
    dated = [at for at, cell in enumerate(cells[:8]) if date_readings(cell)]
    return min(dated, key=lambda at: is_number(cells[at]), default=None)


def first_date(grid: Grid) -> int | None:
    """The index of the first row of data: a date with prices, below a header."""
    filled = grid.cells[:HEAD_ROWS] != ""
    for row, cells in enumerate(grid.cells[1:HEAD_ROWS], 1):
        at = date_column(cells)
        if at is None or filled[:row].sum(axis=1).max() < 2:
            continue
        rest = np.delete(cells, at)
        if any(map(is_number, rest)) or (all(map(is_missing, rest)) and filled[:row, at].any()):
            return row
    return None


def field_rank(field: str) -> int | None:
    return next((rank for rank, words in enumerate(_PRICE_WORDS) if plain(field) in words.split()), None)


def find_price_table(grid: Grid, format: Format) -> tuple[Table, list[str]]:
    """The table, headed by names where it is wide, and each column's field (Close, Volume) where that is given."""
    first, header = first_date(grid), given_header(grid, format)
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
    if len(below) and (below[0, 1:] == "").all() and PRICES.meaning(str(below[0, 0])):
        grid = grid.take(np.arange(len(grid)) != header + 1)  # The index's name, in a row of its own.
    table = Table.under(grid, header, format)
    for fields, names in (levels, levels[::-1]) if stacked else ():
        long = any(PRICES.meaning(field) in (("name", 0), ("name", 1)) for field in fields[1:])
        if not long and any(field_rank(field) is not None for field in fields[1:]):
            return replace(table, headers=["date", *names[1:]]), ["", *fields[1:]]
    fields, names = map(list, zip(*map(_split_header, table.headers), strict=True))
    if any(field_rank(field) in (0, 1) for field in fields) and all(field_rank(each) is None for each in table.headers):
        return replace(table, headers=names), fields
    return table, []


def _split_header(header: str) -> tuple[str, str]:
    """The field and the name in a header."""
    parts = next(filter(None, (pattern.fullmatch(header) for pattern in _JOINED)), None)
    return (parts["field"], parts["name"]) if parts else ("price", header)


def _has_prices(cells: Array) -> bool:
    """Whole numbers may be names, but not beside something like a date."""
    dated = any(re.match(r"\d+[-/.]\w+[-/.]\d", text) for text in texts_of(cells[:2]))
    return any(is_number(cell) and (dated or not str(cell).isdecimal()) for cell in cells)


def _spread(labels: Array) -> list[str]:
    """A row of headers with merged cells filled from the left."""
    spread = [labels[0], *labels[1:]]
    for at in range(2, len(spread)):
        spread[at] = spread[at] or spread[at - 1]
    return spread
