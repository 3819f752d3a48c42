"""A portfolio's columns, merged from its file and its keys, and the values that each may hold."""

from __future__ import annotations

import functools
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from distcorr.arrays import Array, Floats
from distcorr.errors import InputError, suggest, warn
from distcorr.market.pool import align, positions
from distcorr.readers.dates import tenor_label

SPREAD_MONTHS = 60  # `spread_bp` alone is a five-year quote.
_LOADING = re.compile(r"loading_([1-9]\d*)")
_TENOR = re.compile(r"([1-9]\d*)([MY])")
_FRACTIONS = "Write fractions: 0.4 for 40%."


@dataclass(frozen=True)
class _Rule:
    holds: Callable[[Floats], Array]
    demand: str
    remedy: str


_RULES = {
    "notional": _Rule(lambda x: x >= 0, "0 or more", "Short positions are not supported: net them or leave them out."),
    "recovery": _Rule(lambda x: (x >= 0) & (x <= 1), "from 0 to 1", _FRACTIONS),
    "spread_bp": _Rule(lambda x: x >= 0, "0 or more", "Give the running spread in basis points."),
    "hazard": _Rule(lambda x: x >= 0, "0 or more", "Give the default intensity per year, such as 0.02."),
    "pd": _Rule(lambda x: (x >= 0) & (x < 1), "from 0 to below 1", f"{_FRACTIONS} Leave out names in default."),
    "loading": _Rule(np.isfinite, "finite", "Correct it."),
    "spot": _Rule(lambda x: x > 0, "above 0", "Give the share price."),
    "asset": _Rule(lambda x: x > 0, "above 0", "Give the value of the firm's assets."),
    "barrier": _Rule(lambda x: x >= 0, "0 or more", "Give 0 for a firm without debt."),
    "barrier_growth": _Rule(lambda x: abs(x) < 1, "between -1 and 1", _FRACTIONS),
    "dividend": _Rule(lambda x: abs(x) < 1, "a yield between -1 and 1", _FRACTIONS),
    "spread_scale": _Rule(lambda x: x >= 0, "0 or more", "Give a factor, such as 1.5 for half as much again."),
    "spread_shift_bp": _Rule(np.isfinite, "finite", "Correct it."),
    "recovery_shift": _Rule(lambda x: abs(x) <= 1, "from -1 to 1", _FRACTIONS),
}
#: The keys that adjust columns, and the values at which they change nothing.
NEUTRAL = {"spread_scale": 1.0, "spread_shift_bp": 0.0, "recovery_shift": 0.0}
#: What stands in for an absent column or an empty cell, by kind.
_DEFAULTS = {"notional": 1.0, "recovery": 0.4, "dividend": 0.0, "loading": 0.0, **NEUTRAL}
#: Each name takes one kind of column from each group.
_ALTERNATIVES = ({"spread_bp", "tenor", "hazard", "pd"}, {"spot", "asset"})


def tenor_months(column: str) -> int | None:
    """The length of a tenor such as 6M or 3Y. None for any other column."""
    match = _TENOR.fullmatch(column)
    return int(match[1]) * (12 if match[2] == "Y" else 1) if match else None


@functools.lru_cache(1024)
def kind_of(column: str) -> str:
    """All tenors are one kind, and all loadings another."""
    return "tenor" if tenor_months(column) else "loading" if _LOADING.fullmatch(column) else column


@dataclass(frozen=True, eq=False)
class Columns:
    """Checked numbers on (name), NaN in empty cells. `keys` are the columns that did not come from the file."""

    names: Array
    numbers: dict[str, Floats]
    labels: dict[str, Array]
    keys: frozenset[str]
    source: str | None
    rows: Array | None

    @classmethod
    def merge(cls, names: Array, file: xr.Dataset | None, keys: Mapping[str, Floats | xr.DataArray]) -> Columns:
        """A key overrides the file's column, and the file's alternatives to that column."""
        cells = {} if file is None else {str(key): column.values for key, column in file.variables.items()}
        cells.pop("name", None)
        rows = cells.pop("row", None)
        given = {kind_of(key) for key in keys}
        replaced = {kind for group in _ALTERNATIVES if group & given for kind in group - given}
        numbers, labels = {}, {}
        for column, values in cells.items():
            kind = kind_of(column)
            if values.dtype.kind not in "fiu" or (kind not in _RULES and kind != "tenor"):
                labels[column] = values
            elif kind not in replaced:
                numbers[column] = values.astype(np.float64)
        if "spread_bp" in cells and "tenor" in given and "spread_bp" in replaced:  # It is one more tenor, and stays.
            five_years = tenor_label(SPREAD_MONTHS)
            numbers[five_years] = np.fmax(numbers.get(five_years, np.nan), cells["spread_bp"])
        spelt: dict[str, str] = {}
        for key, value in keys.items():
            column = tenor_label(months) if (months := tenor_months(key)) else key
            if spelt.setdefault(column, key) != key:
                raise InputError(f"portfolio.{spelt[column]} and portfolio.{key} are the same tenor. Keep one.")
            numbers[column] = _per_name(key, value, names)
        source = None if file is None else str(file.attrs.get("source", "portfolio.file"))
        columns = cls(names, numbers, labels, frozenset(spelt), source, rows)
        columns._check()
        return columns

    def get(self, column: str, default: float | None = None) -> Floats:
        """A copy of a column, on (name). Empty cells take `default`, or else the column's own, or else NaN."""
        if default is None:
            default = _DEFAULTS.get(kind_of(column), np.nan)
        if column not in self.numbers:
            return np.full(len(self.names), default)
        values = self.numbers[column]
        return np.where(np.isnan(values), default, values)

    def of_kind(self, kind: str) -> list[str]:
        return [column for column in self.numbers if kind_of(column) == kind]

    def filled(self, kind: str) -> Array:
        """Which names have a value in a column of this kind."""
        filled = np.zeros(len(self.names), dtype=bool)
        for column in self.of_kind(kind):
            filled |= ~np.isnan(self.numbers[column])
        return filled

    def place(self, index: int, column: str | None = None) -> str:
        """Where a name's value was given, for a message."""
        name = f"name '{self.names[index]}'"
        if column in self.keys:
            return f"portfolio.{column}, {name}"
        row = "" if self.rows is None else f", row {self.rows[index]}"
        return f"{self.source or 'portfolio'}{row}, {name}"

    def refuse(self, wrong: Array, column: str | None, fault: Callable[[int], str]) -> None:
        """Raise the fault of the first name that is marked wrong, if any is."""
        if wrong.any():
            index, others = int(wrong.argmax()), int(wrong.sum()) - 1
            raise InputError(f"{self.place(index, column)}{f' and {others} more' * bool(others)}: {fault(index)}")

    def _check(self) -> None:
        if len(set(self.names)) < len(self.names):
            first: dict[str, int] = {}
            again = np.array([first.setdefault(name, index) != index for index, name in enumerate(self.names)])
            self.refuse(again, None, lambda _: "a duplicate name. Give each name once: merge or rename the entries.")
        for column in self.numbers:
            self._check_values(column)
        if "notional" in self.numbers and not self.numbers["notional"].any():
            raise InputError(f"{self.place(0, 'notional')}: every notional is 0. Give at least one above 0.")
        credit, _ = (self._one_of(group) for group in _ALTERNATIVES)
        if credit.any():
            self.refuse(~credit, None, lambda _: "no spread, hazard or pd. Fill one in, or remove the row.")
        loaded = self.filled("loading")
        if loaded.any():
            self.refuse(~loaded, None, lambda _: "no loading. Fill one in: 0 for an independent name.")

    def _check_values(self, column: str) -> None:
        kind, values = kind_of(column), self.numbers[column]
        rule, empty = _RULES["spread_bp" if kind == "tenor" else kind], np.isnan(values)
        if column in ("notional", "recovery"):
            self.refuse(empty, column, lambda _: f"{column} is empty. Fill it in, or set portfolio.{column}.")
        wrong = ~(rule.holds(values) | empty) | np.isinf(values)
        self.refuse(wrong, column, lambda i: f"{column} is {values[i]:g}, but should be {rule.demand}. {rule.remedy}")
        if column == "spread_bp" and column in self.keys and 0 < values.max() < 1:
            warn("portfolio.spread_bp is below 1 bp for every name. If it holds fractions, write 100 for 0.01.")

    def _one_of(self, group: set[str]) -> Array:
        """Which names use one of these kinds of column. None may use two."""
        filled = {kind: self.filled(kind) for kind in sorted(group.intersection(map(kind_of, self.numbers)))}
        count = sum(filled.values(), np.zeros(len(self.names), dtype=int))

        def fault(index: int) -> str:
            used = [kind.replace("tenor", "spreads by tenor") for kind in filled if filled[kind][index]]
            return f"both {used[0]} and {used[1]} are given. Keep one of them for each name."

        self.refuse(count > 1, None, fault)
        return count > 0


def _per_name(key: str, value: Floats | xr.DataArray, names: Array) -> Floats:
    place = f"portfolio.{key}"
    if value.ndim > 1:
        raise InputError(f"{place} has rows of numbers. Give one number, or a flat list with one per name.")
    if key not in NEUTRAL or not isinstance(value, xr.DataArray):
        return align(value, names, place)
    # An adjustment may list only the names that it moves, so a misspelt one must not pass.
    labels, known = value["name"].values, set(names)
    for label in labels:
        if label not in known:
            raise InputError(f"{place}: '{label}' is not in the portfolio. {suggest(label, names)}")
    numbers = np.full(len(names), NEUTRAL[key])
    numbers[positions(labels, names, place)] = align(value, labels, place)
    return numbers
