"""Cells as dates and tenors."""

from __future__ import annotations

import datetime
import re
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from distcorr.arrays import Array
from distcorr.errors import InputError
from distcorr.readers.grid import text_of

#: The date that a cell is under each order of day, month and year that fits it.
Readings: TypeAlias = dict[str, datetime.date]

_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
# English, German, French and Spanish.
_MONTH_NAMES = (
    "january januar janvier enero",
    "february februar février febrero",
    "march märz mrz mars marzo",
    "april avril abril",
    "may mai mayo",
    "june juni juin junio",
    "july juli juillet julio",
    "august août agosto",
    "september septembre septiembre",
    "october oktober octobre octubre",
    "november novembre noviembre",
    "december dezember décembre diciembre",
)
_CLOCK = re.compile(r"(?:t|[\s,@]+(?:at\s+)?)\d{1,2}:\d\d.*$")
_FILLER = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\b|(?<=\d)(?:st|nd|rd|th)\b|\b(?:of|de)\b")
_SERIAL_ORIGIN = datetime.date(1899, 12, 30)
_TENOR = re.compile(r"(\d+(?:[.,]\d+)?)[\s_-]*(y(?:ears?|rs?)?|m(?:onths?|ths?|os?)?|w(?:eeks?|ks?)?|d(?:ays?)?)\s*")


def in_years(count: Any, unit: str) -> Any:
    """A number of days, weeks, months or years, by the unit's first letter, in years."""
    return count * (7 if unit == "w" else 1) / {"d": 365, "w": 365, "m": 12, "y": 1}[unit]


def tenor_years(cell: Any) -> float | None:
    """The years in `6M`, `1Y6M`, `10 yr` or `ON`; None for anything else, such as the forward `5Y5Y`."""
    text = str(cell).lower()
    if text in ("on", "o/n", "overnight"):
        return 1 / 365
    parts = [(float(count.replace(",", ".")), unit[0]) for count, unit in _TENOR.findall(text)]
    if not parts or _TENOR.sub("", text) or not re.fullmatch("y?m?w?d?", "".join(unit for _, unit in parts)):
        return None
    return float(sum(in_years(count, unit) for count, unit in parts))


def tenor_label(months: int) -> str:
    """The portfolio's own name for a tenor: `18M`, `2Y`."""
    return f"{months}M" if months % 12 else f"{months // 12}Y"


def date_readings(cell: Any) -> Readings:
    """Every date that a cell may be. A time of day is ignored, and the date is the one written."""
    if isinstance(cell, datetime.date):
        return dict.fromkeys(_ORDERS, datetime.date(cell.year, cell.month, cell.day))
    text = _FILLER.sub("", _CLOCK.sub("", text_of(cell).lower())).strip(" ,'")
    if re.fullmatch(r"[2-7]\d{4}(\.\d+)?", text):  # A spreadsheet's count of days, 1954 to 2119.
        return dict.fromkeys(_ORDERS, _SERIAL_ORIGIN + datetime.timedelta(int(text[:5])))
    if compact := re.fullmatch(r"((?:19|20|21)\d\d)(\d\d)(\d\d)", text):
        text = "-".join(compact.groups())
    parts = re.findall(r"\d+|[^\W\d_年月日]+", text)
    months = [_month(part) for part in parts if not part.isdecimal()]
    figures = [part for part in parts if part.isdecimal()]
    if not months and len(figures) == 3 and len(figures[0]) <= 2:
        readings = {order: _date(*(figures[order.index(part)] for part in "ymd")) for order in _ORDERS}
        return {order: date for order, date in readings.items() if date}
    if len(parts) == 2 and "." not in text and [len(figure) for figure in figures].count(4) == 1:  # A whole month.
        figures = [*sorted(figures, key=len, reverse=True), "1"]
    if len(months) > 1 or len(months) + len(figures) != 3:
        return {}
    if months:
        figures.insert(1, months[0])
    date = _date(*(figures if len(figures[0]) == 4 else figures[::-1]))
    return dict.fromkeys(_ORDERS, date) if date else {}


def _month(word: str) -> str:
    fitting = [
        str(number)
        for number, names in enumerate(_MONTH_NAMES, 1)
        if len(word) >= 3 and any(name.startswith(word) for name in names.split())
    ]
    return fitting[0] if len(fitting) == 1 else "0"


def _date(year: str, month: str, day: str) -> datetime.date | None:
    if len(year) not in (2, 4) or len(day) > 2 or len(month) > 2:
        return None
    century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900
    try:
        date = datetime.date(century + int(year), int(month), int(day))
    except ValueError:
        return None
    return date if 1800 <= date.year <= 2200 else None


def read_dates(cells: Array, order: str | None, place: Callable[[int], str]) -> Array:
    """A column as datetime64. All its cells follow one order, which must be given if they fit two."""
    codes, distinct = pd.factorize(cells)
    readings = [date_readings(cell) for cell in distinct]

    def quote(code: int) -> str:
        return f"{place(int((codes == code).argmax()))}: '{text_of(distinct[code])}'"

    orders = [order] if order else _customary_orders(distinct)
    for code, reading in enumerate(readings):
        if not reading:
            raise InputError(f"{quote(code)} is not a date. Write one such as 2025-12-20.")
        if not reading.keys() & orders:
            raise InputError(
                f"{quote(code)} is not a date with the {_ORDERS[orders[0]]}, as "
                f"{'format.date_order says' if order else 'this column seems to have it'}. "
                "Write all dates one way, and name it in format.date_order."
            )
        orders = [each for each in orders if each in reading]
    for code, reading in enumerate(readings):
        if len({reading[each] for each in orders}) > 1:
            choices = " or ".join(f'"{each}" for {reading[each]:%d %B %Y}' for each in orders)
            raise InputError(
                f"{quote(code)} is ambiguous, and no other date shows the order. Set format.date_order = {choices}."
            )
    dates = np.array([reading[orders[0]] for reading in readings], dtype="datetime64[D]")
    return np.asarray(dates.astype("datetime64[ns]")[codes])


def _customary_orders(cells: Array) -> list[str]:
    """Nobody writes 03.04.2025 month first, nor 03/04/25 year first."""
    texts = [cell for cell in cells if isinstance(cell, str)]
    if any(re.match(r"\d\d-\d\d-\d\d\b", text) for text in texts):
        return list(_ORDERS)
    dotted = [text for text in texts if re.match(r"\d\d?\. ?\d\d?\.", text)]
    return ["dmy"] if dotted and all("dmy" in date_readings(text) for text in dotted) else ["dmy", "mdy"]
