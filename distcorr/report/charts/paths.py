"""Simulated paths."""

from __future__ import annotations

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from distcorr.report.charts.canvas import BLUE, GREY, ORANGE, axis_words, evenly, legend, panels
from distcorr.report.charts.slices import first, slices, take, unsuited
from distcorr.report.tables import describe
from distcorr.report.variables import dims_of, scenario_dims

_CELLS = 20_000_000  # Only the first paths are read, up to so many values.
_MOST_PATHS, _DRAWN, _MOST_PANELS = 10_000, 5, 3


def paths(result: xr.Dataset, variable: str) -> Figure:
    """A simulated variable through time: a few paths, with the median and the middle 90% of the first many.

    For `default_time`, it is the share of the names that have defaulted.
    """
    whole, note = first(take(result, variable), scenario_dims(result))
    data = whole[variable]
    if "path" not in data.dims or ("time" not in data.dims and variable != "default_time"):
        raise unsuited(variable, "the dimensions path and time")
    total = data.sizes["path"]
    read = int(np.clip(_CELLS // (data.size // total), 1, min(_MOST_PATHS, total)))
    data = data.isel(path=slice(read))
    if "time" not in data.dims:
        data = _share_defaulted(data)
    data = _pairs(data) if variable.endswith("correlation") else data
    cells = slices(
        data.to_dataset(name=variable), [d for d in dims_of(data) if d not in ("path", "time")], _MOST_PANELS
    )
    notes = [note, cells.note, f"from the first {read:,} of {total:,} paths" if read < total else f"{total:,} paths"]
    figure, axes = panels(describe(data), notes, cells.headings)
    times = data["time"].values
    for ax, (_, cell) in zip(axes, cells.parts, strict=True):
        values = cell[variable].transpose("path", "time").values.astype(float)
        low, median, high = np.quantile(values, [0.05, 0.5, 0.95], axis=0, method="nearest")
        band = ax.fill_between(times, low, high, color=BLUE, alpha=0.15, linewidth=0)
        some = ax.plot(times, values[evenly(read, _DRAWN)].T, color=GREY, linewidth=0.6)[0]
        middle = ax.plot(times, median, color=ORANGE, linewidth=2)[0]
        ax.set_xlabel(axis_words(data["time"]))
        if variable == "default_time":
            ax.yaxis.set_major_formatter(PercentFormatter(1))
    legend(figure, [(some, "single paths"), (middle, "median"), (band, "middle 90%")])
    return figure


def _share_defaulted(default_time: xr.DataArray) -> xr.DataArray:
    values = default_time.transpose("path", ...).values.reshape(default_time.sizes["path"], -1)
    times = np.linspace(0, values[np.isfinite(values)].max(initial=0) or 1, 101)
    shares = np.array([np.searchsorted(row, times, side="right") for row in np.sort(values, axis=1)]) / values.shape[1]
    coords = {"time": ("time", times, {"units": "years"})}
    return xr.DataArray(shares, coords, ("path", "time"), attrs={"long_name": "share of the names that have defaulted"})


def _pairs(matrix: xr.DataArray) -> xr.DataArray:
    """The first few entries above a correlation matrix's diagonal."""
    dims = [dim for dim in dims_of(matrix) if dim not in ("path", "time")]
    if len(dims) != 2 or matrix.sizes[dims[0]] < 2:
        return matrix
    rows, columns = np.triu_indices(min(matrix.sizes[dims[0]], 3), 1)
    labels = [f"{matrix[dims[0]].values[i]}, {matrix[dims[1]].values[j]}" for i, j in zip(rows, columns, strict=True)]
    chosen = {dims[0]: xr.Variable("pair", rows), dims[1]: xr.Variable("pair", columns)}
    return matrix.isel(dict.fromkeys(dims, slice(3))).compute().isel(chosen).assign_coords(pair=labels)
