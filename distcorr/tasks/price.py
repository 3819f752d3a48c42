"""The `price` task: a graph of (scenario, paths) blocks."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import xarray as xr

from distcorr.arrays import Arrays
from distcorr.errors import InputError
from distcorr.market.market import Market
from distcorr.methods.base import Method
from distcorr.methods.monte_carlo import merge
from distcorr.products.base import Product
from distcorr.runtime.plan import Need, Plan, Stage, Tiling
from distcorr.tasks.drawn import with_paths
from distcorr.tasks.grid import Grid, Layout
from distcorr.tasks.job import Job
from distcorr.tasks.run import Address, perform
from distcorr.tasks.valuation import Valuation

BLOCK_COST = 4e8  # Rough nanoseconds: long beside a task's overhead, and short beside what a crash may lose.
_FAN_IN = 32


def price(
    portfolio: Any,
    model: Any,
    *products: Product,
    market: Market | None = None,
    method: Method | None = None,
    scenarios: Any = None,
    out: Address | None = None,
    overwrite: bool = False,
) -> xr.Dataset:
    """Price products on a portfolio, over a grid of scenarios.

    `portfolio` is a `Portfolio`, a file or a table. `model` is a model, the result of a fit, or simulated paths.
    `method` is a million Monte Carlo paths by default. `scenarios` maps keys such as "model.correlation" to lists.

    The result is lazy, and computes on the active Dask client or on threads; call `.compute()` once to keep it.
    With `out` the work runs now, or resumes, into that Zarr store.
    """
    sections: dict[str, Any] = {}
    for product in products:
        if not isinstance(product, Product):
            raise InputError(
                f"price was given a {type(product).__name__} as a product. Pass market, method and scenarios by name."
            )
        if sections.setdefault(product.section, product) is not product:
            raise InputError(f"price was given two {type(product).__name__} products. Price them in separate calls.")
    sections |= with_paths({"model": model, "method": method})
    job = Job(portfolio=portfolio, market=market, scenarios=scenarios, **sections)
    return perform(job, out, overwrite)


def prepare(job: Job) -> Plan:
    if job.need("model").kind == "paths":
        from distcorr.tasks import replay

        return replay.prepare(job)
    grid = Grid.of(job, Valuation)
    layout = grid.layout(Valuation)
    parts = math.ceil(layout.cost / BLOCK_COST) if job.method.kind == "monte_carlo" else 1
    blocks = _Blocks(grid, layout, layout.tiling(int(BLOCK_COST / layout.cost)), parts)
    scenarios = len(blocks.tiling)
    if parts == 1:
        return Plan(layout.frame, layout.variables, blocks.tiling, Stage("price", scenarios, blocks.whole))
    totals = merged(Stage("simulate paths", scenarios * parts, blocks.paths), parts)
    return Plan(layout.frame, layout.variables, blocks.tiling, Stage("finish", scenarios, blocks.finish, (totals,)))


def merged(stage: Stage, parts: int) -> Need:
    """What a later block needs in order to add up each run of `parts` blocks: a tree of merges, in a fixed order."""
    level = 0
    while parts > _FAN_IN:
        level, fewer = level + 1, -(-parts // _FAN_IN)
        need = Need(stage, partial(_members, parts, fewer))
        stage, parts = Stage(f"merge {level}", stage.blocks // parts * fewer, _merge, (need,)), fewer
    return Need(stage, partial(_members, parts, 1))


def _members(parts: int, groups: int, block: int) -> range:
    """The blocks in one of the `groups` into which each run of `parts` blocks is cut."""
    run, group = divmod(block, groups)
    return range(run * parts + group * parts // groups, run * parts + (group + 1) * parts // groups)


def _merge(_block: int, totals: Sequence[Arrays]) -> Arrays:
    return merge(totals)


@dataclass(frozen=True)
class _Blocks:
    """A cheap scenario shares a block with others. A dear one has its paths cut into `parts` blocks."""

    grid: Grid
    layout: Layout
    tiling: Tiling
    parts: int

    def whole(self, block: int, _inputs: Sequence[Any]) -> Arrays:
        results = [self.grid.apply(lambda job: Valuation(job).results(), cell) for cell in self.tiling.cells(block)]
        return self.layout.stack(results, self.tiling.region(block))

    def paths(self, block: int, _inputs: Sequence[Any]) -> Arrays:
        scenario, part = divmod(block, self.parts)

        def accumulate(job: Job) -> Arrays:
            simulation = Valuation(job).simulation
            assert simulation is not None
            return simulation.accumulate(simulation.batches.part(part, self.parts))

        return self.grid.apply(accumulate, *self.tiling.cells(scenario))

    def finish(self, block: int, totals: Sequence[Arrays]) -> Arrays:
        results = self.grid.apply(lambda job: Valuation(job).results(merge(totals)), *self.tiling.cells(block))
        return self.layout.stack([results], self.tiling.region(block))
