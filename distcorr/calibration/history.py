"""The `history` section: past prices, and how to estimate from them."""

from __future__ import annotations

import datetime
from typing import Annotated, Any, Literal

import xarray as xr
from pydantic import Field, model_validator

from distcorr.calibration.sourced import with_file_read
from distcorr.readers.format import Format
from distcorr.spec import Positive, Several, Spec, Whole


class History(Spec):
    """A `file` of prices. `names`, `start` and `end` choose a part of it."""

    section = "history"

    file: xr.DataArray
    columns: dict[str, str] | None = None
    format: Format | None = None
    names: Annotated[tuple[str, ...], Several] | None = None
    start: datetime.date | None = None
    end: datetime.date | None = None
    #: Observations a year. The default follows from the dates: 252 for daily prices.
    periods_per_year: Positive | None = None
    #: "lags" fits the autocovariance of squared returns at many lags; "moments" is Escobar et al.'s estimator.
    estimator: Literal["lags", "moments"] = "lags"
    #: The longest lag of that fit, in observations. The default is half a year: 125 for daily prices.
    lags: Annotated[Whole, Field(ge=2)] | None = None

    @model_validator(mode="before")
    @classmethod
    def _read(cls, fields: Any) -> Any:
        return with_file_read(fields, "distcorr.readers.prices:read_prices")
