"""Taking a job's model from the result of an earlier fit."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr

from distcorr.errors import InputError, listed, warn
from distcorr.market.portfolio import Portfolio
from distcorr.spec import Spec, locate

#: A fit's column is not taken if the job gives it, or gives this other one, which settles the same thing.
_RIVALS = {"spot": "asset", "recovery_shift": "recovery"}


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
    if caveats.get("unpinned") and _needs_correlation(sections) and not own.keys() & {"correlation", "loadings", "q"}:
        warn(
            "model.from was fitted to quotes on single names, which leave the correlation open, and this job depends "
            "on it. Fit again with search.correlation or a [history] of prices."
        )
    if "fitted_hazard_scale" in attrs and "portfolio" in sections and "quotes" not in sections:
        portfolio = {"portfolio": _scaled(_portfolio(sections["portfolio"]), json.loads(attrs["fitted_hazard_scale"]))}
    return {**sections, "model": fitted | own, **portfolio}


def _needs_correlation(sections: Mapping[str, Any]) -> bool:
    """Whether the job asks for anything that depends on how names default together."""
    defaults = sections.get("defaults")
    asked = dict(defaults) if isinstance(defaults, Mapping | Spec) else {}
    return bool(sections.keys() & {"tranches", "basket", "risk", "paths"} or asked.get("pairs") or asked.get("counts"))


def _fit(source: Any) -> xr.Dataset:
    from distcorr.runtime.store import open_result

    fit = source if isinstance(source, xr.Dataset) else open_result(locate(source))
    if "fitted_model" not in fit.attrs:
        raise InputError(
            "model.from holds no fitted model. Give the result of calibrate or estimate, or of an imply without "
            "scenarios that found a base correlation."
        )
    return fit


def _portfolio(section: Any) -> Portfolio:
    if isinstance(section, Portfolio):
        return section
    return Portfolio(**section) if isinstance(section, dict) else Portfolio(file=section)


def _scaled(portfolio: Portfolio, scale: float) -> Portfolio:
    own = portfolio.table.get("spread_scale") if "spread_scale" in portfolio.table.numbers else 1.0
    return portfolio.replace(spread_scale=scale * own)


def _with_columns(section: Any, columns: Mapping[str, Mapping[str, Any]], unpriced: Sequence[str]) -> Portfolio:
    """The job's portfolio, or else the fit's names, with the fit's `columns` by name where the job has none."""
    if section is None or (isinstance(section, dict) and not section.keys() & {"file", "names", "name"}):
        section = {"names": list(next(iter(columns.values()))), **(section or {})}
    portfolio = _portfolio(section)
    given = {*portfolio.given(), *(() if portfolio.file is None else portfolio.file.data_vars)}
    taken = {key: values for key, values in columns.items() if not given & {key, _RIVALS.get(key)}}
    if unpriced and len(taken.keys() & {"spot", "barrier"}) == 1:
        raise InputError(
            f"model.from was fitted without a share price for {listed(unpriced)}, so it knows only the ratio of "
            "barrier to spot. Give the portfolio both or neither, or fit again with the spots."
        )
    for key, values in taken.items():
        if None in values.values():
            raise InputError(
                f"model.from was fitted with {key} for only some names. Give portfolio.file with that column."
            )
    if shifts := taken.get("recovery_shift"):  # Unlike a column, a shift may not list names that the portfolio lacks.
        taken["recovery_shift"] = {name: shifts.get(name, 0.0) for name in portfolio.table.names}
    return portfolio.replace(**taken)
