"""Numbers and labels as text, with as many digits as they deserve."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from distcorr.report.text import printable

LISTED = 12  # Entries of a list that are shown.
_DIGITS = 6  # For a figure that has no sampling error.
_MOST_DIGITS = 8  # An error finer than this is rounding.


def number(value: float, digits: int = _DIGITS) -> str:
    """Significant digits, with an exponent only for the very small and the very large."""
    if 10**digits - 0.5 <= abs(value) < 1e15:
        return f"{value:.0f}"
    return "NaN" if math.isnan(value) else f"{value + 0.0:.{digits}g}"


def with_error(value: float, error: float) -> tuple[str, str]:
    """The value and its standard error, both to the error's second significant digit."""
    if not math.isfinite(value):
        return number(value), ""
    if not math.isfinite(error) or error <= abs(value) * 10**-_MOST_DIGITS:
        return number(value), number(error, 1)
    places = 1 - _exponent(error)
    exponent = _exponent(max(abs(value), error))
    if exponent < -4:
        value_text, error_text = (f"{each / 10.0**exponent:z.{places + exponent}f}" for each in (value, error))
        return f"{value_text}e{exponent:03d}", f"{error_text}e{exponent:03d}"
    value_text, error_text = (f"{round(each, places):z.{max(places, 0)}f}" for each in (value, error))
    return value_text, error_text


def _exponent(value: float) -> int:
    return int(f"{value:.1e}".partition("e")[2])


def label(value: Any, digits: int = 10) -> str:
    """A coordinate's value, or any other cell that is not an estimate."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, float | np.floating):
        return number(float(value), digits)
    if isinstance(value, np.datetime64):
        return str(np.datetime_as_string(value, unit="auto"))
    return printable(value)


def count(amount: int, noun: str) -> str:
    return f"{amount:,} {noun}{'' if amount == 1 else 's'}"


def setting(value: Any, most: int = LISTED) -> str:
    """A job key's value, much as the job file spells it. A long list is cut short."""
    if isinstance(value, list | tuple):
        rest = [f"... {len(value):,} in all"] if len(value) > most else []
        return f"[{', '.join([*(setting(each, most) for each in value[:most]), *rest])}]"
    if isinstance(value, bool):
        return str(value).lower()
    return "(not set)" if value is None else label(value, 15)
