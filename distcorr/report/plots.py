"""Plots of results. Each function takes a result and returns a matplotlib figure, which a notebook shows.

To plot some scenarios, names or times only, select them first: `plot.curves(result.sel(correlation=0.3), ...)`.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import xarray as xr
from matplotlib.figure import Figure

from distcorr.report.charts.bars import heatmap, ranking
from distcorr.report.charts.fits import fit
from distcorr.report.charts.lines import MOST_BARS, curves, scenarios
from distcorr.report.charts.losses import loss_distribution
from distcorr.report.charts.paths import paths
from distcorr.report.charts.searches import convergence
from distcorr.report.charts.slices import own_dims
from distcorr.report.charts.smiles import smile, volatility_smile
from distcorr.report.ranks import SCENARIO, ranked_dim
from distcorr.report.variables import all_variables, scenario_dims

__all__ = [
    "convergence",
    "curves",
    "fit",
    "heatmap",
    "loss_distribution",
    "overview",
    "paths",
    "ranking",
    "scenarios",
    "smile",
]

#: The plot that a variable calls for.
_WHOLE = {
    "loss_probability": loss_distribution,
    "base_correlation": smile,
    "implied_volatility": volatility_smile,
    "model_quote": fit,
    "fitness": convergence,
}
_CURVES = (
    *("spread_bp", "expected_loss", "basket_spread_bp", "default_probability", "cds_spread_bp"),
    *("count_probability", "loss_density", "loss_cdf"),
    *("explained_variance", "correlation_sensitivity", "own_volatility"),
)
_HEATMAPS = ("default_correlation", "loadings")
_BY_SCENARIO = (
    *("spread_bp", "basket_spread_bp", "base_correlation", "default_probability", "joint_default", "call"),
    *("value_at_risk", "expected_shortfall", "tail_probability", "profit_and_loss"),
)
_FEW = 4  # A variable by name is plotted against the scenarios only if it needs at most so many panels.


def overview(result: xr.Dataset) -> dict[str, Figure]:
    """Every plot that suits a result, by title. These are the plots of `distcorr report`."""
    figures = sorted(_suited(result), key=lambda figure: -figure.get_figwidth())
    titled: dict[str, Figure] = {}
    for figure in figures:
        title = str(figure.get_label())
        titled[f"{title} ({len(titled) + 1})" if title in titled else title] = figure
    return titled


def _suited(result: xr.Dataset) -> Iterator[Figure]:
    yield from (plot(result) for name, plot in _WHOLE.items() if name in result)
    varied = any(result.sizes[dim] > 1 for dim in scenario_dims(result))
    for name in all_variables(result):
        own = own_dims(result, name)
        long = [dim for dim in own if result.sizes[dim] > 1]
        few = math.prod(result.sizes[dim] for dim in own) <= _FEW or not {"name", "time"} & set(own)
        by_scenario = few and name in _BY_SCENARIO
        if varied and by_scenario and len(own) < result[name].ndim:
            one_pair = "other" in own and result.sizes["other"] == 2
            yield scenarios(result.isel(name=[0], other=[1]) if one_pair else result, name)
        # A histogram over a long table of scenarios says more than a few of its curves.
        has_histogram = by_scenario and result.sizes.get(SCENARIO, 0) > MOST_BARS
        if "path" in own:
            if "time" in own or name == "default_time":
                yield paths(result, name)
        elif _is_ranked(result[name]) or (name in _CURVES and long == ["name"]):
            yield ranking(result, name)
        elif name in _CURVES and long and not has_histogram:
            yield curves(result, name)
        elif name in _HEATMAPS and result.sizes.get("name", 0) > 2:
            yield heatmap(result, name)


def _is_ranked(data: xr.DataArray) -> bool:
    dim = ranked_dim(data)
    if dim == SCENARIO:  # A short table of scenarios has a bar for each already.
        return data.name == "profit_and_loss" and data.sizes[SCENARIO] > MOST_BARS
    return dim is not None
