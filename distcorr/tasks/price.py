"""The `price` task: a graph of (scenario, paths) blocks."""

from __future__ import annotations

import math
from typing import Any

import xarray as xr

from distcorr.errors import InputError
from distcorr.market.market import Market
from distcorr.methods.base import Method
from distcorr.products.base import Product
from distcorr.runtime.plan import Plan
from distcorr.tasks.entries import columns_of
from distcorr.tasks.grid import Grid
from distcorr.tasks.job import Job
from distcorr.tasks.run import Address, perform
from distcorr.tasks.scenarios import POOL_SIZE
from distcorr.tasks.stages import staged
from distcorr.tasks.valuation import Valuation

BLOCK_COST = 4e8  # Rough nanoseconds: long beside a task's overhead, and short beside what a crash may lose.
LONGEST_BLOCK = 5  # Times that, in a long simulation.
_MANY_BLOCKS = 32
_MANY_NAMES = 40_000  # Every block binds the pool anew, so beyond this blocks of paths grow with it.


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
                f"price was given a {type(product).__name__} as a product. It takes the portfolio, the model and then "
                "the products. Pass market, method and scenarios by name."
            )
        if sections.setdefault(product.section, product) is not product:
            raise InputError(f"price was given two {type(product).__name__} products. Price them in separate calls.")
    job = Job(portfolio=portfolio, model=model, market=market, method=method, scenarios=scenarios, **sections)
    return perform(job, out, overwrite)


def prepare(job: Job) -> Plan:
    job = _with_one_loss_grid(job)
    if job.need("model").kind == "paths":
        from distcorr.tasks import replay

        return replay.prepare(job)
    grid = Grid.of(job, Valuation)
    layout = grid.layout(Valuation)
    parts = _parts(layout.cost, len(columns_of(job).names)) if job.method.kind == "monte_carlo" else 1
    return staged(grid, layout, layout.tiling(int(BLOCK_COST / layout.cost)), parts)


def _parts(cost: float, names: int) -> int:
    """The blocks of one scenario's paths. Many would tax the scheduler, so they grow in length as in number."""
    usual = cost / BLOCK_COST
    longer = min(math.sqrt(usual / _MANY_BLOCKS), LONGEST_BLOCK)
    return math.ceil(usual / max(1, longer, names / _MANY_NAMES))


def _with_one_loss_grid(job: Job) -> Job:
    """The pool's own possible losses label its distribution only if they are the same in every scenario."""
    if job.risk is None or job.risk.loss_step is not None:
        return job
    from distcorr.products.loss_bins import DEFAULT_STEP

    keys = [] if job.scenarios is None else job.scenarios.varied
    varied = any(key.startswith(("portfolio.notional", "portfolio.recovery", POOL_SIZE)) for key in keys)
    continuous = job.need("model").random_recovery or job.method.kind == "large_pool"
    return job.vary({"risk.loss_step": DEFAULT_STEP}) if varied or continuous else job
