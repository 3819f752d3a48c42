"""The `market` section: interest rates and the valuation date."""

from __future__ import annotations

import datetime
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from pydantic import Field, ValidationInfo, field_validator, model_validator

from distcorr.arrays import Floats
from distcorr.errors import InputError
from distcorr.readers.curve import read_zero_curve
from distcorr.readers.format import Format
from distcorr.spec import LONGEST, Date, Number, Spec, locate

BASIS_POINT = 1e-4
DAYS_A_YEAR = 365


class Market(Spec):
    """A flat `rate` or a `curve` of zero rates, both continuously compounded, and the `valuation` date.

    `rate_shift_bp` is added to every zero rate. A job that never discounts needs neither a rate nor a curve.
    """

    section = "market"

    format: Format | None = None
    rate: Annotated[Number, Field(gt=-1, lt=1)] | None = None
    curve: xr.Dataset | None = None
    valuation: Date | None = None
    rate_shift_bp: Annotated[Number, Field(gt=-10_000, lt=10_000)] = 0.0

    @field_validator("curve", mode="before")
    @classmethod
    def _read(cls, source: Any, info: ValidationInfo) -> xr.Dataset | None:
        return None if source is None else read_zero_curve(locate(source), info.data.get("format"))

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.curve is not None:
            if self.rate is not None:
                raise InputError("market has both a rate and a curve. Keep one; rate_shift_bp moves either.")
            _ = self._points
        return self

    def __hash__(self) -> int:
        return hash((self.rate, self.valuation, self.rate_shift_bp))

    @cached_property
    def _points(self) -> tuple[Floats, Floats]:
        """The times and zero rates of the curve, from time 0 on."""
        if self.curve is None:
            if self.rate is None:
                raise InputError("market.rate is missing. Give a rate, such as 0.04, or a curve of zero rates.")
            return np.zeros(1), np.array([self.rate])
        place = f"market.curve ({self.curve.attrs.get('source', 'table')})"
        columns = self.curve.variables
        if "time" in columns:
            times = np.asarray(columns["time"].values, dtype=float)
        elif self.valuation is None:
            raise InputError(f"{place} has dates, so it needs market.valuation. Add that, or give times in years.")
        else:
            days = columns["date"].values.astype("datetime64[D]") - np.datetime64(self.valuation)
            times = days.astype(float) / DAYS_A_YEAR
        order = np.argsort(times)
        times, rates = times[order], np.asarray(columns["rate"].values, dtype=float)[order]
        if times[0] < 0:
            raise InputError(f"{place} has a point before the valuation date. Remove it, or check market.valuation.")
        return np.append(0.0, times), np.append(rates[0], rates)

    def discount(self, times: ArrayLike) -> Floats:
        """Discount factors at times in years. Forward rates are flat between points, zero rates outside them."""
        times = np.asarray(times, dtype=np.float64)
        knots, rates = self._points
        exponent = np.interp(times, knots, knots * rates) + rates[-1] * np.maximum(times - knots[-1], 0)
        factors: Floats = np.exp(-exponent - self.rate_shift_bp * BASIS_POINT * times)
        return factors

    def years(self, time: float | datetime.date, place: str) -> float:
        """Years from now to a time that the key `place` gives in years or as a date."""
        if not isinstance(time, datetime.date):
            return float(time)
        if self.valuation is None:
            raise InputError(f"{place} is the date {time}, so it needs market.valuation. Add that, or give years.")
        years = (time - self.valuation).days / DAYS_A_YEAR
        if years <= 0:
            raise InputError(f"{place} is {time}, not after market.valuation ({self.valuation}). Give a later date.")
        if years > LONGEST:
            raise InputError(f"{place} is {time}, over {LONGEST} years after market.valuation. Give an earlier date.")
        return years
