"""The `price` task on simulated paths: the same blocks as under a model, each fed its own slice."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from distcorr.arrays import Arrays
from distcorr.errors import InputError, collect_warnings
from distcorr.methods.monte_carlo import Batches, Simulation, merge
from distcorr.models.stored import Reader, StoredPaths
from distcorr.runtime.plan import Plan, Stage, Tiling
from distcorr.tasks.grid import Grid, Layout
from distcorr.tasks.job import Job
from distcorr.tasks.price import BLOCK_COST, merged
from distcorr.tasks.valuation import Valuation

_BLOCK_COST = BLOCK_COST / 8  # The cost counts the values read, so this holds a block's slice to some 40 MB.


def prepare(job: Job) -> Plan:
    model = job.model
    assert isinstance(model, StoredPaths)
    for axis in job.scenarios.axes if job.scenarios else ():
        if axis.key.startswith(("model.", "method.")):
            raise InputError(f"scenarios: {axis.key} cannot vary on paths that are drawn already. Price a model.")
    # Workers get the job without its paths.
    grid = Grid.of(job.model_copy(update={"model": model.holding(_emptied(model.paths), 0)}), Valuation)
    layout = grid.layout(Valuation)
    tiling = layout.tiling(1)

    @functools.lru_cache(maxsize=1)
    def simulation(scenario: int) -> Simulation:
        with collect_warnings():
            return grid.apply(_simulation, *tiling.cells(scenario))

    batches = simulation(0).batches
    parts = min(math.ceil(layout.cost / _BLOCK_COST), len(batches))

    def feed(block: int) -> xr.Dataset:
        scenario, part = divmod(block, parts)
        reader, chosen = simulation(scenario).sampler, batches.part(part, parts)
        assert isinstance(reader, Reader)
        return reader.needed(model.paths.isel(path=slice(chosen[0].start, chosen[-1].start + chosen[-1].size)))

    blocks = _Blocks(grid, layout, tiling, batches, parts)
    totals = merged(Stage("read paths", len(tiling) * parts, blocks.paths, feed=feed), parts)
    return Plan(layout.frame, layout.variables, tiling, Stage("finish", len(tiling), blocks.finish, (totals,)))


def _simulation(job: Job) -> Simulation:
    simulation = Valuation(job).simulation
    assert simulation is not None
    return simulation


def _emptied(paths: xr.Dataset) -> xr.Dataset:
    """The same variables with no paths in them."""
    return xr.Dataset({name: ("path", np.empty(0)) for name in paths.data_vars})


@dataclass(frozen=True)
class _Blocks:
    grid: Grid
    layout: Layout
    tiling: Tiling
    batches: Batches
    parts: int

    def paths(self, block: int, inputs: Sequence[Any]) -> Arrays:
        scenario, part = divmod(block, self.parts)

        def accumulate(job: Job) -> Arrays:
            chosen = self.batches.part(part, self.parts)
            held = job.model_copy(update={"model": job.need("model").holding(inputs[0], chosen[0].start)})
            return _simulation(held).accumulate(chosen)

        return self.grid.apply(accumulate, *self.tiling.cells(scenario))

    def finish(self, block: int, totals: Sequence[Arrays]) -> Arrays:
        found = self.grid.apply(lambda job: Valuation(job).results(merge(totals)), *self.tiling.cells(block))
        return self.layout.stack([found], self.tiling.region(block))
