"""Premium schedules: in plain year fractions, or on the dates of the CDS market."""

from __future__ import annotations

import datetime
import functools
import math
from dataclasses import dataclass

import numpy as np

from distcorr.arrays import Array, Floats
from distcorr.errors import InputError
from distcorr.market.market import DAYS_A_YEAR, Market

_SEMIANNUAL_ROLL_FROM = datetime.date(2015, 12, 20)
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Schedule:
    """Each array is on (payment). Times are years from now; `dates` are datetime64 days, in a dated market."""

    times: Floats
    accruals: Floats
    midpoints: Floats
    dates: Array | None = None


def payment_schedule(market: Market, maturity: float | datetime.date, frequency: int, place: str) -> Schedule:
    """The payments up to a maturity, which the key `place` gives. In a dated market, years are a CDS tenor."""
    years = market.years(maturity, place)
    if market.valuation is None:
        return _plain(years, frequency)
    if 12 % frequency:
        raise InputError(
            f"{place.partition('.')[0]}.frequency is {frequency}, but with market.valuation payments fall whole "
            "months apart. Use 1, 2, 3, 4, 6 or 12."
        )
    if not isinstance(maturity, datetime.date):
        maturity = tenor_date(market.valuation, years)
    return _dated(market.valuation, maturity, 12 // frequency)


def tenor_date(valuation: datetime.date, years: float) -> datetime.date:
    """The standard maturity of a CDS. A tenor that is no whole number of quarters ends on the nearest day."""
    quarters = round(4 * years)
    if not quarters or abs(4 * years - quarters) > _ROUNDING:
        return valuation + datetime.timedelta(max(1, round(years * DAYS_A_YEAR)))
    roll = _last_roll(valuation, 6 if valuation >= _SEMIANNUAL_ROLL_FROM else 3)
    return _twentieth(roll + 3 * (quarters + 1))


def _twentieth(month: int) -> datetime.date:
    """Months are counted from January of year 0."""
    return datetime.date(month // 12, month % 12 + 1, 20)


def _last_roll(day: datetime.date, months_apart: int) -> int:
    """The month of the last roll date up to this day. One roll of each year is on 20 March."""
    month = 12 * day.year + day.month - 1 - (day.day < 20)
    return month - (month - 2) % months_apart


def _off_weekend(day: datetime.date) -> datetime.date:
    return day + datetime.timedelta(7 - day.weekday()) if day.weekday() > 4 else day


@functools.lru_cache(256)
def _plain(maturity: float, frequency: int) -> Schedule:
    periods = max(1, math.ceil(maturity * frequency - _ROUNDING))
    return _schedule(np.append(np.arange(1, periods) / frequency, maturity), 1.0, None)


@functools.lru_cache(256)
def _dated(valuation: datetime.date, maturity: datetime.date, months_apart: int) -> Schedule:
    final = _last_roll(maturity - datetime.timedelta(1), 3) + 3
    # The roll just before the valuation date is still to be paid if a weekend has delayed it.
    months = range(final, _last_roll(valuation, 1) - 1, -months_apart)
    days = (_off_weekend(_twentieth(month)) for month in reversed(months))
    dates = np.array([*(day for day in days if valuation < day < maturity), maturity], dtype="datetime64[D]")
    dates.flags.writeable = False
    return _schedule((dates - np.datetime64(valuation)).astype(float) / DAYS_A_YEAR, DAYS_A_YEAR / 360, dates)


def _schedule(times: Floats, accrual_a_year: float, dates: Array | None) -> Schedule:
    lengths = np.diff(times, prepend=0.0)
    accruals, midpoints = lengths * accrual_a_year, times - lengths / 2
    for shared in (times, accruals, midpoints):
        shared.flags.writeable = False
    return Schedule(times, accruals, midpoints, dates)
