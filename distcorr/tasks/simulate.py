"""The `simulate` task: paths as a lazy dataset, chunked along the path."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

import numpy as np
import xarray as xr
from pydantic import Field

from distcorr.arrays import Arrays, Floats, Variable
from distcorr.errors import InputError, suggest
from distcorr.kernels.tiles import TILE
from distcorr.market.market import Market
from distcorr.methods.base import Method
from distcorr.methods.monte_carlo import Batches, MonteCarlo, batches
from distcorr.models.base import Setting, Simulated
from distcorr.models.path_notes import provenance
from distcorr.models.stored import StoredPaths
from distcorr.models.structural import Firms
from distcorr.processes.base import Process
from distcorr.runtime.plan import Plan, Stage, Tiling
from distcorr.spec import Count, Several, Spec, Time, Whole
from distcorr.tasks.job import Job
from distcorr.tasks.path_sources import DefaultSource, FirmSource, ProcessSource, Source, covering
from distcorr.tasks.price import BLOCK_COST
from distcorr.tasks.run import Address, perform

_REPLICATE = Variable(("path",), "1", "independent replicate to which the path belongs", "int8")
_CHUNK_BYTES = 2**25
_PATH_BYTES = 2**28  # A chunk holds at least one whole path.
_LABELLED_PATHS = 10**7  # Labels are held in memory, so more paths go without.


class Paths(Spec):
    """The `paths` section: how far to simulate, and which variables to keep.

    `times` are dates to visit besides the regular steps. `start` and `stop` pick a range of the method's paths,
    which come out the same, bit for bit, as in the whole run.
    """

    section: ClassVar[str] = "paths"
    horizon: Time
    keep: Annotated[tuple[str, ...], Several, Field(min_length=1)] | None = None
    times: Annotated[tuple[Time, ...], Several] = ()
    start: Annotated[Whole, Field(ge=0)] = 0
    stop: Count | None = None

    def dates(self, market: Market) -> Floats:
        """The times and the horizon, in years, ascending."""
        horizon = market.years(self.horizon, "paths.horizon")
        dates = np.unique([horizon, *(market.years(time, "paths.times") for time in self.times)])
        if dates[-1] > horizon:
            raise InputError(f"paths.times reach {dates[-1]:g} years, past paths.horizon ({horizon:g}). Raise that.")
        return dates

    def chosen(self, paths: int) -> range:
        if not self.start < (self.stop or paths) <= paths:
            raise InputError(
                f"paths.start and paths.stop ask for the paths from {self.start:,} up to {self.stop or paths:,}, "
                f"and method.paths is {paths:,}. Give start < stop <= method.paths."
            )
        return range(self.start, self.stop or paths)

    def kept(self, source: Source) -> list[str]:
        for name in self.keep or ():
            if name not in source.variables:
                raise InputError(f"paths.keep: these paths have no '{name}'. {suggest(name, source.variables)}")
        return list(dict.fromkeys(self.keep or source.usual))


def simulate(
    portfolio: Any,
    model: Any = None,
    paths: Paths | None = None,
    *,
    market: Market | None = None,
    method: Method | None = None,
    out: Address | None = None,
    overwrite: bool = False,
) -> xr.Dataset:
    """Paths of a portfolio under a model, or of a bare process: `simulate(process, paths)`.

    Every model gives `default_time`. Structural models give `asset`, `factors` and `correlation` too. `method` is
    a million Monte Carlo paths by default. `price` takes the result, or its store, in place of a model.

    The result is lazy, and computes on the active Dask client or on threads. With `out` the workers write it now,
    or resume writing it, to that Zarr store.
    """
    sections = {"process" if isinstance(portfolio, Process) else "portfolio": portfolio, "model": model, "paths": paths}
    if isinstance(model, Paths) and paths is None:
        sections |= {"model": None, "paths": model}
    result = perform(Job(task="simulate", market=market, method=method, **sections), out, overwrite)
    result.attrs.pop("coordinates", None)
    return result.set_coords("replicate")


def prepare(job: Job) -> Plan:
    section, method = job.need("paths"), job.method
    if not isinstance(method, MonteCarlo):
        raise InputError(f"method: {method.kind} draws no paths. Set method.kind to monte_carlo.")
    if method.importance:
        raise InputError("method.importance would make the paths an unfair sample. Remove it, or use the price task.")
    chosen, dates = section.chosen(method.paths), section.dates(job.market)
    source, frame = (_model_source if job.process is None else _process_source)(job, method, dates)
    keep = section.kept(source)
    variables = {name: source.variables[name] for name in keep}
    frame = frame.assign(source.known)
    unused = set(frame.dims).difference(*(each.dims for each in variables.values()))
    frame = frame.drop_dims(unused.difference(*(each.dims for each in frame.data_vars.values())))
    if len(chosen) <= _LABELLED_PATHS:
        frame.coords["path"] = Variable(("path",), "1", "path").labelled(np.arange(chosen.start, chosen.stop))
    frame.attrs |= {"main": keep, "coordinates": "replicate"}  # The latter is how xarray marks one in a store.
    path_bytes = 8 * sum(math.prod(frame.sizes[dim] for dim in each.dims[1:]) for each in variables.values())
    tiling = Tiling({"path": len(chosen)}, {"path": min(_chunk_paths(path_bytes, source.cost), len(chosen))})
    blocks = _Blocks(source, keep, batches(method.paths, frame.sizes.get("name", 1)), chosen.start, tiling)
    return Plan(frame, variables | {"replicate": _REPLICATE}, tiling, Stage("simulate paths", len(tiling), blocks))


def _process_source(job: Job, method: MonteCarlo, dates: Floats) -> tuple[Source, xr.Dataset]:
    for name in ("model", "portfolio"):
        if getattr(job, name) is not None:
            raise InputError(f"The job has both [process] and [{name}]. A bare process needs no {name}: remove one.")
    return ProcessSource(job.process, dates, method), xr.Dataset()


def _model_source(job: Job, method: MonteCarlo, dates: Floats) -> tuple[Source, xr.Dataset]:
    model, setting = job.need("model"), Setting(job.market, job.need("portfolio").pool(job.market), float(dates[-1]))
    if isinstance(model, StoredPaths):
        raise InputError("model: these are paths already. Give a model to simulate, or use the price task.")
    dynamics, names = model.bind(setting), setting.pool.names
    source: Source
    if isinstance(dynamics, Firms):
        source = FirmSource(dynamics, dates, method)
    elif isinstance(dynamics, Simulated):
        source = DefaultSource(dynamics, names, dates, method.seed, batches(method.paths, len(names)))
    else:
        raise InputError(f"model: {model.kind} has no paths to simulate. Use a copula, constant, pca or wishart.")
    return source, provenance(setting, dynamics, method.seed, method.steps_per_year, "recovery" in source.variables)


def _chunk_paths(path_bytes: int, cost: float) -> int:
    if path_bytes > _PATH_BYTES:
        raise InputError(
            f"paths.keep: one path would take {path_bytes / 1e6:,.0f} MB, and the limit is {_PATH_BYTES / 1e6:,.0f}. "
            "Keep fewer variables, or take fewer steps."
        )
    paths = max(1, min(_CHUNK_BYTES // path_bytes, max(TILE, int(BLOCK_COST / cost))))
    return paths // TILE * TILE or paths


@dataclass(frozen=True)
class _Blocks:
    source: Source
    keep: Sequence[str]
    batches: Batches
    first: int
    tiling: Tiling

    def __call__(self, block: int, _inputs: Sequence[Any]) -> Arrays:
        region = self.tiling.region(block)["path"]
        start, stop = self.first + region.start, self.first + region.stop
        replicate = np.empty(stop - start, np.int8)
        for batch in covering(self.batches, start, stop):
            replicate[max(batch.start - start, 0) : batch.start + batch.size - start] = self.batches.replicate(batch)
        return self.source.paths(start, stop, self.keep) | {"replicate": replicate}
