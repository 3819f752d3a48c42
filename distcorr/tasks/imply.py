"""The `imply` task: the correlations that tranche quotes imply under the Gaussian copula."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from distcorr.arrays import Arrays, Variable
from distcorr.calibration.fitted import fitted_model
from distcorr.calibration.implied import BOUND, CORRELATIONS, RANGES, ROOT, Implier
from distcorr.calibration.quoted_tranches import HAZARD_SCALE, bind_quoted
from distcorr.errors import InputError
from distcorr.market.market import BASIS_POINT, Market
from distcorr.methods.base import ExactMethod, Method
from distcorr.models.base_correlation import BaseCorrelation
from distcorr.products.tranches import tranche_coords
from distcorr.runtime.plan import Procedure, Runner, Stage
from distcorr.tasks.grid import Grid, Layout
from distcorr.tasks.job import Job
from distcorr.tasks.run import Address, perform

_QUOTED = {
    "quoted_upfront": Variable(("tranche",), "1", "quoted upfront, per tranche notional"),
    "quoted_running_bp": Variable(("tranche",), "bp", "quoted running spread"),
    "hazard_scale": HAZARD_SCALE,
}


def imply(
    portfolio: Any,
    quotes: Any,
    *,
    market: Market | None = None,
    method: Method | None = None,
    scenarios: Any = None,
    out: Address | None = None,
    overwrite: bool = False,
) -> xr.Dataset:
    """The base correlations of tranche `quotes`, and every compound one.

    Where no correlation fits a quote the result is NaN, a warning says so, and the `reachable_` variables give the
    prices that correlations do reach. The result serves as the model of `price`, for other tranches.
    """
    job = Job(task="imply", portfolio=portfolio, quotes=quotes, market=market, method=method, scenarios=scenarios)
    return perform(job, out, overwrite)


def prepare(job: Job) -> Procedure:
    if job.model is not None and (job.model.kind != "gaussian" or job.model.given().keys() - {"kind"}):
        raise InputError(
            "model: imply solves for a flat correlation of the Gaussian copula. Remove the section, or fit this "
            'model with task = "calibrate".'
        )
    grid = Grid.of(job, _Implication)
    return _Imply(grid, grid.layout(_Implication))


class _Implication:
    """One scenario's quotes and pool."""

    cost = 1.0
    main = ("quoted_upfront", "quoted_running_bp", *CORRELATIONS)

    def __init__(self, job: Job) -> None:
        if not isinstance(job.method, ExactMethod) or job.method.kind not in ("analytic", "large_pool"):
            raise InputError(
                f"method: {job.method.kind} cannot serve imply. Set method.kind to analytic or large_pool."
            )
        section = job.need("quotes")
        self.quotes = quotes = section.tranches()
        if (unpriced := (quotes.upfront == 0) & (quotes.running_bp == 0)).any():
            label = tranche_coords(quotes.attachment, quotes.detachment)["tranche"][1][unpriced][0]
            raise InputError(f"quotes: the {label} tranche has no price. Give its upfront, its running_bp or both.")
        self.edges = np.column_stack([quotes.attachment, quotes.detachment])
        payoff, setting, scale = bind_quoted(section, self.edges, job.need("portfolio").pool(job.market), job.market)
        self.implier, self.scale = Implier(payoff, setting, job.method), 1.0 if scale is None else scale
        self.variables = CORRELATIONS | RANGES | _QUOTED
        self.coords = tranche_coords(quotes.attachment, quotes.detachment) | ROOT | BOUND

    def results(self) -> Arrays:
        quotes = self.quotes
        found = self.implier.solve(self.edges, quotes.upfront, BASIS_POINT * quotes.running_bp)
        return found | dict(zip(_QUOTED, (quotes.upfront, quotes.running_bp, np.array(self.scale)), strict=True))


@dataclass(frozen=True)
class _Imply:
    grid: Grid
    layout: Layout

    def _solve(self, block: int, _inputs: Sequence[Any]) -> Arrays:
        return self.grid.apply(lambda job: _Implication(job).results(), *self.layout.tiling(1).cells(block))

    def __call__(self, runner: Runner) -> xr.Dataset:
        layout = self.layout
        found = runner.map(Stage("imply", len(layout.tiling(1)), self._solve))
        values = layout.stack(found, {dim: slice(0, layout.frame.sizes[dim]) for dim in layout.dims})
        result = layout.frame.assign({name: each.labelled(values[name]) for name, each in layout.variables.items()})
        return result if layout.dims else result.assign_attrs(_fitted(result))


def _fitted(result: xr.Dataset) -> dict[str, str]:
    """The base curve as a model."""
    curve = result["base_correlation"].dropna("tranche")
    if not curve.size:
        return {}
    points, scale = curve["detachment"].values, float(result["hazard_scale"])
    return fitted_model(
        BaseCorrelation(detachments=tuple(points), correlations=tuple(curve.values), hazard_scale=scale)
    )
