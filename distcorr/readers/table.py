"""The table inside a grid: its header, its rows, and its columns as names, numbers, dates or times."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from distcorr.arrays import Array, Floats
from distcorr.errors import InputError, listed, suggest, warn
from distcorr.readers.dates import date_readings, in_years, read_dates, tenor_years
from distcorr.readers.format import Format, Unit
from distcorr.readers.grid import Grid, text_of, texts_of
from distcorr.readers.headers import Vocabulary, plain, time_unit_of, unit_of, word_of
from distcorr.readers.numbers import NumberReader, is_missing, is_number
from distcorr.readers.totals import without_notes, without_totals
from distcorr.readers.units import AMOUNT, Measure, convert
from distcorr.spec import LONGEST


@dataclass(frozen=True)
class Table:
    """Rows of data under headers. Columns are addressed by their index."""

    body: Grid
    headers: list[str]
    format: Format
    reader: NumberReader
    #: The rows above the header.
    titles: Array

    @classmethod
    def under(cls, grid: Grid, header: int | None, format: Format) -> Table:
        """The table below a row of the grid, or the whole grid if it has no header."""
        if header is None:
            headers, body, titles = [""] * grid.cells.shape[1], grid, grid.cells[:0]
        else:
            headers, titles = list(texts_of(grid.cells[header])), grid.cells[:header]
            body = grid.take(slice(header + 1, None))
            if len(body) and _starts_with_units(body):
                headers = [f"{each} {unit}".strip() for each, unit in zip(headers, body.cells[0], strict=True)]
                body = body.take(slice(1, None))
            body = body.take((body.cells != grid.cells[header]).any(axis=1))  # The header again, on a new page.
        body = without_notes(body)
        if header is not None:
            check_widths(body, int(grid.widths[header]))
        body = without_totals(body, format)
        if not len(body):
            raise InputError(f"{grid.source} has a header but no rows. Add them.")
        return cls(body, headers, format, NumberReader.of(grid, format, lambda: [body.cells]), titles)

    @property
    def source(self) -> str:
        return self.body.source

    def place(self, column: int, row: int) -> str:
        header = f"'{self.headers[column]}'" if self.headers[column] else self.body.columns[column]
        return f"{self.source}, row {self.body.rows[row]}, column {header}"

    def take_columns(self, columns: Sequence[int]) -> Table:
        return replace(self, body=self.body.take_columns(columns), headers=[self.headers[at] for at in columns])

    def match(self, vocabulary: Vocabulary, columns: Mapping[str, str] | None) -> dict[str, int]:
        """The column of each meaning that is present."""
        found = vocabulary.candidates(self.source, self.headers, columns or {})
        for meaning, (first, *others) in found.items():
            for other in others:
                if differ := np.flatnonzero(self.body.cells[:, first] != self.body.cells[:, other]).tolist():
                    one, two = self.headers[first], self.headers[other]
                    remedy = f'set columns = {{ {meaning} = "{one}" }}' if one != two else "rename it"
                    raise InputError(
                        f"{self.place(other, differ[0])}: columns '{one}' and '{two}' both mean {meaning}, and they "
                        f"differ. Remove one, or {remedy}."
                    )
        return {meaning: indices[0] for meaning, indices in found.items()}

    def require(self, found: Mapping[str, int], *meanings: str) -> None:
        for meaning in meanings:
            if meaning not in found:
                raise InputError(
                    f"{self.source} has no column for {meaning} among {listed(filter(None, self.headers), 12)}. "
                    f'Add one, or name it with columns = {{ {meaning} = "its header" }}.'
                )

    def require_filled(self, column: int, empty: Array) -> None:
        if empty.any():
            raise InputError(f"{self.place(column, int(empty.argmax()))} is empty. Fill it in, or remove the row.")

    def require_distinct(self, column: int, values: Array) -> None:
        repeated = pd.Series(values).duplicated(keep=False).to_numpy()
        if repeated.any():
            same = np.flatnonzero(values == values[repeated.argmax()])
            raise InputError(
                f"{self.place(column, same[1])}: '{text_of(self.body.cells[same[1], column])}' is a duplicate, "
                f"in rows {listed(self.body.rows[same])}. Keep one row for each, or tell them apart."
            )

    def doubt_unread(self, vocabulary: Vocabulary, found: Mapping[str, int], absent: Collection[str]) -> None:
        """Warn of an unread column of numbers that resembles an absent one, for which a default will stand in."""
        for column, header in enumerate(self.headers):
            meaning = None if column in found.values() else vocabulary.resembling(header)
            if meaning in absent and self.has_numbers(column):
                warn(
                    f"{self.source}: column '{header}' is not a known header, so no price depends on it. "
                    f'If it is the {meaning}, set columns = {{ {meaning} = "{header}" }}.'
                )

    def has_numbers(self, column: int) -> bool:
        return any(map(is_number, set(self.body.cells[:, column])))

    def texts(self, column: int) -> Array:
        return texts_of(self.body.cells[:, column])

    def names(self, column: int) -> Array:
        """A column of text with no empty cell."""
        names = self.texts(column)
        self.require_filled(column, names == "")
        return names

    def numbers(self, wanted: Mapping[str, tuple[int, Measure]]) -> dict[str, Floats]:
        """Columns in the units wanted, by meaning, with NaN for an empty cell."""
        columns = [column for column, _ in wanted.values()]
        written, per_one = self.reader.read(
            self.body.cells[:, columns], lambda row, index: self.place(columns[index], row)
        )
        settled = self._settled_units(wanted)
        self._doubt_short_rows(columns)
        return {
            meaning: convert(
                written[:, index],
                per_one[:, index],
                measure,
                unit_of(self.headers[column]),
                settled.get(meaning),
                measure.group or meaning,
                partial(self.place, column),
            )
            for index, (meaning, (column, measure)) in enumerate(wanted.items())
        }

    def _settled_units(self, wanted: Mapping[str, tuple[int, Measure]]) -> dict[str, Unit]:
        units = self.format.units
        groups = {meaning: measure.group or meaning for meaning, (_, measure) in wanted.items() if measure.unit}
        if not groups or units is None:
            return {}
        if isinstance(units, str):
            if len(set(groups.values())) > 1:
                raise InputError(
                    f"{self.source}: format.units could mean any of {listed(dict.fromkeys(groups.values()))}. "
                    f'Name the columns, as in format.units = {{ "{next(iter(groups.values()))}" = "{units}" }}.'
                )
            return dict.fromkeys(groups, units)
        settled: dict[str, Unit] = {}
        # A column's own entry overrides its group's.
        for key, unit in sorted(units.items(), key=lambda entry: entry[0] not in groups.values()):
            own = {meaning: (meaning, group, self.headers[wanted[meaning][0]]) for meaning, group in groups.items()}
            meant = [meaning for meaning, keys in own.items() if word_of(key) in map(word_of, keys)]
            meant = [meaning for meaning, keys in own.items() if plain(key) in map(plain, keys)] or meant
            if not meant:
                raise InputError(f"{self.source}: format.units names no column by '{key}'. {suggest(key, groups)}")
            settled |= dict.fromkeys(meant, unit)
        return settled

    def _doubt_short_rows(self, columns: Sequence[int]) -> None:
        short = self.body.widths < self.body.columns[list(columns)].max(initial=0)
        if self.body.delimiter and short.any():
            warn(
                f"{self.source}, row {listed(self.body.rows[short])}: there are fewer cells than headers, and the "
                "last columns are read as empty. Check that no cell is missing before them."
            )

    def dates(self, column: int) -> Array:
        cells = self.body.cells[:, column]
        self.require_filled(column, cells == "")
        return read_dates(cells, self.format.date_order, partial(self.place, column))

    def times(self, column: int) -> Array:
        """Years from numbers or tenors, or else datetime64 from dates."""
        cells = self.body.cells[:, column]
        self.require_filled(column, cells == "")
        if date_readings(cells[0]):
            return self.dates(column)
        tenors = np.array([tenor_years(cell) for cell in cells], dtype=float)
        counted = np.isnan(tenors)
        table = replace(self, body=self.body.take(counted))
        for row, cell in enumerate(table.body.cells[:, column]):
            if not is_number(cell):
                raise InputError(
                    f"{table.place(column, row)}: '{text_of(cell)}' is neither years nor a tenor such as 6M. "
                    "Write one of these in every row, or a date in every row."
                )
        tenors[counted] = in_years(
            table.numbers({"time": (column, AMOUNT)})["time"], time_unit_of(self.headers[column])
        )
        if (wrong := (tenors < 0) | (tenors > LONGEST)).any():
            raise InputError(
                f"{self.place(column, int(wrong.argmax()))}: {tenors[wrong][0]:g} is not between 0 and {LONGEST} "
                "years. Write years, or put (days) or (months) in the header."
            )
        return tenors


def _starts_with_units(body: Grid) -> bool:
    """Whether the first row holds only units, such as %, bp and EUR, to go with the headers above it."""
    first = body.cells[0]
    if not all(isinstance(cell, str) and not word_of(text_of(cell).strip("()[]")) for cell in first):
        return False
    # A unit stands over numbers. Over other names, BP is a company.
    units = [column for column, cell in enumerate(first) if not is_missing(cell)]
    return not units or any(map(is_number, body.cells[1:, units].flat))


def check_widths(body: Grid, width: int) -> None:
    """Refuse cells beyond the header of a delimited file: the ones before them may have slipped."""
    beyond = (body.cells[:, body.columns > width] != "").any(axis=1)
    if body.delimiter and beyond.any():
        row = int(beyond.argmax())
        raise InputError(
            f"{body.source}, row {body.rows[row]} has {body.widths[row]} cells, but the header has {width}. Put quotes "
            f"round a cell that contains {body.delimiter!r}, or set format.delimiter if that does not part the columns."
        )
