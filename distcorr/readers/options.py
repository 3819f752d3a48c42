"""Option quotes: a plain list, or a chain as Cboe or yfinance saves it."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from distcorr.arrays import Array, Arrays
from distcorr.errors import InputError
from distcorr.readers.dates import date_readings, read_dates
from distcorr.readers.grid import text_of
from distcorr.readers.headers import Vocabulary, word_of
from distcorr.readers.numbers import is_number
from distcorr.readers.sources import mark
from distcorr.readers.table import Table
from distcorr.readers.units import AMOUNT

OPTIONS = Vocabulary(
    "a table of option quotes",
    {
        "name": ("name", "ticker underlying underlyingsymbol issuer company stock", "symbol root"),
        "strike": ("strike strikeprice exerciseprice", "k"),
        "bid": ("bid bidprice",),
        "ask": ("ask askprice offer offerprice asked",),
        "spot": ("spot spotprice underlyingprice underlyinglast stockprice shareprice", "s s0"),
        "maturity": (
            "maturity expiry expiration expirationdate expirydate maturitydate expdate expires",
            "t time tenor term years maturityyears timetomaturity timetoexpiry ttm",
            "days dte daystoexpiry daystoexpiration daystomaturity",
        ),
        "type": ("type optiontype callput putcall cp cpflag right", "kind"),
        "price": ("price mid midprice premium optionprice", "last lastprice lastsale"),
        "contract": ("contractsymbol contractname optionsymbol contract calls puts",),
        "valuation": ("valuation valuationdate quotedate asof asofdate",),
    },
    aliases={"expiry": "maturity"},
)
#: The Options Clearing Corporation's symbol: root, expiry, call or put, and the strike in thousandths.
_CONTRACT = re.compile(r"([A-Z][A-Z\d.^-]*?)\s*(\d\d)(\d\d)(\d\d)([CP])(\d{8})")
_TYPES = {"c": "call", "call": "call", "calls": "call", "p": "put", "put": "put", "puts": "put"}


def option_quotes(table: Table, columns: Mapping[str, str]) -> xr.Dataset:
    sides = _sides(table)
    parts = [_read_side(side, columns, kind) for kind, side in sides.items()]
    values = {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
    words = set(map(word_of, table.headers))
    chain = len(sides) == 2 or {"contractsymbol", "inthemoney"} <= words or {"contractsymbol", "openinterest"} <= words
    attrs: dict[str, bool | str] = {"chain": chain}
    if "valuation" in values:
        dates = values.pop("valuation")
        if (other := dates != dates[0]).any():
            raise InputError(
                f"{table.source}, row {values['row'][other][0]} is quoted on another day than the rows above. "
                "Keep one day's quotes."
            )
        attrs["valuation"] = str(dates[0])[:10]
    elif chain and (date := _title_date(table)):
        attrs["valuation"] = date
    if chain and np.isnan(values["spot"]).all():
        values["spot"][:] = _title_spot(table)
    rows = values.pop("row")
    data = xr.Dataset({key: ("quote", each) for key, each in values.items()}, {"row": ("quote", rows)}, attrs)
    return mark(data, "options", table.source)


def _sides(table: Table) -> dict[str | None, Table]:
    """The calls and the puts as tables of their own, where they stand side by side."""
    words = [word_of(header) for header in table.headers]
    if "calls" in words and "puts" in words:
        calls, puts = words.index("calls"), words.index("puts")
        headers = [re.sub(r"\.1$", "", header) for header in table.headers]  # pandas calls the second Bid Bid.1.
        shared = [at for at, header in enumerate(headers) if headers.count(header) == 1 and at not in (calls, puts)]
        owner = ["put" if (at >= max(calls, puts)) == (puts > calls) else "call" for at in range(len(words))]
    else:
        marks = [re.fullmatch(r"(call|put)s?(bid|ask|offer)|(bid|ask|offer)(call|put)s?", word) for word in words]
        owner = [(each[1] or each[4]) if each else "" for each in marks]
        headers = [(each[2] or each[3]) if each else own for each, own in zip(marks, table.headers, strict=True)]
        shared = [at for at, each in enumerate(marks) if not each]
    table = replace(table, headers=headers)
    return {
        kind: table.take_columns([at for at, each in enumerate(owner) if each == kind or at in shared])
        for kind in ("call", "put")
        if kind in owner
    } or {None: table}


def _read_side(table: Table, columns: Mapping[str, str], kind: str | None) -> Arrays:
    found = table.match(OPTIONS, columns)
    if kind and "contract" in found:  # A strike may be listed on one side only.
        table = replace(table, body=table.body.take(table.texts(found["contract"]) != ""))
    listed = _from_symbols(table, found)
    if "price" in found and not found.keys() & {"bid", "ask"}:
        found |= {"bid": found["price"], "ask": found["price"]}
    table.require({**dict.fromkeys(listed, 0), **found}, "name", "strike", "maturity", "bid", "ask")
    numbers = table.numbers({key: (found[key], AMOUNT) for key in ("spot", "strike", "bid", "ask") if key in found})
    for key in ("strike",) if listed or kind else ("strike", "bid", "ask"):
        if key in numbers:
            table.require_filled(found[key], np.isnan(numbers[key]))
    values = {"spot": np.full(len(table.body), np.nan), **listed, **numbers}
    if "name" in found:
        values["name"] = table.names(found["name"])
    if "maturity" not in listed:
        values["maturity"] = table.times(found["maturity"])
    if "type" not in listed:
        values["type"] = _types(table, found, kind)
    if "valuation" in found:
        values["valuation"] = table.dates(found["valuation"])
    if values["maturity"].dtype.kind == "M":
        values["expiry"] = values.pop("maturity")
    keys = ("name", "spot", "strike", "maturity", "expiry", "bid", "ask", "type", "valuation")
    return {key: values[key] for key in keys if key in values} | {"row": table.body.rows}


def _from_symbols(table: Table, found: dict[str, int]) -> Arrays:
    """What the contract symbols say, where there are any. Their column is taken out of `found`.

    They leave no doubt about the order of a date.
    """
    for meaning in ("contract", "name"):
        symbols = [_CONTRACT.fullmatch(text) for text in table.texts(found[meaning])] if meaning in found else []
        if not any(symbols):
            continue
        column = found.pop(meaning)
        if None in symbols:
            raise InputError(
                f"{table.place(column, symbols.index(None))} is not a contract symbol such as AAPL190830C00130000, "
                "as the others are. Correct it, or remove the row."
            )
        parts = [symbol.groups() for symbol in symbols if symbol]
        expiries = np.array([f"20{year}-{month}-{day}" for _, year, month, day, _, _ in parts], dtype=object)
        return {
            "name": np.array([part[0] for part in parts], dtype=object),
            "maturity": read_dates(expiries, None, partial(table.place, column)),
            "type": np.array([_TYPES[part[4].lower()] for part in parts], dtype=object),
            "strike": np.array([int(part[5]) / 1000 for part in parts]),
        }
    return {}


def _types(table: Table, found: Mapping[str, int], kind: str | None) -> Array:
    if kind or "type" not in found:
        for column, header in enumerate(table.headers if kind is None else []):
            if {"put", "puts"} & {text.lower() for text in table.texts(column)}:
                raise InputError(
                    f"{table.source}: column '{header}' mentions puts, but without a type column every quote is a "
                    f'call. Set columns = {{ type = "{header}" }}.'
                )
        return np.full(len(table.body), kind or "call", dtype=object)
    texts = table.names(found["type"])
    for row, text in enumerate(texts):
        if text.lower() not in _TYPES:
            raise InputError(f"{table.place(found['type'], row)}: '{text}' is no type of option. Write call or put.")
    return np.array([_TYPES[text.lower()] for text in texts], dtype=object)


def _title_date(table: Table) -> str | None:
    """The date in a title such as `Aug 25 2019 @ 10:55 ET` or `Date: August 25, 2019 at 10:55 AM EDT`."""
    for row in table.titles:
        cells = [text_of(cell) for cell in row if cell != ""]
        for text in (cells[0], ", ".join(cells[:2])):
            dates = set(date_readings(text.removeprefix("Date:").strip()).values())
            if len(dates) == 1 and re.search(r"\d{4}", text):
                return dates.pop().isoformat()
    return None


def _title_spot(table: Table) -> float:
    """The last price in a title such as `AAPL (Apple Inc.),202.63,-9.82` or `Apple Inc,Last: 202.63,Change: -9.82`."""
    for row in table.titles:
        cells = [cell.removeprefix("Last:").strip() if isinstance(cell, str) else cell for cell in row if cell != ""]
        if len(cells) >= 3 and not is_number(cells[0]) and is_number(cells[1]):
            cell = np.array([[cells[1]]], dtype=object)
            return float(table.reader.read(cell, lambda *_: f"{table.source}, the title")[0][0, 0])
    return np.nan
