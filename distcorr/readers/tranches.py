"""Tranche quotes: one row for each tranche."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from distcorr.errors import InputError
from distcorr.readers.headers import Vocabulary
from distcorr.readers.sources import mark
from distcorr.readers.table import Table
from distcorr.readers.units import Measure

TRANCHES = Vocabulary(
    "a table of tranche quotes",
    {
        "attachment": ("attachment attach attachmentpoint attachpoint", "lower low from ap k1"),
        "detachment": ("detachment detach detachmentpoint detachpoint exhaustion", "upper high to dp k2"),
        "upfront": ("upfront upfrontfee upfrontpayment pointsupfront upfrontmid uf puf",),
        "running_bp": ("running runningbp runningspread runningcoupon spread spreadbp coupon", "premium parspread"),
        "tranche": ("tranche tranches",),
        "maturity": ("maturity maturitydate tenor term years expiry",),
    },
)
_POINT = Measure("fraction", most=1, least=1, group="points")
_MEASURES = {
    "attachment": replace(_POINT, least=0),
    "detachment": _POINT,
    "upfront": Measure("fraction", most=1),
    "running_bp": Measure("bp", least=1),
}
_RANGE = re.compile(r"(\d[\d.,]*)\s*(%?)\s*(?:[-\u2013\u2014/]|to|, )\s*(\d[\d.,]*)\s*(%?)")


def tranche_quotes(table: Table, columns: Mapping[str, str]) -> xr.Dataset:
    found = table.match(TRANCHES, columns)
    if "tranche" in found and not found.keys() & {"attachment", "detachment"}:
        table = _split_ranges(table, found["tranche"])
        found |= {"attachment": len(table.headers) - 2, "detachment": len(table.headers) - 1}
    table.require(found, "attachment", "detachment", "running_bp")
    values = table.numbers({key: (found[key], measure) for key, measure in _MEASURES.items() if key in found})
    upfront = values.get("upfront", np.zeros(len(table.body)))
    # An upfront quote's coupon differs between indices and years, so an empty one is not taken for 0.
    for key in ("attachment", "detachment", "running_bp"):
        table.require_filled(found[key], np.isnan(values[key]))
    table.doubt_unread(TRANCHES, found, {"upfront"} - found.keys())
    values["upfront"] = np.nan_to_num(upfront)
    order = np.lexsort((values["detachment"], values["attachment"]))
    if "maturity" in found:
        values["maturity"] = table.times(found["maturity"])
        order = order[np.argsort(values["maturity"][order], kind="stable")]
    variables = {key: ("quote", values[key][order]) for key in [*_MEASURES, "maturity"] if key in values}
    return mark(xr.Dataset(variables, coords={"row": ("quote", table.body.rows[order])}), "tranches", table.source)


def _split_ranges(table: Table, column: int) -> Table:
    """The table with two more columns, for the ends of labels such as `3-7%`."""
    table = table.take_columns([*range(len(table.headers)), column, column])
    for row, label in enumerate(table.texts(column)):
        ends = _RANGE.search(label)
        if not ends:
            raise InputError(
                f"{table.place(column, row)}: '{label}' is not a range such as 3-7%. "
                "Write one, or add attachment and detachment columns."
            )
        table.body.cells[row, -2:] = [end + (ends[2] or ends[4]) for end in (ends[1], ends[3])]
    return table
