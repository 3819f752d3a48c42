"""Single entries of a job's arrays, which scenario tables shock and sensitivities bump."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from distcorr.arrays import Array, Floats
from distcorr.market.columns import NEUTRAL, Columns
from distcorr.tasks.job import Job

PER_NAME = ("volatility", "own_volatility", "drift")  # A model's keys with one number for each name.
#: In scenarios these compound, with the job's own value and with each other. Any other key is replaced.
RELATIVE = {f"portfolio.{key}": neutral for key, neutral in NEUTRAL.items()} | {"market.rate_shift_bp": 0.0}
_SYMMETRIC = ("initial", "correlation")


def columns_of(job: Job) -> Columns:
    """The portfolio's columns, with its keys merged in."""
    columns: Columns = job.need("portfolio").table
    return columns


def compounded(job: Job, key: str, value: Any) -> Any:
    """What a scenario's value makes of a key."""
    section, _, field = key.partition(".")
    if key not in RELATIVE or field not in job.need(section).given():
        return value
    varied = job.vary({key: value})  # Which checks the value.
    if section == "market":
        return job.market.rate_shift_bp + varied.market.rate_shift_bp
    own, new = (columns_of(each).get(field, RELATIVE[key]) for each in (job, varied))
    return own * new if RELATIVE[key] else own + new


def named(values: Floats, names: Array) -> xr.DataArray:
    return xr.DataArray(values, dims="name", coords={"name": names})


def with_entry(field: str, value: Any, index: tuple[int, ...], number: float) -> Any:
    """A copy of a key's array with one entry set, and in a symmetric matrix its mirror image too."""
    values = np.array(value, dtype=np.float64)
    values[index] = number
    if is_symmetric(field, values):
        values[index[::-1]] = number
    return like(value, values)


def is_symmetric(field: str, values: Floats) -> bool:
    return field in _SYMMETRIC and values.ndim == 2


def like(value: Any, values: Floats) -> Any:
    """New numbers in the form of a key's old value."""
    return value.copy(data=values) if isinstance(value, xr.DataArray) else values.tolist()
