"""Results for other programs: CSV and JSON."""

from __future__ import annotations

import csv
import math
from collections.abc import Iterator, Sequence
from typing import Any, TextIO

import numpy as np
import pandas as pd
import xarray as xr

from distcorr.arrays import Array
from distcorr.report.numbers import label
from distcorr.report.text import spreadsheet_text
from distcorr.report.variables import by_dimensions, dims_of, side_coordinates, slabs, with_errors
from distcorr.runtime.provenance import plain

_SLAB = 200_000  # Rows in memory at once.


def write_csv(result: xr.Dataset, names: Sequence[str], stream: TextIO) -> None:
    """One row for each combination of labels. Cells of a dimension or variable that a row lacks are empty."""
    variables = with_errors(result, names)
    groups = by_dimensions(result, variables)
    dims = dict.fromkeys(dim for group in groups for dim in group)
    headers = [*(name for dim in dims for name in (dim, *side_coordinates(result, dim))), *variables]
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(map(spreadsheet_text, headers))
    for group, members in groups.items():
        numbered = {dim: np.arange(result.sizes[dim]) for dim in group if dim not in result.coords}
        part = result[members].assign_coords(numbered)
        for region in slabs({dim: part.sizes[dim] for dim in group}, _SLAB):
            writer.writerows(_rows(part.isel(region).compute(), group, headers))


def _rows(part: xr.Dataset, dims: tuple[str, ...], headers: Sequence[str]) -> Iterator[tuple[Any, ...]]:
    sizes = {dim: part.sizes[dim] for dim in dims}
    empty = [""] * math.prod(sizes.values())

    def column(name: str) -> list[Any]:
        shape = [size if dim in part[name].dims else 1 for dim, size in sizes.items()]
        return list(np.broadcast_to(_cells(part[name].values).reshape(shape), list(sizes.values())).ravel())

    return zip(*(column(name) if name in part.variables else empty for name in headers), strict=True)


def _cells(values: Array) -> Array:
    if values.dtype.kind in "fiub":
        texts = values.astype(str)
    else:
        texts = np.array([spreadsheet_text(label(each)) for each in values.ravel()], dtype=object).reshape(values.shape)
    return np.where(pd.isna(values), "", texts).astype(object)


def as_json(result: xr.Dataset, names: Sequence[str]) -> dict[str, Any]:
    """The variables with their standard errors and labels, in the form that `xarray.Dataset.from_dict` reads."""
    part = result[with_errors(result, names)].compute()

    def entry(data: xr.DataArray) -> dict[str, Any]:
        return {"dims": dims_of(data), "attrs": data.attrs, "data": data.values}

    whole = {
        "dims": part.sizes,
        "coords": {name: entry(data) for name, data in part.coords.items()},
        "data_vars": {name: entry(data) for name, data in part.data_vars.items()},
        "attrs": result.attrs,
    }
    return dict(plain(whole, nan=None))
