"""Plots of results. Each function takes a result and returns a matplotlib figure, which a notebook shows.

To plot some scenarios, names or times only, select them first: `plot.curves(result.sel(correlation=0.3), ...)`.
"""

from __future__ import annotations

from collections.abc import Iterator

import xarray as xr
from matplotlib.figure import Figure

from distcorr.report.charts.bars import heatmap, ranking
from distcorr.report.charts.lines import curves, scenarios
from distcorr.report.charts.losses import loss_distribution
from distcorr.report.charts.paths import paths
from distcorr.report.charts.searches import convergence
from distcorr.report.charts.slices import own_dims
from distcorr.report.charts.smiles import smile, volatility_smile
from distcorr.report.variables import all_variables, by_dimensions, main_variables, scenario_dims

__all__ = [
    "convergence",
    "curves",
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
    "fitness": convergence,
}
_CURVES = (
    *("spread_bp", "expected_loss", "basket_spread_bp", "default_probability", "cds_spread_bp"),
    *("count_probability", "loss_density", "loss_cdf", "explained_variance"),
)
_HEATMAPS = ("default_correlation", "loadings")
_FEW = 24  # A variable with more cells in each scenario is not plotted against the scenarios unasked.


def overview(result: xr.Dataset) -> dict[str, Figure]:
    """Every plot that suits a result, by title. These are the plots of `distcorr report`."""
    figures = sorted(_suited(result), key=lambda figure: -figure.get_figwidth())
    return {figure.get_label(): figure for figure in figures}


def _suited(result: xr.Dataset) -> Iterator[Figure]:
    yield from (plot(result) for name, plot in _WHOLE.items() if name in result)
    computed = [name for name in main_variables(result) if not name.startswith("quoted_")]
    for dims, (name, *_) in by_dimensions(result, computed).items():
        grid = [dim for dim in dims if dim in scenario_dims(result)]
        if any(result.sizes[dim] > 1 for dim in grid) and result[name].isel(dict.fromkeys(grid, 0)).size <= _FEW:
            yield scenarios(result, name)
    for name in all_variables(result):
        own = own_dims(result, name)
        long = [dim for dim in own if result.sizes[dim] > 1]
        if "path" in own:
            if "time" in own or name == "default_time":
                yield paths(result, name)
        elif "contribution" in name or (name in _CURVES and long == ["name"]):
            yield ranking(result, name)
        elif name in _CURVES and long:
            yield curves(result, name)
        elif name in _HEATMAPS and result.sizes.get("name", 0) > 1:
            yield heatmap(result, name)
