"""A matrix written back in the layout of the file that it came from."""

from __future__ import annotations

import csv
import io
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from distcorr.arrays import Array, Floats
from distcorr.errors import InputError
from distcorr.readers.format import Format
from distcorr.readers.grid import text_of, texts_of
from distcorr.readers.square import Square, read_square
from distcorr.readers.text import Location, open_bytes
from distcorr.readers.workbook import open_workbook
from distcorr.runtime.files import write_whole


def write_matrix(values: ArrayLike, like: Any, out: Location, format: Format | None = None) -> None:
    """Write values, in the order that `read_matrix(like)` gives, with the titles, labels and conventions of `like`.

    The suffix of `out` chooses xlsx, Parquet or delimited text. No digit is lost, so a valid matrix stays valid.
    """
    square, out = read_square(like, format or Format()), Path(out)
    matrix = np.asarray(values, dtype=float)
    if matrix.shape != square.values.shape:
        raise InputError(f"{square.grid.source} has shape {square.values.shape}, but the values have {matrix.shape}.")
    numbers, suffix = matrix[square.entries], out.suffix.lower()
    if suffix in (".zarr", ".xls", ".gz", ".zip", ".bz2", ".xz"):
        raise InputError(f"{out}: a matrix is written as CSV, TSV, xlsx or Parquet. Choose one of their suffixes.")
    if suffix == ".xlsx":
        content = _workbook(square, numbers, like)
    elif suffix == ".parquet":
        labels = square.labels if square.labels is not None else np.arange(len(matrix)).astype(str)
        index = None if square.labels is None else pd.Index(labels, name="name")
        content = pd.DataFrame(matrix * square.per_one, index=index, columns=labels).to_parquet()
    else:
        content = _delimited(square, numbers, like, "\t" if suffix == ".tsv" else square.grid.delimiter or ",")
    try:
        write_whole(out, content)
    except OSError as error:
        raise InputError(f"{out} cannot be written: {error.strerror}. Choose a file in a writable folder.") from None


def _delimited(square: Square, numbers: Floats, like: Any, delimiter: str) -> bytes:
    grid = square.grid
    suffixes = np.where(square.suffixes == 1, 100, square.suffixes)
    scaled = numbers * np.where(suffixes == 0, square.per_one, suffixes)
    signs = {0: "", 100: "%", 10_000: "bp"}
    cells = grid.cells.copy()
    cells[square.cells] = [
        repr(number).removesuffix(".0").replace(".", square.decimal) + signs[suffix]
        for number, suffix in zip(scaled.tolist(), suffixes.astype(int).tolist(), strict=True)
    ]
    newline = "\n"
    if grid.encoding:
        with open_bytes(like) as file:
            newline = "\r\n" if b"\r" in file.read(1 << 20) else "\n"
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, lineterminator=newline)
    for row, gap, width in zip(cells, np.diff(grid.rows, prepend=0), grid.widths, strict=True):
        line = np.full(max(width, grid.columns[-1]), "", dtype=object)
        line[grid.columns - 1] = row
        writer.writerows([[]] * (gap - 1) + [texts_of(line[:width])])
    return text.getvalue().encode(grid.encoding or "utf-8")


def _workbook(square: Square, numbers: Floats, like: Any) -> bytes:
    import openpyxl

    grid = square.grid
    rows: Array = grid.rows + (grid.header_rows is not None)
    if grid.sheet:
        book = open_workbook(like)
        sheet = book[grid.sheet]
    else:
        book = openpyxl.Workbook()
        sheet = book.active
        for row, column in np.argwhere(grid.cells != ""):
            cell = sheet.cell(rows[row], grid.columns[column], text_of(grid.cells[row, column]))
            cell.data_type = "s"  # A label that starts with = is still a label.
    for row, column, number, suffix in zip(*square.cells, numbers.tolist(), square.suffixes, strict=True):
        cell = sheet.cell(rows[row], grid.columns[column])
        cell.value = number if suffix else number * square.per_one
        if suffix > 1:
            cell.number_format = "0.00%"
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()
