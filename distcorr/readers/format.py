"""The options that settle what a file leaves ambiguous."""

from __future__ import annotations

import codecs
from typing import Literal, TypeAlias

from pydantic import field_validator

from distcorr.spec import Count, Spec

Unit: TypeAlias = Literal["fraction", "percent", "bp"]


class Format(Spec):
    """How a file is written. Each option is found from the file unless it is given."""

    section = "format"

    encoding: str | None = None
    delimiter: str | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    sheet: str | Count | None = None
    header_row: Count | None = None
    #: The unit of a column's bare numbers, by the column's header or its meaning; or one unit for all such columns.
    units: Unit | dict[str, Unit] | None = None
    #: Whether a row called "Total" is a totals row, to be left out, or a row like any other.
    totals: bool | None = None

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, encoding: str | None) -> str | None:
        try:
            return encoding and codecs.lookup(encoding).name
        except LookupError:
            raise ValueError('needs an encoding such as "utf-8", "utf-16" or "cp1252"') from None

    @field_validator("delimiter")
    @classmethod
    def _one_character(cls, delimiter: str | None) -> str | None:
        delimiter = {"tab": "\t", "\\t": "\t", "space": " "}.get(delimiter or "", delimiter)
        if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n'):
            raise ValueError('needs one character such as ";", or "tab" or "space"')
        return delimiter
