"""Any variable by name or by group: the largest as bars, or all as a heat map."""

from __future__ import annotations

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from distcorr.report.charts.canvas import (
    BLUE,
    GREY,
    ORANGE,
    axis_words,
    error_note,
    errors_of,
    evenly,
    panels,
    spell_amounts,
    words,
)
from distcorr.report.charts.slices import first, own_dims, slices, take, unsuited
from distcorr.report.ranks import ranked, ranked_dim
from distcorr.report.tables import describe
from distcorr.report.variables import dims_of, scenario_dims

_MOST_PANELS, _MOST_CELLS = 6, 400
_PANELLED = ("tranche", "level", "time", "rank", "factor")


def ranking(result: xr.Dataset, variable: str, most: int = 15) -> Figure:
    """The names or groups for which a variable is largest in size, such as contributions or sensitivities.

    There is a panel for each tranche or level, in the first scenario. For a profit, it is the worst scenarios.
    """
    part, own = take(result, variable), own_dims(result, variable)
    along = ranked_dim(part[variable]) or next((dim for dim in reversed(own) if dim not in _PANELLED), None)
    if not along:
        raise unsuited(variable, "names, groups or scenarios to rank")
    part, note = first(part, [dim for dim in scenario_dims(result) if dim != along])
    cells = slices(part, [dim for dim in own if dim != along], _MOST_PANELS)
    orders, kinds = zip(*(ranked(cell[variable], along) for _, cell in cells.parts), strict=True)
    shown = min(most, part.sizes[along])
    cut = f"the {kinds[0]} {shown} of {part.sizes[along]:,}" * (shown < part.sizes[along])
    notes = [note, cut, cells.note, error_note(part, variable)]
    figure, axes = panels(
        f"{describe(part[variable])}, by {along}", notes, cells.headings, row_height=max(1.0 + 0.17 * shown, 2.2)
    )
    for ax, (_, cell), order in zip(axes, cells.parts, orders, strict=True):
        draw_bars(ax, cell.isel({along: order[:shown]}), variable, along)
    return figure


def draw_bars(ax: Axes, part: xr.Dataset, variable: str, along: str) -> None:
    values = part[variable].values.astype(float)
    places, colours = np.arange(len(values)), [BLUE if value >= 0 else ORANGE for value in values]
    widths = np.where(np.isfinite(values), values, 0)
    ax.barh(places, widths, xerr=errors_of(part, variable), color=colours, error_kw={"linewidth": 1})
    ax.set_yticks(places, [words(each, 26) for each in part[along].values], size=8)
    ax.set_ylim(len(values) - 0.4, -0.6)
    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.grid(False, axis="y")
    ax.locator_params(axis="x", nbins=4)
    spell_amounts(ax)


def heatmap(result: xr.Dataset, variable: str) -> Figure:
    """A variable's last two dimensions as colours, such as default correlations or loadings.

    It shows the last time, and the first entry of any other dimension. A name paired with itself is left blank.
    """
    part = take(result, variable)
    dims = dims_of(part[variable])
    if len(dims) < 2:
        raise unsuited(variable, "two dimensions")
    part, note = first(part, dims[:-2], but_last_of="time")
    data = part[variable].isel({dim: evenly(part.sizes[dim], _MOST_CELLS) for dim in dims[-2:]})
    cut = f"{data.shape[0]} by {data.shape[1]} cells shown" * (data.size < part[variable].size)
    values = data.values.astype(float)
    if dims[-2:] == ("name", "other"):
        np.fill_diagonal(values, np.nan)
    figure, (ax,) = panels(describe(data), [note, cut], row_height=4.4)
    finite = values[np.isfinite(values)]
    top = float(abs(finite).max(initial=0)) or 1.0
    colours, bottom = ("RdBu", -top) if (finite < 0).any() else ("Blues", 0.0)
    image = ax.imshow(values, cmap=colours, vmin=bottom, vmax=top, aspect="auto", interpolation="nearest")
    figure.colorbar(image, ax=ax).ax.tick_params(labelsize=9)
    ax.grid(False)
    for axis, dim in zip((ax.yaxis, ax.xaxis), dims[-2:], strict=True):
        ticks = evenly(data.sizes[dim], 25)
        axis.set_ticks(ticks, [words(each, 16) for each in data[dim].values[ticks]], size=8)
        axis.set_label_text(axis_words(data[dim]))
    ax.tick_params(axis="x", rotation=90 * (data[dims[-1]].dtype.kind not in "fiu"))
    return figure
