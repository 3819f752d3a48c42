"""Taking a job's model from the result of an earlier fit."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr

from distcorr.errors import InputError, listed, warn
from distcorr.market.portfolio import Portfolio
from distcorr.spec import locate

_RIVALS = {"spot": "asset", "asset": "spot"}  # A column that says the same as another.
_POOLED = {"tranches", "basket", "risk"}  # Sections whose figures depend on the correlation.


def with_fit(sections: Mapping[str, Any]) -> dict[str, Any]:
    """The sections, with `model.from` replaced by what was fitted. Keys and columns that the job gives win.

    The factor with which a fit's hazard rates repriced the index multiplies the portfolio's own `spread_scale`,
    unless the job has quotes of its own to scale to.
    """
    model = sections.get("model")
    if isinstance(model, xr.Dataset):
        model = {"from": model}
    if not isinstance(model, Mapping) or "from" not in model:
        return dict(sections)
    own = dict(model)
    attrs = _fit(own.pop("from")).attrs
    fitted = json.loads(attrs["fitted_model"])
    if own.get("kind", fitted["kind"]) != fitted["kind"]:
        raise InputError(f"model.kind is {own['kind']!r}, but model.from holds a {fitted['kind']} fit. Remove one.")
    columns = json.loads(attrs.get("fitted_portfolio", "{}"))
    caveats = json.loads(attrs.get("fitted_caveats", "{}"))
    unpriced = caveats.get("unpriced", [])
    portfolio = {"portfolio": _with_columns(sections.get("portfolio"), columns, unpriced)} if columns else {}
    if caveats.get("unpinned") and sections.keys() & _POOLED and not own.keys() & {"correlation", "loadings", "q"}:
        warn(
            "model.from was fitted to quotes on single names, which leave the correlation open, and this job depends "
            "on it. Fit again with search.correlation or a [history] of prices."
        )
    if "fitted_hazard_scale" in attrs and "portfolio" in sections and "quotes" not in sections:
        pool = _with_columns(sections["portfolio"], {})
        scale = json.loads(attrs["fitted_hazard_scale"])
        own_scale = pool.table.get("spread_scale", 1.0) if "spread_scale" in pool.table.numbers else 1.0
        portfolio = {"portfolio": pool.replace(spread_scale=scale * own_scale)}
    return {**sections, "model": fitted | own, **portfolio}


def _fit(source: Any) -> xr.Dataset:
    from distcorr.runtime.store import open_result

    fit = source if isinstance(source, xr.Dataset) else open_result(locate(source))
    if "fitted_model" not in fit.attrs:
        raise InputError(
            "model.from holds no fitted model. Give the result of calibrate or estimate, or of an imply without "
            "scenarios that found a base correlation."
        )
    return fit


def _with_columns(section: Any, columns: Mapping[str, Mapping[str, Any]], unpriced: Sequence[str] = ()) -> Portfolio:
    if columns and (section is None or (isinstance(section, dict) and not section.keys() & {"file", "names", "name"})):
        section = {"names": list(next(iter(columns.values()))), **(section or {})}
    keys = section if isinstance(section, dict) else {"file": section}
    portfolio = section if isinstance(section, Portfolio) else Portfolio(**keys)
    given = {*portfolio.given(), *(() if portfolio.file is None else portfolio.file.data_vars)}
    taken = {key: values for key, values in columns.items() if not given & {key, _RIVALS.get(key)}}
    if unpriced and len(taken.keys() & {"spot", "barrier"}) == 1:
        raise InputError(
            f"model.from was fitted without a share price for {listed(unpriced)}, so it knows only the ratio of "
            "barrier to spot. Give the portfolio both or neither, or fit again with the spots."
        )
    for key in (key for key, values in taken.items() if None in values.values()):
        raise InputError(f"model.from was fitted with {key} for only some names. Give portfolio.file with that column.")
    return portfolio.replace(**taken)
