"""Portfolio files: one row for each name."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any, cast

import numpy as np
import xarray as xr

from distcorr.arrays import Array, Floats
from distcorr.errors import InputError, listed, warn
from distcorr.readers.block import counts_from_zero
from distcorr.readers.dates import tenor_label, tenor_years
from distcorr.readers.finding import read_table
from distcorr.readers.format import Format
from distcorr.readers.headers import NAME_WORDS, Vocabulary
from distcorr.readers.numbers import is_number
from distcorr.readers.sources import is_read, mark
from distcorr.readers.table import Table
from distcorr.readers.totals import refuse_other_totals
from distcorr.readers.units import AMOUNT, LOADING, SPREAD, Measure

_SPREAD_WORD = "(?:par|cds|credit|mid|spreads?|bps?)*"


def loading_of(word: str) -> str | None:
    """`loading_2` for a plain header such as `factorloading2`."""
    number = re.fullmatch(r"(?:factor)?(?:loadings?|factor|beta)(\d+)", word)
    return f"loading_{int(number[1])}" if number else "loading_1" if word in ("loading", "factorloading") else None


def _numbered(word: str) -> str | None:
    """The tenor or the loading that a plain header stands for: `5Y` for `cds60m`."""
    tenor = re.fullmatch(rf"{_SPREAD_WORD}(\d[\d.a-z]*?){_SPREAD_WORD}", word)
    years = tenor_years(tenor[1]) if tenor else None
    if not years or abs(12 * years - (months := round(12 * years))) > 1e-9:
        return loading_of(word)
    return tenor_label(months)


_VOCABULARY = Vocabulary(
    "a portfolio",
    {
        "name": NAME_WORDS,
        "notional": (
            "notional notionals exposure ead exposureatdefault nominal notionalamount principal facevalue",
            "amount balance outstanding par paramount position weight",
        ),
        "recovery": ("recovery recoveries recoveryrate rr rec recrate",),
        "spread_bp": ("spread spreads spreadbp spreadbps cds cdsspread parspread creditspread",),
        "lgd": ("lgd lossgivendefault",),
        "hazard": ("hazard hazardrate intensity defaultintensity",),
        "pd": ("pd defaultprobability probabilityofdefault defaultprob pd1y 1ypd oneyearpd annualpd",),
        "spot": ("spot spotprice stockprice shareprice equityprice",),
        "asset": ("asset assets assetvalue firmvalue",),
        "barrier": ("barrier defaultbarrier defaultpoint", "debt debtpershare"),
        "barrier_growth": ("barriergrowth barriergrowthrate",),
        "dividend": ("dividend dividendyield divyield",),
    },
    _numbered,
)
_SHARE = Measure("fraction", most=1, least=1)
_MEASURES = {
    "recovery": _SHARE,
    "lgd": _SHARE,
    "pd": Measure("fraction", most=1),
    "hazard": Measure("fraction"),
    "barrier_growth": Measure("fraction", most=0.5),
    "dividend": Measure("fraction", most=0.5),
    "notional": Measure("fraction"),  # Weights may be in per cent.
    **dict.fromkeys(["spot", "asset", "barrier"], AMOUNT),
}


def read_portfolio_table(
    source: Any, columns: Mapping[str, str] | None = None, format: Format | None = None
) -> xr.Dataset:
    """The known columns as numbers and the others as text, on `name`, with each name's `row` in the file.

    `columns` maps a known column, such as `notional`, to the file's own header for it.
    """
    if is_read(source, "portfolio", "name"):
        return cast(xr.Dataset, source)
    table = read_table(source, _VOCABULARY, columns, format or Format())
    found = _one_credit_measure(table.match(_VOCABULARY, columns), {_VOCABULARY.key(key) for key in columns or {}})
    names = _names(table, found)
    wanted = {meaning: (column, _measure(meaning)) for meaning, column in found.items() if meaning != "name"}
    numbers = table.numbers(wanted)
    _refuse_bare_names(table, numbers)
    if "notional" in numbers:
        refuse_other_totals(table.body, table.format, names, numbers["notional"])
    if "lgd" in numbers:
        numbers["recovery"] = _recovery(table, found, numbers.pop("lgd"), numbers.get("recovery"))
    if "loading_0" in numbers:  # Counted from 0, as Python does.
        numbers = {re.sub(r"(?<=loading_)\d+", lambda at: str(int(at[0]) + 1), key): x for key, x in numbers.items()}
    variables = {key: numbers[key] for key in sorted(numbers, key=_position)} | _other_columns(table, found)
    data = xr.Dataset(
        {key: ("name", values) for key, values in variables.items()},
        coords={"name": names, "row": ("name", table.body.rows)},
    )
    return mark(data, "portfolio", table.source)


def doubt_defaults(data: xr.Dataset, defaults: Mapping[str, str]) -> None:
    """Warn where these defaults stand in for absent columns while another column of numbers goes unread."""
    absent = [meaning for meaning in defaults if meaning not in data]
    unread = [
        header
        for header in map(str, data.data_vars if absent else ())
        if data[header].dtype == object
        and not _VOCABULARY.meaning(header.removesuffix(" (text)"))
        and _VOCABULARY.resembling(header) not in absent  # Reading it has warned already.
        and all(map(is_number, data[header].values))
    ]
    if unread:
        warn(
            f"{data.attrs['source']} has no column for {' or '.join(absent)}, so every name has "
            f"{' and '.join(defaults[meaning] for meaning in absent)}. The numbers under {listed(map(repr, unread))} "
            f'are not read. Set columns = {{ {absent[0]} = "its header" }}, or confirm the default with '
            f"portfolio.{absent[0]}."
        )


def _measure(meaning: str) -> Measure:
    return _MEASURES.get(meaning) or (LOADING if meaning.startswith("loading") else SPREAD)


def _position(key: str) -> tuple[int, float]:
    if key in _VOCABULARY.words:
        return 0, list(_VOCABULARY.words).index(key)
    return (2, int(key.removeprefix("loading_"))) if key.startswith("loading") else (1, tenor_years(key) or 0)


def _one_credit_measure(found: dict[str, int], mapped: set[str]) -> dict[str, int]:
    """Where `columns` chooses one of several rival columns, the others are not read."""
    tenors = {meaning for meaning in found if meaning[0].isdigit()}
    for rivals in ([{"spread_bp"}, tenors, {"hazard"}, {"pd"}], [{"recovery"}, {"lgd"}], [{"spot"}, {"asset"}]):
        if any(rival & mapped for rival in rivals):
            unread = {meaning for rival in rivals if not rival & mapped for meaning in rival}
            found = {meaning: column for meaning, column in found.items() if meaning not in unread}
    return found


def _names(table: Table, found: dict[str, int]) -> Array:
    """The column of names; else a first column of distinct words, as an index is saved; else 1, 2, 3...

    A first column that is taken for the names is added to `found`.
    """
    if "name" not in found and 0 not in found.values():
        first = table.texts(0)
        words = len(set(first)) == len(first) and not all(map(is_number, first))
        if words or not (table.headers[0] or counts_from_zero(first)):
            found["name"] = 0
    if "name" not in found:
        return np.arange(1, len(table.body) + 1).astype(str).astype(object)
    names = table.names(found["name"])
    table.require_distinct(found["name"], names)
    return names


def _refuse_bare_names(table: Table, numbers: Mapping[str, Floats]) -> None:
    """A heading or a remark must not become a name that takes every default."""
    if numbers:
        bare = ((table.body.cells != "").sum(axis=1) == 1) & np.isnan(list(numbers.values())).all(axis=0)
        if bare.any() and not bare.all():
            row = int(bare.argmax())
            column = int((table.body.cells[row] != "").argmax())
            raise InputError(
                f"{table.place(column, row)}: '{table.texts(column)[row]}' stands alone, and every other cell of its "
                "row is empty. Fill them in if it is a name, or remove the row."
            )


def _recovery(table: Table, found: Mapping[str, int], lgd: Floats, recovery: Floats | None) -> Floats:
    implied = np.round(1 - lgd, 15)
    if recovery is None:
        return implied
    if (differ := np.abs(recovery - implied) > 1e-6).any():
        raise InputError(
            f"{table.place(found['lgd'], int(differ.argmax()))}: this is not one minus the recovery in "
            f"'{table.headers[found['recovery']]}'. Choose one, as with columns = "
            f'{{ recovery = "{table.headers[found["recovery"]]}" }}.'
        )
    return np.where(np.isnan(recovery), implied, recovery)


def _other_columns(table: Table, found: Mapping[str, int]) -> dict[str, Array]:
    present = {*found, *(["recovery", "lgd"] if found.keys() & {"recovery", "lgd"} else [])}
    if any(meaning[0].isdigit() or meaning in ("spread_bp", "hazard", "pd") for meaning in found):
        present |= {"spread_bp", "hazard", "pd", "asset", "spot"}
    table.doubt_unread(_VOCABULARY, found, _VOCABULARY.words.keys() - present - {"name"})
    others: dict[str, Array] = {}
    for column, header in enumerate(table.headers):
        if column in found.values() or not header:
            continue
        key = header.replace("/", "_")  # A slash would start a group in a store.
        while key in others or key in ("row", *_VOCABULARY.words) or _numbered(key.lower().replace("_", "")) == key:
            key += " (text)"
        others[key] = table.texts(column)
    return others
