"""What simulated paths record of how they were drawn, and the checks that a later job agrees with it."""

from __future__ import annotations

import json
from typing import Any

import numpy as np
import xarray as xr

from distcorr.arrays import Floats, Variable
from distcorr.errors import InputError, warn
from distcorr.models.base import Dynamics, Setting
from distcorr.models.covariance import FixedFactors
from distcorr.models.structural import Firms
from distcorr.models.structural_sampler import SAME_TIME, STEPS_PER_YEAR, is_regular

NOTES = "simulation"  # The attribute that marks a model's paths, and says how they were made.
_INPUTS = Variable(("name", "input"), "mixed", "what the portfolio said of each name, which pricing checks")
_CURVE_POINTS = 8
AGAIN = "Simulate again"


def _inputs(setting: Setting, horizon: float, recovery: bool) -> dict[str, Floats]:
    """(name) everything in the portfolio on which paths depend. It is NaN where it is not given."""
    pool = setting.pool
    inputs = {key: getattr(pool, key) for key in ("spot", "asset", "barrier", "barrier_growth")}
    priced = ~np.isnan(pool.spot) | ~np.isnan(pool.asset)
    inputs["dividend"] = np.where(priced | (pool.dividend != 0), pool.dividend, np.nan)
    if recovery:
        inputs["recovery"] = pool.recovery
    if pool.loadings is not None:
        inputs |= {f"loading_{number}": column for number, column in enumerate(pool.loadings.T, 1)}
    if pool.curves is not None:
        times = np.linspace(horizon, 0, _CURVE_POINTS, endpoint=False)
        rows = pool.curves.default_probability(times)
        inputs |= {f"default probability at {time:.4g} years": row for time, row in zip(times, rows, strict=True)}
    return {key: values for key, values in inputs.items() if not np.isnan(values).all()}


def provenance(setting: Setting, dynamics: Dynamics, seed: int, steps: int | None, recovery: bool) -> xr.Dataset:
    """What `simulate` keeps beside the paths, so that they can be priced from safely."""
    inputs, facts = _inputs(setting, setting.horizon, recovery), dynamics.facts
    notes = {
        "horizon": setting.horizon,
        "valuation": str(setting.market.valuation or ""),
        "default": dynamics.default if isinstance(dynamics, Firms) else None,
        "real_world": isinstance(dynamics, Firms) and dynamics.real_world,
        "random_covariance": isinstance(dynamics, Firms) and not isinstance(dynamics.factors, FixedFactors),
        "recovery": recovery,
        "facts": list(facts.variables),
        "method": {"seed": seed, "steps_per_year": steps},
    }
    variables = {name: variable.labelled(facts.values[name]) for name, variable in facts.variables.items()}
    variables["inputs"] = _INPUTS.labelled(np.column_stack(list(inputs.values())))
    coords = {"name": setting.pool.names, "input": np.array(list(inputs), dtype=object)}
    return xr.Dataset(variables, coords, {NOTES: json.dumps(notes)})


def check_dates(setting: Setting, notes: dict[str, Any]) -> None:
    horizon, valuation = notes["horizon"], str(setting.market.valuation or "")
    if valuation and notes["valuation"] not in ("", valuation):
        raise InputError(f"market.valuation is {valuation}, but the paths start on {notes['valuation']}. {AGAIN}.")
    reach = f"job's last date is at {setting.horizon:.10g} years, and the paths' horizon at {horizon:.10g}"
    if setting.horizon > horizon + SAME_TIME:
        raise InputError(f"The {reach}. Give earlier dates, or simulate again with a later paths.horizon.")
    if setting.horizon < horizon - SAME_TIME:
        if notes["default"] == "maturity":
            raise InputError(f"The {reach}, the only time at which their names default. {AGAIN} up to that date.")
        rate = notes["method"]["steps_per_year"] or STEPS_PER_YEAR["dates"]
        if notes["default"] == "dates" and not is_regular(np.array(setting.horizon), rate):
            raise InputError(f"The {reach}. Their names were not watched for default at the former. {AGAIN} up to it.")
        if notes["default"] and "barrier" in notes["facts"]:
            warn(f"The {reach}. Their barriers were solved to match the spreads at the horizon, not at that date.")


def check_inputs(setting: Setting, frame: xr.Dataset, notes: dict[str, Any]) -> None:
    stored = dict(zip(frame["input"].values, frame["inputs"].transpose("input", "name").values, strict=True))
    for key, values in _inputs(setting, notes["horizon"], notes["recovery"]).items():
        before = stored.get(key, np.full(len(values), 0.0 if key == "dividend" else np.nan))
        changed = np.flatnonzero(~np.isnan(values) & ~np.isclose(values, before, rtol=1e-9, atol=1e-14))
        if changed.size:
            at = changed[0]
            raise InputError(
                f"portfolio: the {key} of {setting.pool.names[at]} is {values[at]:.8g}, but the paths were drawn "
                f"{'without one' if np.isnan(before[at]) else f'with {before[at]:.8g}'}. {AGAIN}, or give a portfolio "
                "of names, notionals and recoveries alone."
            )
    if notes["default"]:
        if not {"discount", "barrier"} <= set(frame) or "time" not in frame.dims:
            raise InputError("model: the paths lack discount, barrier or their times. Give the whole dataset.")
        if not np.allclose(setting.market.discount(frame["time"].values), frame["discount"].values, rtol=1e-12, atol=0):
            raise InputError(f"market: the paths' assets grew at other rates than these. {AGAIN} in this market.")
