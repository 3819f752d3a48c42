"""Cells as numbers: decimal marks, thousands separators, signs, currencies, `%` and `bp`."""

from __future__ import annotations

import decimal
import re
import unicodedata
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from distcorr.arrays import Array, Floats
from distcorr.errors import InputError
from distcorr.readers.format import Format
from distcorr.readers.grid import Grid, Percent

#: Names the cell at an index, for a message.
Place = Callable[..., str]

_MISSING = re.compile(r"|[-.?\u2013\u2014]|--+|n[./]?a\.?|nan|nat|null|none|<na>|#n/?[av]\b.*|n/d|nd", re.IGNORECASE)
_CURRENCY = r"(?:US|[ACR])?[$€£¥₹]|USD|EUR|GBP|JPY|CHF|CAD|AUD|CNY|SEK|NOK|DKK"
_DECORATED = re.compile(
    rf"(?P<open>\()?(?P<sign>[-+])? ?(?P<before>{_CURRENCY})? ?(?P<late_sign>-|\()? ?"
    r"(?P<digits>(?:\d{1,3}(?:[ ']\d{3})+(?:[.,]\d*)?|[.,]?\d[\d.,]*)(?:e[-+]?\d+)?)(?P<early_close>\))? ?"
    rf"(?:(?P<unit>%|pct|percent|bps?|basis points)|(?P<after>{_CURRENCY}))?(?P<close>[-)])?",
    re.IGNORECASE,
)
_SIGNS = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'"})
_GRAMMAR = r"^[-+]?((\d+|[1-9]\d{{0,2}}({group}\d\d)*({group}\d{{3}})+)({mark}\d*)?|{mark}\d+)([eE][-+]?\d+)?$"
_OTHER = {".": ",", ",": "."}
_WORDS = {".": "a decimal point", ",": "a decimal comma"}


def is_missing(cell: Any) -> bool:
    return isinstance(cell, str) and bool(_MISSING.fullmatch(cell))


def is_number(cell: Any) -> bool:
    """Whether a cell looks like a number under some convention."""
    if not isinstance(cell, str):
        return isinstance(cell, int | float | np.number | decimal.Decimal)
    digits = _undress(cell)[0]
    return any(re.match(_grammar(mark), digits) for mark in _OTHER)


def _grammar(mark: str) -> str:
    return _GRAMMAR.format(mark=f"[{mark}]", group=f"[{_OTHER[mark]}]")


def _undress(cell: str) -> tuple[str, float, str]:
    """The signed digits ("" if missing, "?" if no number), how many of the cell's unit make one, and its currency."""
    if not cell.isascii() and any(unicodedata.category(each) == "No" for each in cell):
        return "?", 0, ""  # NFKC would make a last digit of a footnote's raised number.
    text = unicodedata.normalize("NFKC", cell).translate(_SIGNS).removeprefix("'")
    text = text[2:-1] if text.startswith('="') else text
    if is_missing(text):
        return "", 0, ""
    parts = _DECORATED.fullmatch(text)
    if not parts or text.count("(") != text.count(")"):
        return "?", 0, ""
    minuses = [part for part in parts.group("open", "sign", "late_sign", "close") if part in ("(", "-")]
    digits = "-" * len(minuses) + re.sub("[ ']", "", parts["digits"])
    per_one = 0 if not parts["unit"] else 1e4 if parts["unit"].lower().startswith("b") else 100
    return digits, per_one, (parts["before"] or parts["after"] or "").upper()


def _matches(text: Any, pattern: str) -> Array:
    return np.asarray(pc.match_substring_regex(text, pattern))


class Figures:
    """An array of cells, read as far as they can be before the decimal mark is known. Its arrays are flat."""

    def __init__(self, cells: Array) -> None:
        self.cells = cells.ravel()
        kinds = np.asarray(np.frompyfunc(type, 1, 1)(self.cells))
        self.typed = np.full(self.cells.size, np.nan)
        #: 100 for a cell in per cent, 10,000 for one in basis points, 1 for a `Percent`, and 0 for a bare number.
        self.per_one = np.zeros(self.cells.size)
        self.currencies: dict[int, str] = {}
        text = self.cells.copy()
        for kind in set(kinds) - {str}:
            chosen = np.equal(kinds, np.array([kind], dtype=object))
            numeric = issubclass(kind, int | float | np.integer | np.floating | decimal.Decimal)
            text[chosen] = "" if numeric else "other"
            if numeric:
                self.typed[chosen], self.per_one[chosen] = self.cells[chosen], kind is Percent
        self._digits = pa.array(text, pa.large_string())
        dressed = np.flatnonzero(~_matches(self._digits, r"^([-+]?\d[\d.,]*([eE][-+]?\d+)?)?$"))
        if dressed.size:
            known = {cell: _undress(cell) for cell in set(text[dressed])}
            parts = [known[cell] for cell in text[dressed]]
            text[dressed], self.per_one[dressed], currencies = zip(*parts, strict=True)
            self.currencies = {int(index): each for index, each in zip(dressed, currencies, strict=True) if each}
            self._digits = pa.array(text, pa.large_string())
        self.valid = {mark: _matches(self._digits, _grammar(mark)) for mark in _OTHER}
        self.blank = np.asarray(pc.equal(self._digits, ""))

    def evidence(self) -> dict[str, int]:
        """For each decimal mark, the first cell that can only be read with it."""
        only = {mark: self.valid[mark] & ~self.valid[other] for mark, other in _OTHER.items()}
        return {mark: int(cells.argmax()) for mark, cells in only.items() if cells.any()}

    @cached_property
    def ambiguous(self) -> Array:
        """The indices of cells such as 1,250 and 1.250."""
        both = np.flatnonzero(self.valid["."] & self.valid[","])
        return both[_matches(self._digits.take(both), "[.,]")]

    def values(self, mark: str) -> Floats:
        """The numbers as written, with NaN for a cell that is empty or no number."""
        digits = pc.replace_substring(self._digits.filter(self.valid[mark]), _OTHER[mark], "")
        values = self.typed.copy()
        digits = digits if mark == "." else pc.replace_substring(digits, ",", ".")
        values[self.valid[mark]] = np.asarray(pc.cast(digits, pa.float64()))
        return values


@dataclass
class NumberReader:
    """Reads the numbers of one file, holding all of them to one decimal mark."""

    #: Gives the file's other cells, which may settle what the ones at hand leave open.
    elsewhere: Callable[[], Iterable[Array]]
    #: Whether 1.250 is a decimal unless the file shows otherwise, as it is between commas.
    points_expected: bool
    mark: str | None = None
    reason: str = "format.decimal says so"

    @classmethod
    def of(cls, grid: Grid, format: Format, elsewhere: Callable[[], Iterable[Array]]) -> NumberReader:
        return cls(elsewhere, grid.delimiter in (",", " ") or grid.header_rows is not None, format.decimal)

    def read(self, cells: Array, place: Place) -> tuple[Floats, Floats]:
        """For cells (row, column): the numbers as written, NaN where missing, and `Figures.per_one`."""
        figures = Figures(cells)

        def quote(index: int) -> str:
            return f"{place(*np.unravel_index(index, cells.shape))}: '{figures.cells[index]}'"

        self._settle(figures, quote)
        mark = self.mark or "."
        values = figures.values(mark)
        wrong = (~figures.valid[mark] & ~figures.blank) | np.isinf(values)
        if wrong.any():
            index = int(wrong.argmax())
            if figures.valid[_OTHER[mark]][index] and not np.isinf(values[index]):
                raise InputError(
                    f"{quote(index)} is not written with {_WORDS[mark]}, as the file's numbers are ({self.reason}). "
                    "Write them all one way, which format.decimal can name."
                )
            if str(figures.cells[index]).startswith("="):
                raise InputError(f"{quote(index)} is a formula without a result. Save the file from a spreadsheet.")
            raise InputError(f"{quote(index)} is not a number. Write one such as 1250.5, 40% or 125bp.")
        first: dict[int, str] = {}
        for index, currency in figures.currencies.items():
            if first.setdefault(index % cells.shape[1], currency) != currency:
                raise InputError(f"{quote(index)} is in another currency than the rows above. Convert them to one.")
        return values.reshape(cells.shape), figures.per_one.reshape(cells.shape)

    def _settle(self, figures: Figures, quote: Callable[[int], str]) -> None:
        if self.mark:
            return
        if evidence := figures.evidence():
            mark, index = min(evidence.items(), key=lambda each: each[1])
            self.mark, self.reason = mark, f"see {quote(index)}"
            return
        if not figures.ambiguous.size:
            return
        shown = {mark for cells in self.elsewhere() for mark in Figures(cells).evidence()}
        doubtful = [at for at in figures.ambiguous if not self.points_expected or "," in figures.cells[at]]
        if len(shown) == 1 or not doubtful:
            self.mark, self.reason = shown.pop() if len(shown) == 1 else ".", "as its other cells show"
            return
        cell = Figures(figures.cells[doubtful[:1]])
        raise InputError(
            f"{quote(doubtful[0])} is ambiguous, and no other number shows the file's decimal mark. Set "
            f'format.decimal = "." to read {cell.values(".")[0]:g}, or "," to read {cell.values(",")[0]:g}.'
        )
