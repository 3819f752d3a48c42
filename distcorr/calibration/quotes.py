"""The `quotes` section: market prices of equity options or of tranches."""

from __future__ import annotations

import datetime
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

import numpy as np
import xarray as xr
from pydantic import Field, model_validator

from distcorr.arrays import Array, Floats
from distcorr.calibration.sourced import with_file_read
from distcorr.errors import InputError
from distcorr.readers.format import Format
from distcorr.spec import Fraction, NonNegative, Number, Positive, Several, Spec, Time, Whole

_INLINE = ("points", "upfront", "running_bp")


@dataclass(frozen=True)
class TrancheQuotes:
    """Tranches by ascending attachment. Each is worth nothing at its upfront and its running spread."""

    attachment: Floats
    detachment: Floats
    upfront: Floats
    running_bp: Floats
    maturity: float | datetime.date
    row: Array  # In the file; 0 for quotes that the job itself gives.


class Quotes(Spec):
    """Option quotes from a `file`, or tranche quotes from a `file` or from `points`, `upfront` and `running_bp`."""

    section = "quotes"

    file: xr.Dataset | None = None
    columns: dict[str, str] | None = None
    format: Format | None = None

    #: Which options to fit. The default is "out_of_the_money" (and bid for) in a full chain, otherwise "all".
    keep: Literal["all", "out_of_the_money"] | None = None
    #: The bid-ask spread of the portfolio's CDS quotes, as a fraction of each.
    cds_width: Annotated[Positive, Field(le=1)] = 0.04

    points: Annotated[tuple[Fraction, ...], Several] | None = None
    maturity: Time | None = None
    upfront: Annotated[tuple[Annotated[Number, Field(ge=-1, le=1)], ...], Several] | None = None
    running_bp: Annotated[tuple[NonNegative, ...], Several] | None = None
    frequency: Annotated[Whole, Field(ge=1, le=12)] = 4
    accrued: bool = True
    amortize: bool = False
    #: The index's own quote. The names' hazard rates are scaled to it before anything is fitted.
    index_bp: Positive | None = None

    @model_validator(mode="before")
    @classmethod
    def _read(cls, fields: Any) -> Any:
        return with_file_read(fields, "distcorr.readers.quotes:read_quotes")

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        inline = [key for key in _INLINE if getattr(self, key) is not None]
        if self.file is not None and inline:
            raise InputError(f"quotes: both file and {inline[0]} are given. Keep one of them.")
        if self.of_tranches:
            self.tranches()
        return self

    @property
    def of_tranches(self) -> bool:
        if self.file is None:
            return any(getattr(self, key) is not None for key in _INLINE)
        return "attachment" in self.file

    def tranches(self) -> TrancheQuotes:
        if not self.of_tranches:
            raise InputError(
                "quotes: there are no tranche quotes. Give points, maturity, upfront and running_bp, "
                "or a file with attachment and detachment columns."
            )
        return self._inline() if self.file is None else self._tabled(self.file)

    def _inline(self) -> TrancheQuotes:
        points = np.array(self.points or (), dtype=float)
        if len(points) < 2 or (np.diff(points) <= 0).any():
            raise InputError("quotes.points needs two or more rising fractions, such as [0, 0.03, 0.07].")
        if self.maturity is None:
            raise InputError("quotes.maturity is missing. Add it.")
        if self.upfront is None and self.running_bp is None:
            raise InputError("quotes: the tranches have no prices. Give upfront, running_bp or both.")
        count = len(points) - 1

        def per_tranche(key: str) -> Floats:
            values = getattr(self, key) or (0.0,)
            if len(values) not in (1, count):
                raise InputError(f"quotes.{key} has {len(values)} values for {count} tranches. Give one per tranche.")
            return np.resize(np.array(values, dtype=float), count)

        prices = per_tranche("upfront"), per_tranche("running_bp")
        return TrancheQuotes(points[:-1], points[1:], *prices, self.maturity, np.zeros(count, dtype=np.int64))

    def _tabled(self, table: xr.Dataset) -> TrancheQuotes:
        source = table.attrs.get("source", "quotes.file")
        maturity = self.maturity
        if "maturity" in table:
            found = [_maturity(each) for each in table["maturity"].values]
            if maturity is None and len(set(found)) > 1:
                raise InputError(f"{source} quotes several maturities. Choose one with quotes.maturity.")
            maturity = found[0] if maturity is None else maturity
            if maturity not in found:
                raise InputError(f"quotes.maturity is {maturity}, but {source} has no such quote. Use {found[0]}.")
            table = table.isel(quote=[each == maturity for each in found])
        if maturity is None:
            raise InputError(f"{source} has no maturity column. Add one, or give quotes.maturity.")
        table = table.sortby(["attachment", "detachment"])
        attachment, detachment, upfront, running = (
            np.nan_to_num(table[key].values) if key in table else np.zeros(table.sizes["quote"])
            for key in ("attachment", "detachment", "upfront", "running_bp")
        )
        return TrancheQuotes(attachment, detachment, upfront, running, maturity, table["row"].values)


def _maturity(value: Any) -> float | datetime.date:
    if isinstance(value, np.datetime64):
        return datetime.date.fromisoformat(str(value.astype("datetime64[D]")))
    return float(value)
