"""A search's course."""

from __future__ import annotations

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from distcorr.report.charts.canvas import BLUE, GREY, ORANGE, axis_words, lay_along, legend, panels, suit_scale
from distcorr.report.charts.slices import take


def convergence(result: xr.Dataset) -> Figure:
    """The fitness of a search's generations: the best so far, and each generation's median and middle half."""
    fitness = take(result, "fitness")["fitness"].transpose("generation", "individual")
    values = np.where(np.isnan(fitness.values), np.inf, fitness.values)
    failed = int(np.isinf(values).sum())
    quartiles = np.quantile(values, [0.25, 0.5, 0.75], axis=1, method="nearest")
    lines = np.vstack([np.minimum.accumulate(values.min(axis=1)), quartiles])
    best, low, median, high = np.where(np.isfinite(lines), lines, np.nan)
    notes = [f"{values.shape[1]:,} individuals a generation", f"{failed:,} failed" * bool(failed)]
    figure, (ax,) = panels("Convergence of the search", notes)
    x = lay_along(ax, fitness["generation"])
    entries: list[tuple[object, str]] = [
        (ax.plot(x, best, color=ORANGE, zorder=3, marker="o" * (len(x) == 1))[0], "best so far"),
        (ax.plot(x, median, color=BLUE, linewidth=1)[0], "median"),
        (ax.fill_between(x, low, high, color=BLUE, alpha=0.15, linewidth=0), "middle half"),
    ]
    if "island_fitness" in result:
        final = float(result["island_fitness"].min())
        entries.append((ax.axhline(final, color=GREY, linewidth=1, linestyle="--"), "final fit"))
        lines = np.append(lines, final)
    suit_scale(ax, "y", lines, 10)
    ax.set_ylabel(axis_words(fitness))
    legend(figure, entries)
    return figure
