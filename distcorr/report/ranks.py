"""Where not every name or scenario can be shown, which come first."""

from __future__ import annotations

import numpy as np
import xarray as xr

from distcorr.arrays import Array

SCENARIO = "scenario"  # The dimension of a table of scenarios.


def ranked_dim(data: xr.DataArray) -> str | None:
    """The dimension along which a reader wants a variable's extremes, if there is one."""
    name = str(data.name)
    if "contribution" in name and data.dims:
        return str(data.dims[-1])
    dim = SCENARIO if _is_profit(data) else "name" if name.endswith("_sensitivity") else None
    return dim if dim in data.dims else None


def ranked(data: xr.DataArray, dim: str) -> tuple[Array, str]:
    """The positions along a dimension, with the worst profits or else the largest sizes first; and a word for those."""
    values = np.nan_to_num(data.transpose(dim, ...).values.astype(float)).reshape(data.sizes[dim], -1)
    scores, word = (values, "worst") if _is_profit(data) else (-abs(values), "largest")
    return np.argsort(scores.min(axis=1), kind="stable"), word


def _is_profit(data: xr.DataArray) -> bool:
    return str(data.name).endswith("profit_and_loss")
