"""Taking a job's model from the result of an earlier fit."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Any

import xarray as xr

from distcorr.errors import InputError
from distcorr.market.portfolio import Portfolio
from distcorr.spec import locate

_RIVALS = {"spot": "asset", "asset": "spot"}  # A column that says the same as another.


def with_fit(sections: Mapping[str, Any]) -> dict[str, Any]:
    """The sections, with `model.from` replaced by what was fitted. Keys and columns that the job gives win."""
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
    portfolio = {"portfolio": _with_columns(sections.get("portfolio"), columns)} if columns else {}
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


def _with_columns(section: Any, columns: Mapping[str, Mapping[str, float]]) -> Portfolio:
    if section is None or (isinstance(section, dict) and not section.keys() & {"file", "names", "name"}):
        section = {"names": list(next(iter(columns.values()))), **(section or {})}
    keys = section if isinstance(section, dict) else {"file": section}
    portfolio = section if isinstance(section, Portfolio) else Portfolio(**keys)
    given = {*portfolio.given(), *(() if portfolio.file is None else portfolio.file.data_vars)}
    return portfolio.replace(**{key: values for key, values in columns.items() if not given & {key, _RIVALS.get(key)}})
