"""Quotes of equity options, as a list or as a saved chain, and of tranches."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, cast

import xarray as xr

from distcorr.errors import InputError, listed
from distcorr.readers.finding import read_table
from distcorr.readers.format import Format
from distcorr.readers.headers import Vocabulary
from distcorr.readers.options import OPTIONS, option_quotes
from distcorr.readers.sources import is_read
from distcorr.readers.tranches import TRANCHES, tranche_quotes

_EITHER = Vocabulary("quotes", {**TRANCHES.words, **OPTIONS.words}, aliases=OPTIONS.aliases)


def read_quotes(source: Any, columns: Mapping[str, str] | None = None, format: Format | None = None) -> xr.Dataset:
    """Option quotes or tranche quotes, whichever the columns show, on the dimension `quote`, each with its `row`.

    Options have name, spot (NaN if absent), strike, maturity (years) or expiry (date), bid, ask and type.
    `attrs["chain"]` is true for a full chain, and `attrs["valuation"]` is the date of the quotes if the file has it.
    Tranches, junior first, have attachment, detachment, upfront, running_bp, and maturity if the file has it.
    """
    if is_read(source, "options", "quote") or is_read(source, "tranches", "quote"):
        return cast(xr.Dataset, source)
    table = read_table(source, _EITHER, columns, format or Format())
    present = _EITHER.candidates(table.source, table.headers, columns or {}).keys()
    if present & {"attachment", "detachment", "tranche"}:
        return tranche_quotes(table, columns or {})
    if present & {"strike", "contract"}:
        return option_quotes(table, columns or {})
    raise InputError(
        f"{table.source} has neither a strike column, for options, nor attachment and detachment columns, for "
        f"tranches, among {listed(filter(None, table.headers), 12)}. Add them, or name them with columns."
    )
