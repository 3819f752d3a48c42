"""The `price` task on simulated paths: the same blocks as under a model, each fed its own slice."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import xarray as xr

from distcorr.errors import InputError
from distcorr.methods.monte_carlo import Batches, MonteCarlo, Simulation, batches
from distcorr.models.stored import Reader, StoredPaths
from distcorr.runtime.plan import Plan
from distcorr.tasks.entries import columns_of
from distcorr.tasks.grid import Grid
from distcorr.tasks.job import Job
from distcorr.tasks.price import BLOCK_COST
from distcorr.tasks.stages import staged
from distcorr.tasks.valuation import Valuation

_BLOCK_COST = BLOCK_COST / 8  # The cost counts the values read, so this holds a block's slice to some 40 MB.


def prepare(job: Job) -> Plan:
    model = job.model
    assert isinstance(model, StoredPaths)
    for key in job.scenarios.varied if job.scenarios else ():
        if key.startswith(("model.", "method.")):
            raise InputError(f"scenarios: {key} cannot vary on paths that are drawn already. Price a model.")
    # Workers get the job without its paths.
    grid = Grid.of(job.model_copy(update={"model": model.holding(_emptied(model.paths), 0)}), Valuation)
    layout = grid.layout(Valuation)
    parts = min(math.ceil(layout.cost / _BLOCK_COST), len(_batches(job)))
    return staged(grid, layout, layout.tiling(1), parts, _Slices(model.paths))


def _batches(job: Job) -> Batches:
    assert isinstance(job.method, MonteCarlo)
    return batches(job.method.paths, len(columns_of(job).names))


def _emptied(paths: xr.Dataset) -> xr.Dataset:
    """The same variables with no paths in them."""
    return xr.Dataset({name: ("path", np.empty(0)) for name in paths.data_vars})


@dataclass(frozen=True)
class _Slices:
    paths: xr.Dataset

    def cut(self, simulation: Simulation, part: int, parts: int) -> xr.Dataset:
        reader, chosen = simulation.sampler, simulation.batches.part(part, parts)
        assert isinstance(reader, Reader)
        return reader.needed(self.paths.isel(path=slice(chosen[0].start, chosen[-1].start + chosen[-1].size)))

    @staticmethod
    def holding(job: Job, paths: xr.Dataset, part: int, parts: int) -> Job:
        first = _batches(job).part(part, parts)[0].start
        return job.model_copy(update={"model": job.need("model").holding(paths, first)})
