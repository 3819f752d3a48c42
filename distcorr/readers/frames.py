"""Typed tables as grids: pandas, xarray, Parquet and Zarr."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from distcorr.arrays import Array
from distcorr.errors import InputError, listed
from distcorr.readers.grid import Grid, text_of
from distcorr.readers.text import Location, file_name, open_bytes, tidy

#: The dimensions that may count a table's rows, in order of preference.
_ROW_DIMS = ("scenario", "quote", "point", "date", "time", "name")


def frame_grid(source: str, frame: pd.DataFrame, start: int = 0) -> Grid:
    """Headers are row 0, and rows count from `start` + 1. An index that holds labels is the first column."""
    levels = frame.columns.nlevels
    headers = np.array([_cells(frame.columns.get_level_values(level)) for level in range(levels)], dtype=object)
    if frame.dtypes.nunique() == 1:
        body = _cells(frame.to_numpy())
    else:
        body = np.empty(frame.shape, dtype=object)
        for index, (_, column) in enumerate(frame.items()):
            body[:, index] = _cells(column)
    cells = np.vstack([headers, body])
    counts_rows = frame.index.names == [None] and frame.index.dtype.kind in "iu"
    if not counts_rows or (frame.shape[0] > 1 and frame.index.equals(frame.columns)):
        for level, title in reversed(list(enumerate(frame.index.names))):
            corner = np.array([""] * (levels - 1) + ["" if title is None else str(title)], dtype=object)
            cells = np.column_stack([np.concatenate([corner, _cells(frame.index.get_level_values(level))]), cells])
    rows = np.concatenate([np.zeros(levels, dtype=int), start + 1 + np.arange(len(frame))])
    grid = Grid(source, cells, rows, np.arange(1, cells.shape[1] + 1), np.full(len(cells), cells.shape[1]), levels)
    return grid.take((cells != "").any(axis=1) | (rows == 0))


def _cells(values: Any) -> Array:
    if values.dtype == np.float32:  # 0.4 was meant, not 0.4000000059.
        values = np.asarray(values).astype(str).astype(float)
    if isinstance(values, np.ndarray) and values.dtype.kind == "M":
        values = pd.DataFrame(values).astype(object)
    cells = np.array(values if isinstance(values, np.ndarray) else values.astype(object), dtype=object)
    cells[pd.isna(cells)] = ""
    if getattr(getattr(values, "dtype", None), "kind", "O") not in "fiu":
        cells = np.frompyfunc(_tidy_cell, 1, 1)(cells)
    return cells


def _tidy_cell(cell: Any) -> Any:
    if isinstance(cell, bytes):
        cell = cell.decode(errors="replace")
    return tidy(str(cell)).strip() if isinstance(cell, str | bool | np.bool_ | list | np.ndarray) else cell


def frame_grids(source: str, frame: pd.DataFrame, rows: int | None) -> Iterator[Grid]:
    step = rows or max(len(frame), 1)
    for start in range(0, max(len(frame), 1), step):
        yield frame_grid(source, frame.iloc[start : start + step], start)


def parquet_grids(location: Location, rows: int | None) -> Iterator[Grid]:
    import pyarrow
    import pyarrow.parquet

    name, start = file_name(location), 0
    with open_bytes(location) as file:
        try:
            parquet = pyarrow.parquet.ParquetFile(file)
            for batch in parquet.iter_batches(rows) if rows else [parquet.read()]:
                yield frame_grid(name, batch.to_pandas(), start)
                start += len(batch)
        except pyarrow.ArrowException as error:
            raise InputError(f"{name} cannot be read as Parquet ({error}). Write it again.") from None


def dataset_grids(source: str, data: xr.Dataset | xr.DataArray, rows: int | None) -> Iterator[Grid]:
    """One row for each step along the main dimension. A variable with a second one gives columns `variable[label]`."""
    if isinstance(data, xr.DataArray):
        data = data.to_dataset(name=data.name or "value")
    dims = [dim for dim in _ROW_DIMS if dim in data.dims] or list(map(str, data.dims))
    if not dims:
        raise InputError(f"{source} has no dimension to count its rows. Give its variables one, such as 'name'.")
    dim, size = dims[0], data.sizes[dims[0]]
    step = rows or max(size, 1)
    for start in range(0, max(size, 1), step):
        chunk = data.isel({dim: slice(start, start + step)}).compute()
        columns: dict[str, Any] = {}
        for key in [*(each for each in chunk.coords if chunk[each].dims == (dim,)), *chunk.data_vars]:
            variable = chunk[key] if dim in chunk[key].dims else chunk[key].expand_dims({dim: chunk.sizes[dim]})
            variable = variable.transpose(dim, ...)
            values = variable.values.astype(object) if variable.dtype.kind in "TUS" else variable.values
            if variable.ndim == 1:
                columns[str(key)] = values
            elif variable.ndim == 2:
                labels = _labels(source, variable)
                columns |= {f"{key}[{label}]": each for label, each in zip(labels, values.T, strict=True)}
            else:
                raise InputError(f"{source}: '{key}' has dimensions {listed(variable.dims)}. Give it at most two.")
        yield frame_grid(source, pd.DataFrame(columns), start)


def _labels(source: str, variable: xr.DataArray) -> list[str]:
    across = variable.dims[1]
    if across == "factor":
        return [str(number + 1) for number in range(variable.shape[1])]
    labels = [text_of(label) for label in variable[across].values.tolist()]
    if across not in variable.coords or len(set(labels)) < len(labels):
        raise InputError(f"{source}: dimension '{across}' needs a coordinate with a different label for each entry.")
    return labels
