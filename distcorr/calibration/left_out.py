"""An account of the quotes that a fit leaves out."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import xarray as xr

from distcorr.arrays import Array, Variable
from distcorr.errors import InputError, listed, warn

_LEFT_OUT = {
    "left_out_row": Variable(("left_out",), "1", "row of the quote in its file", "int64"),
    "left_out_quote": Variable(("left_out",), "1", "quote that was left out", "object"),
    "left_out_reason": Variable(("left_out",), "1", "why it was left out", "object"),
}


def leave_out(source: str, rows: Array, labels: Array, faults: Mapping[str, Array]) -> tuple[Array, xr.Dataset]:
    """Which quotes are kept, and a table of the others, each under the first of its faults.

    All arrays are on (quote). `faults` maps a reason to its mask. `rows` are 0 for quotes that come from no file.
    """
    reasons = np.full(len(rows), "", dtype=object)
    for reason, faulty in faults.items():
        found = faulty & (reasons == "")
        reasons[found] = reason
        if found.any():
            where = np.unique(rows[found]) if rows.any() else labels[found]
            noun = "row" + "s" * (len(where) > 1) + " " if rows.any() else ""
            count = f"{found.sum()} quote" + "s" * int(found.sum() > 1)
            warn(f"{source}: left out {count} ({reason}): {noun}{listed(where, 10)}. See left_out_row.")
    kept = reasons == ""
    if not kept.any():
        raise InputError(
            f"{source} has no quote that can be fitted: {listed(dict.fromkeys(reasons))}. Check the quotes."
        )
    if kept.all():
        return kept, xr.Dataset()
    columns = zip(_LEFT_OUT.items(), (rows, labels, reasons), strict=True)
    table = {key: variable.labelled(values[~kept]) for (key, variable), values in columns}
    return kept, xr.Dataset(table, {"left_out": np.arange((~kept).sum())})
