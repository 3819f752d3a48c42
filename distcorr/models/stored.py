"""Simulated paths in the place of a model. Whatever they cannot answer as the model would is refused."""

from __future__ import annotations

import copy
import json
import os
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import xarray as xr
from pydantic import PrivateAttr

from distcorr.arrays import Array, Floats, Variable
from distcorr.errors import InputError, listed, warn
from distcorr.models.base import Batch, Dynamics, Facts, Model, Request, Sample, Setting
from distcorr.models.covariance import FixedFactors
from distcorr.models.structural import Firms
from distcorr.models.structural_sampler import SAME_TIME, STEPS_PER_YEAR, equity_of, is_regular
from distcorr.runtime.provenance import digest
from distcorr.runtime.redact import redact
from distcorr.spec import locate

NOTES = "simulation"  # The attribute that marks a model's paths, and says how they were made.
_INPUTS = Variable(("name", "input"), "mixed", "what the portfolio said of each name, which pricing checks")
_CURVE_POINTS = 8
_HEAD = 1024  # The paths of a store that are read to tell it from another.
_LONG_STEP = 0.25  # As a share of the time so far.
_AGAIN = "Simulate again"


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


class StoredPaths(Model):
    """`file` is what `simulate` gave, or its store. A job records `fingerprint` in place of the paths themselves."""

    kind: Literal["paths"] = "paths"
    file: str | None = None
    fingerprint: str | None = None
    _frame: xr.Dataset = PrivateAttr()
    _paths: xr.Dataset = PrivateAttr()
    _first: int = PrivateAttr(0)

    def __init__(self, /, file: Any = None, fingerprint: str | None = None, **fields: Any) -> None:
        address, dataset = _open(file)
        place = "model" if address is None else redact(f"model.file ({address})")
        if "fitted_model" in dataset.attrs:
            raise InputError(f"{place} holds a fit, not paths. Give it as model.from.")
        if NOTES not in dataset.attrs:
            raise InputError(f"{place} holds no paths of a model. Give what simulate made of a portfolio, whole.")
        for name in ("default_time", "inputs"):
            if name not in dataset or not {"name", "path"} <= set(dataset.dims):
                raise InputError(
                    f"{place} lacks the variable {name}, or a dimension of it, which pricing needs. "
                    "Give the whole dataset, and have default_time in paths.keep."
                )
        paths = dataset[[name for name in ("default_time", "recovery", "asset", "equity") if name in dataset]]
        paths, frame = paths.reset_coords(drop=True).drop_vars("path", errors="ignore"), dataset.drop_dims("path")
        found = _fingerprint(paths if address is None else paths.isel(path=slice(_HEAD)).compute(), paths.sizes["path"])
        if fingerprint not in (None, found):
            raise InputError(f"{place} no longer holds the paths of this job. Remove model.fingerprint to use these.")
        given: dict[str, Any] = {"file": address, "fingerprint": found}
        super().__init__(**given, **fields)
        self._frame, self._paths = frame.compute(), paths

    @property
    def paths(self) -> xr.Dataset:
        return self._paths

    @property
    def notes(self) -> dict[str, Any]:
        return dict(json.loads(self._frame.attrs[NOTES]))

    @property
    def random_recovery(self) -> bool:
        return bool(self.notes["recovery"])

    def holding(self, paths: xr.Dataset, first: int) -> StoredPaths:
        """A copy with only these paths, numbered from `first`."""
        held = copy.copy(self)
        held._paths, held._first = paths, first
        return held

    def bind(self, setting: Setting) -> Replay:
        frame, notes, names = self._frame, self.notes, setting.pool.names
        positions = frame.indexes["name"].get_indexer(names)
        if (positions < 0).any():
            raise InputError(
                f"portfolio: the paths have no {listed(names[positions < 0])}; they have "
                f"{listed(frame['name'].values)}. Price those names or some of them, or simulate again."
            )
        frame = frame.isel(name=positions)
        _check_dates(setting, notes)
        _check_inputs(setting, frame, notes)
        found = {name: frame[name].isel(time=0, missing_dims="ignore") for name in notes["facts"] if name in frame}
        facts = Facts(
            {
                name: Variable(tuple(map(str, each.dims)), each.units, each.long_name, str(each.dtype), sampled=False)
                for name, each in found.items()
            },
            {name: each.values for name, each in found.items()},
        )
        return Replay(self._paths, self._first, positions, frame, notes, facts)


def _open(file: Any) -> tuple[str | None, xr.Dataset]:
    from distcorr.runtime.store import open_table

    if isinstance(file, xr.Dataset):
        return None, file
    if not isinstance(file, str | os.PathLike):
        raise InputError("model.file is missing: paths that were given in memory are not kept. Name a store of paths.")
    address = str(file) if "://" in str(file) else str(locate(file).resolve())
    return address, open_table(address)


def _fingerprint(paths: xr.Dataset, count: int) -> str:
    """Lazy variables are known by their graphs' names, so that nothing is computed."""
    lazy = {str(name): each.data.name for name, each in paths.data_vars.items() if each.chunks is not None}
    return digest(paths.drop_vars(lazy).drop_attrs().assign_attrs(lazy, count=count))[:32]


def _check_dates(setting: Setting, notes: dict[str, Any]) -> None:
    horizon, valuation = notes["horizon"], str(setting.market.valuation or "")
    if valuation and notes["valuation"] not in ("", valuation):
        raise InputError(f"market.valuation is {valuation}, but the paths start on {notes['valuation']}. {_AGAIN}.")
    reach = f"job's last date is at {setting.horizon:.10g} years, and the paths' horizon at {horizon:.10g}"
    if setting.horizon > horizon + SAME_TIME:
        raise InputError(f"The {reach}. Give earlier dates, or simulate again with a later paths.horizon.")
    if setting.horizon < horizon - SAME_TIME:
        if notes["default"] == "maturity":
            raise InputError(f"The {reach}, the only time at which their names default. {_AGAIN} up to that date.")
        rate = notes["method"]["steps_per_year"] or STEPS_PER_YEAR["dates"]
        if notes["default"] == "dates" and not is_regular(np.array(setting.horizon), rate):
            raise InputError(f"The {reach}. Their names were not watched for default at the former. {_AGAIN} up to it.")
        if notes["default"] and "barrier" in notes["facts"]:
            warn(f"The {reach}. Their barriers were solved to match the spreads at the horizon, not at that date.")


def _check_inputs(setting: Setting, frame: xr.Dataset, notes: dict[str, Any]) -> None:
    stored = dict(zip(frame["input"].values, frame["inputs"].transpose("input", "name").values, strict=True))
    for key, values in _inputs(setting, notes["horizon"], notes["recovery"]).items():
        before = stored.get(key, np.full(len(values), 0.0 if key == "dividend" else np.nan))
        changed = np.flatnonzero(~np.isnan(values) & ~np.isclose(values, before, rtol=1e-9, atol=1e-14))
        if changed.size:
            at = changed[0]
            raise InputError(
                f"portfolio: the {key} of {setting.pool.names[at]} is {values[at]:.8g}, but the paths were drawn "
                f"{'without one' if np.isnan(before[at]) else f'with {before[at]:.8g}'}. {_AGAIN}, or give a portfolio "
                "of names, notionals and recoveries alone."
            )
    if notes["default"]:
        if not {"discount", "barrier"} <= set(frame) or "time" not in frame.dims:
            raise InputError("model: the paths lack discount, barrier or their times. Give the whole dataset.")
        if not np.allclose(setting.market.discount(frame["time"].values), frame["discount"].values, rtol=1e-12, atol=0):
            raise InputError(f"market: the paths' assets grew at other rates than these. {_AGAIN} in this market.")


@dataclass(frozen=True)
class Replay:
    """Paths bound to a pool, whose names stand at `positions` among the stored ones."""

    paths: xr.Dataset
    first: int
    positions: Array
    frame: xr.Dataset
    notes: dict[str, Any]
    facts: Facts

    def sampler(self, request: Request) -> Reader:
        if self.notes["recovery"] and "recovery" not in self.paths:
            raise InputError(f"model: recovery is random on these paths, but was not kept. {_AGAIN} and keep it.")
        if self.notes["default"] == "first_passage" and self.notes["random_covariance"]:
            self._warn_between_steps(request.times)
        if not request.equity:
            return Reader(self, request, None)
        if self.notes["real_world"]:
            raise InputError(
                f"options are priced risk-neutrally, but the paths have a real-world drift. {_AGAIN} without."
            )
        if "asset" not in self.paths and "equity" not in self.paths:
            raise InputError(f"options: the paths hold no asset values. {_AGAIN} under a structural model, with asset.")
        return Reader(self, request, self._steps(request.times))

    def _warn_between_steps(self, dates: Floats) -> None:
        """A default's time within its step is drawn as if the variance were even over the step."""
        times = self.frame["time"].values
        after = np.clip(np.searchsorted(times, dates - SAME_TIME), 1, len(times) - 1)
        rough = (times[after] > dates + SAME_TIME) & (times[after] - times[after - 1] > _LONG_STEP * dates)
        if rough.any():
            warn(
                f"The paths have no step at {listed(f'{date:.10g}' for date in dates[rough])} years, and their steps "
                f"there are long, so defaults up to then are approximate. {_AGAIN} with those dates in paths.times."
            )

    def _steps(self, dates: Floats) -> Floats:
        """The stored times that are these dates."""
        times = self.frame["time"].values
        nearest: Floats = times[np.abs(times[:, None] - dates).argmin(axis=0)]
        if (missed := np.abs(nearest - dates) > SAME_TIME).any():
            raise InputError(
                f"The paths have no step at {listed(f'{date:.10g}' for date in dates[missed])} years, and options need "
                f"the assets there. {_AGAIN} with those dates in paths.times."
            )
        return nearest


@dataclass(frozen=True)
class Reader:
    """A sampler that reads. `steps` are the stored times at which equity is wanted, if it is."""

    replay: Replay
    request: Request
    steps: Floats | None

    @property
    def cost(self) -> float:
        return 10.0 * len(self.replay.frame["name"]) * (1 + (0 if self.steps is None else len(self.steps)))

    def needed(self, paths: xr.Dataset) -> xr.Dataset:
        """The part of the paths that is read."""
        if self.steps is None:
            return paths.drop_dims("time", errors="ignore")
        return paths.drop_vars(["equity"] if "asset" in paths else [], errors="ignore").sel(time=self.steps)

    def __call__(self, batch: Batch) -> Sample:
        replay, times = self.replay, self.request.times
        start = batch.start - replay.first
        paths = self.needed(replay.paths).isel(path=slice(start, start + batch.size), name=replay.positions)
        values = {key: each.transpose(..., "name", "path").values for key, each in paths.data_vars.items()}
        when = values["default_time"]
        if not (when > 0).all():
            raise InputError("model: default_time holds NaN, or a time that is not positive. A survivor's is infinite.")
        name, path = np.nonzero(when <= times[-1] + SAME_TIME)
        equity = values.get("equity")
        if "asset" in values:
            barrier = replay.frame["barrier"].sel(time=self.steps).transpose("time", "name").values
            equity = equity_of(values["asset"], barrier[:, :, None], when > times[:, None, None] + SAME_TIME)
        return Sample(
            paths=batch.size,
            path=path.astype(np.int32),
            name=name.astype(np.int32),
            date=np.searchsorted(times + SAME_TIME, when[name, path]).astype(np.int32),
            time=when[name, path] if self.request.exact_times else None,
            recovery=values["recovery"][name, path] if "recovery" in values else None,
            equity=equity,
        )
