"""The attributes through which a fit goes into the next job."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from distcorr.arrays import Array, Floats
from distcorr.models.base import Model


def fitted_model(model: Model) -> dict[str, str]:
    keys = {key: _plain(value) for key, value in model.given().items() if value is not None and key != "format"}
    return {"fitted_model": json.dumps({"kind": model.kind} | keys)}


def fitted_portfolio(names: Array, columns: Mapping[str, Floats]) -> dict[str, str]:
    """The columns that have any value. An empty cell is null."""
    cells = {key: np.where(np.isnan(each), None, each) for key, each in columns.items() if not np.isnan(each).all()}  # type: ignore[call-overload]
    by_name = {key: dict(zip(names, values.tolist(), strict=True)) for key, values in cells.items()}
    return {"fitted_portfolio": json.dumps(by_name)}


def _plain(value: Any) -> Any:
    if isinstance(value, xr.DataArray) and "name" in value.indexes and "other" not in value.dims:
        return dict(zip(value["name"].values, value.values.tolist(), strict=True))
    return np.asarray(value).tolist() if isinstance(value, np.ndarray | np.generic | xr.DataArray) else value
