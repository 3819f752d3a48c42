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
from distcorr.models.base import Batch, Facts, Model, Request, Sample, Setting
from distcorr.models.path_notes import AGAIN, NOTES, check_dates, check_inputs
from distcorr.models.structural_sampler import SAME_TIME, equity_of
from distcorr.runtime.provenance import digest
from distcorr.runtime.redact import redact
from distcorr.spec import locate

_HEAD = 1024  # The paths of a store that are read to tell it from another.
_LONG_STEP = 0.25  # As a share of the time so far.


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
        check_dates(setting, notes)
        check_inputs(setting, frame, notes)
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
            raise InputError(f"model: recovery is random on these paths, but was not kept. {AGAIN} and keep it.")
        if self.notes["default"] == "first_passage" and self.notes["random_covariance"]:
            self._warn_between_steps(request.times)
        if not request.equity:
            return Reader(self, request, None)
        if self.notes["real_world"]:
            raise InputError(
                f"options are priced risk-neutrally, but the paths have a real-world drift. {AGAIN} without."
            )
        if "asset" not in self.paths and "equity" not in self.paths:
            raise InputError(f"options: the paths hold no asset values. {AGAIN} under a structural model, with asset.")
        return Reader(self, request, self._steps(request.times))

    def _warn_between_steps(self, dates: Floats) -> None:
        """A default's time within its step is drawn as if the variance were even over the step."""
        times = self.frame["time"].values
        after = np.clip(np.searchsorted(times, dates - SAME_TIME), 1, len(times) - 1)
        rough = (times[after] > dates + SAME_TIME) & (times[after] - times[after - 1] > _LONG_STEP * dates)
        if rough.any():
            warn(
                f"The paths have no step at {listed(f'{date:.10g}' for date in dates[rough])} years, and their steps "
                f"there are long, so defaults up to then are approximate. {AGAIN} with those dates in paths.times."
            )

    def _steps(self, dates: Floats) -> Floats:
        """The stored times that are these dates."""
        times = self.frame["time"].values
        nearest: Floats = times[np.abs(times[:, None] - dates).argmin(axis=0)]
        if (missed := np.abs(nearest - dates) > SAME_TIME).any():
            raise InputError(
                f"The paths have no step at {listed(f'{date:.10g}' for date in dates[missed])} years, and options need "
                f"the assets there. {AGAIN} with those dates in paths.times."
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
