"""Any source as grids: which kind of file it is, and which part of it holds the table."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from distcorr.errors import InputError, listed
from distcorr.readers.delimited import delimited_grids
from distcorr.readers.format import Format
from distcorr.readers.frames import dataset_grids, frame_grids, parquet_grids
from distcorr.readers.grid import Grid
from distcorr.readers.text import file_name, open_bytes
from distcorr.readers.workbook import sheet_grids

Data = TypeVar("Data", xr.Dataset, xr.DataArray)
#: How much a sheet looks like the table that is wanted; 0 for not at all.
Likeness = Callable[[Grid], int]

TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".xls", ".parquet")
_IN_MEMORY = "the table"


def source_name(source: Any) -> str:
    """What messages call a source."""
    if isinstance(source, str | os.PathLike):
        return file_name(source)
    return str(source.attrs.get("source", _IN_MEMORY)) if isinstance(source, xr.Dataset | xr.DataArray) else _IN_MEMORY


def open_if_zarr(source: Any) -> Any:
    """A Zarr store as a lazy dataset. Any other source passes unchanged."""
    if not isinstance(source, str | os.PathLike):
        return source
    if not (str(source).rstrip("/").endswith(".zarr") or Path(source).is_dir()):
        return source
    from distcorr.runtime.store import open_table

    return open_table(str(source)).assign_attrs(source=file_name(source))


def mark(data: Data, kind: str, source: str) -> Data:
    """Label a reader's result, so that `is_read` knows it."""
    return data.assign_attrs(source=source, read_as=kind)


def is_read(source: Any, kind: str, *dims: str) -> bool:
    """Whether this is a reader's own result, which needs no second reading."""
    if not isinstance(source, xr.Dataset | xr.DataArray):
        return False
    return source.attrs.get("read_as") == kind and tuple(source.dims) == dims


def read_grids(source: Any, format: Format, likeness: Likeness, rows: int | None = None) -> Iterator[Grid]:
    """The source in one grid, or in grids of about `rows` rows. There is at least one, and the first is not empty."""
    grids = _grids(open_if_zarr(source), format, likeness, rows)
    first = next(grids, None)
    if first is None or not first.cells.size:
        raise InputError(f"{source_name(source)} is empty. Give a file with the table in it.")
    yield first
    yield from grids


def read_grid(source: Any, format: Format, likeness: Likeness) -> Grid:
    (grid,) = read_grids(source, format, likeness)
    return grid.without_empty_columns()


def _grids(source: Any, format: Format, likeness: Likeness, rows: int | None) -> Iterator[Grid]:
    name = source_name(source)
    if isinstance(source, xr.Dataset | xr.DataArray):
        return dataset_grids(name, source, rows)
    if isinstance(source, pd.DataFrame | pd.Series | Mapping | np.ndarray | list):
        try:
            frame = pd.DataFrame(source)
        except ValueError as error:
            raise InputError(f"{name} cannot be read ({error}). Give columns that are equally long.") from None
        return frame_grids(name, frame, rows)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"A {type(source).__name__} is no table. Give a path, a pandas table or an xarray object.")
    with open_bytes(source) as file:
        start = file.read(64)
    if start.startswith(b"PAR1"):
        return parquet_grids(source, rows)
    if start.startswith(b"PK\x03\x04"):
        return iter(_choose_sheet(name, sheet_grids(source, format), likeness))
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name} is an old .xls workbook, or has a password. Save it as plain xlsx or CSV.")
    if start.lstrip().lower().startswith((b"<!doctype", b"<html", b"<?xml", b"<table", b"%pdf")):
        raise InputError(f"{name} is a web page or a document, not a table. Save its table as CSV or xlsx.")
    return delimited_grids(source, format, rows)


def _choose_sheet(name: str, sheets: list[Grid], likeness: Likeness) -> list[Grid]:
    sheets = [sheet for sheet in sheets if len(sheet)]
    scores = [likeness(sheet) for sheet in sheets]
    # One familiar word, as on a cover sheet, is no match for a row of them.
    needed = min(max(scores, default=0), 2)
    fitting = [sheet for sheet, score in zip(sheets, scores, strict=True) if score >= needed]
    if len(fitting) > 1:
        raise InputError(
            f"{name}: the table could be on any of the sheets {listed(repr(sheet.sheet) for sheet in fitting)}. "
            f'Set format.sheet, such as "{fitting[0].sheet}".'
        )
    return fitting
