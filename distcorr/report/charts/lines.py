"""Any variable as lines: along its own dimensions, or against the scenarios."""

from __future__ import annotations

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from distcorr.report.charts import canvas
from distcorr.report.charts.bars import draw_bars
from distcorr.report.charts.canvas import BLUE, MOST_LINES, error_note, legend, panels
from distcorr.report.charts.slices import Slices, first, own_dims, slices, take, unsuited
from distcorr.report.ranks import SCENARIO
from distcorr.report.tables import describe
from distcorr.report.variables import dims_of, labels_of, main_variables, scenario_dims

_ALONG = ("strike", "defaults", "time", "payment", "lag")  # What runs along the axis, in order of preference.
_EFFORT = ("paths", "steps", "steps_per_year")  # Scenario keys that show a result converging.
_VISIBLE = 1e-3  # Of a plot's height.
_MOST_PANELS, MOST_BARS = 12, 20


def curves(result: xr.Dataset, variable: str) -> Figure:
    """A variable along time or strike, or else along its last dimension, with its standard errors.

    There is a line for each label of its other dimensions, in the first scenario; or, if it has no others,
    a line for each scenario.
    """
    part = take(result, variable)
    if not (own := own_dims(result, variable)):
        raise unsuited(variable, "a dimension apart from the scenarios'")
    along = next((dim for dim in (*_ALONG, *reversed(own)) if dim in own and part.sizes[dim] > 1), own[-1])
    others = [dim for dim in own if dim != along and part.sizes[dim] > 1]
    fixed = [dim for dim in own if dim != along and dim not in others]
    part, note = first(part, [*(scenario_dims(result) if others else ()), *fixed])
    lines = slices(part, others or scenario_dims(result), MOST_LINES, variable if others else None)
    figure, (ax,) = panels(describe(part[variable]), [note, lines.note, error_note(part, variable)])
    legend(figure, draw_lines(ax, lines, variable, "payment_time" if along == "payment" else along), lines.title)
    heights = np.array([each[variable].values for _, each in lines.parts], dtype=float)
    if along == "defaults":  # Most counts of a large pool are all but impossible.
        reached = part[along].values[(heights > _VISIBLE * np.nanmax(heights)).any(axis=0)]
        ax.set_xlim(-0.5, reached.max(initial=0) + 1.5)
    elif along not in ("payment", "pool_loss"):
        canvas.suit_scale(ax, "y", heights, 100)
    return figure


def draw_lines(ax: Axes, lines: Slices, variable: str, along: str) -> list[tuple[object, str]]:
    """Draw each slice against a coordinate, and give the entries for a legend."""
    labels = [labels_of(part, along) for _, part in lines.parts]
    if labels[0].dtype.kind in "fiu":  # Each scenario may have times or strikes of its own.
        canvas.lay_along(ax, labels[0].rename(along))
        places = [each.values for each in labels]
    else:
        places = [canvas.lay_along(ax, lines.parts[0][1][along])] * len(lines)
    colours = canvas.colours(len(lines), lines.ordered)
    return [
        (canvas.draw_line(ax, x, part, variable, colour), text)
        for (text, part), x, colour in zip(lines.parts, places, colours, strict=True)
    ]


def scenarios(result: xr.Dataset, variable: str | None = None) -> Figure:
    """A variable, by default the first main one, against the scenarios: a panel for each tranche or the like.

    The longest dimension of a grid runs along the axis. A table of scenarios gives bars, or a histogram if it is long.
    """
    variable = variable or main_variables(result)[0]
    part = take(result, variable)
    grid = [dim for dim in scenario_dims(result) if dim in dims_of(part[variable])]
    if not grid:
        raise unsuited(variable, "a scenario dimension")
    along = SCENARIO if SCENARIO in grid else max(grid, key=lambda dim: (part.sizes[dim], dim in _EFFORT))
    others, note = [dim for dim in grid if dim != along], ""
    if along == SCENARIO:
        part, note = first(part, others)
    cells = slices(part, own_dims(result, variable), _MOST_PANELS)
    families = [slices(cell, others, MOST_LINES) for _, cell in cells.parts]
    histogram = along == SCENARIO and part.sizes[along] > MOST_BARS
    notes = [note, cells.note, families[0].note, "" if histogram else error_note(part, variable)]
    figure, axes = panels(
        f"{describe(part[variable])}, {'over the scenarios' if histogram else 'by scenario'}", notes, cells.headings
    )
    for ax, (_, cell), lines in zip(axes, cells.parts, families, strict=True):
        if not np.isfinite(cell[variable].values).any():
            ax.set_axis_off()
            ax.text(0.5, 0.5, "no value", ha="center", color=canvas.GREY)
        elif along != SCENARIO:
            entries = draw_lines(ax, lines, variable, along)
            if cell[along].dtype.kind in "fiu":
                canvas.suit_scale(ax, "x", cell[along].values, 30 if along in _EFFORT else 300)
            if not figure.legends:
                legend(figure, entries, lines.title)
        elif histogram:
            values = cell[variable].values
            ax.hist(values[np.isfinite(values)], bins=_bins(values[np.isfinite(values)]), color=BLUE)
            ax.set_ylabel("scenarios")
            canvas.spell_amounts(ax)
        else:
            draw_bars(ax, cell, variable, along)
    return figure


def _bins(values: np.ndarray) -> int:
    """Values that differ only by rounding cannot be cut into bins."""
    return 40 if values.size and np.ptp(values) > 1e-12 * abs(values).max() else 1
