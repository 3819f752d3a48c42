"""How scenarios and sensitivities change a job's keys: by compounding, or in single entries of an array."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from distcorr.arrays import Floats
from distcorr.market.columns import NEUTRAL, Columns
from distcorr.tasks.job import Job

PER_NAME = ("volatility", "own_volatility", "drift")  # A model's keys with one number for each name.
#: The keys that compound in scenarios, with the job's own value and with each other, and their neutral values.
#: Any other key is replaced.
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
        return compound(key, job.market.rate_shift_bp, varied.market.rate_shift_bp)
    own, new = (getattr(each.portfolio, field) for each in (job, varied))
    if (
        own is None or new is None or own.ndim or new.ndim
    ):  # Two single numbers stay one, which serves a pool of any size.
        own, new = (columns_of(each).get(field) for each in (job, varied))
    return compound(key, own, new)


def compound(key: str, own: Any, new: Any) -> Any:
    """Two values of a `RELATIVE` key as one: scales multiply, and shifts add."""
    return own * new if RELATIVE[key] == 1 else own + new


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
