"""Excel workbooks as grids."""

from __future__ import annotations

import io
import re
import warnings
from collections.abc import Iterator
from typing import Any

from distcorr.errors import InputError, suggest
from distcorr.readers.format import Format
from distcorr.readers.grid import Grid, Percent
from distcorr.readers.text import Location, file_name, open_bytes, tidy


def open_workbook(location: Location, **options: bool) -> Any:
    import openpyxl

    with open_bytes(location) as file:
        content = io.BytesIO(file.read())
    try:
        with warnings.catch_warnings(action="ignore"):  # About styles and extensions, which hold no data.
            return openpyxl.load_workbook(content, **options)
    except Exception as error:  # A damaged archive fails in as many ways as it has parts.
        raise InputError(
            f"{file_name(location)} cannot be read as an xlsx workbook ({error}). Save it again as xlsx or CSV."
        ) from None


def sheet_grids(location: Location, format: Format) -> list[Grid]:
    """The sheet that `format` names, or else every visible sheet."""
    name, book = file_name(location), open_workbook(location, read_only=True)
    titles = [sheet.title for sheet in book.worksheets]
    if format.sheet is None:
        chosen = [title for title in titles if book[title].sheet_state == "visible"]
    else:
        wanted = str(format.sheet).strip().casefold()
        chosen = [title for title in titles if title.strip().casefold() == wanted]
        if not chosen and isinstance(format.sheet, int):
            chosen = titles[format.sheet - 1 : format.sheet]
        if not chosen:
            raise InputError(f"{name} has no sheet '{format.sheet}' (format.sheet). {suggest(wanted, titles)}")
    grids = []
    for title in chosen:
        rows = list(_rows(book[title]))
        if any(cell.data_type == "f" for row in rows for cell in row):
            saved = _rows(open_workbook(location, read_only=True, data_only=True)[title])
            values = [list(map(_result, row, results)) for row, results in zip(rows, saved, strict=True)]
        else:
            values = [list(map(_value, row)) for row in rows]
        source = name if len(titles) == 1 else f"{name}, sheet '{title}'"
        grids.append(Grid.of(source, enumerate(values, 1), sheet=title))
    return grids


def _rows(sheet: Any) -> Iterator[Any]:
    sheet.reset_dimensions()  # Some programs record too small a size, which would cut rows off.
    yield from sheet.iter_rows()


def _result(cell: Any, saved: Any) -> Any:
    """A formula that was never calculated stays as its text, which no number column accepts."""
    never_calculated = cell.data_type == "f" and saved.value is None and saved.data_type != "str"
    return str(cell.value) if never_calculated else _value(saved)


def _value(cell: Any) -> Any:
    value = cell.value
    if value is None or isinstance(value, str | bool):
        return "" if value is None else tidy(str(value)).strip()
    if isinstance(value, int | float):
        style = re.sub("_.", "", cell.number_format or "")  # _% only leaves a gap as wide as the sign.
        if "%" in style:
            return Percent(value / 100 if re.search(r'"[^"]*%[^"]*"|\\%', style) else value)
        if re.fullmatch("00+", style) and value == int(value):
            return f"{int(value):0{len(style)}d}"
    return value
