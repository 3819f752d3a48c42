"""Single entries of a job's arrays, which scenario tables shock and sensitivities bump."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from distcorr.arrays import Array, Floats
from distcorr.market.columns import Columns
from distcorr.tasks.job import Job

PER_NAME = ("volatility", "own_volatility", "drift")  # A model's keys with one number for each name.
_SYMMETRIC = ("initial", "correlation")


def columns_of(job: Job) -> Columns:
    """The portfolio's columns, with its keys merged in."""
    columns: Columns = job.need("portfolio")._columns
    return columns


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
