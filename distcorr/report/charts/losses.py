"""The law of the pool's loss."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from distcorr.arrays import Floats
from distcorr.report.charts.canvas import GREY, MOST_LINES, colours, error_note, errors_of, legend, panels
from distcorr.report.charts.slices import slices, take
from distcorr.report.variables import labels_of, scenario_dims, with_own_labels

_FLOOR = 1e-7  # Smaller probabilities are off the plot.
_BARS = 80


def loss_distribution(result: xr.Dataset) -> Figure:
    """The distribution of the pool's loss, and its tail with value at risk and expected shortfall marked."""
    marked = [name for name in ("value_at_risk", "expected_shortfall", "tail_probability") if name in result]
    lines = slices(take(result, "loss_probability", *marked), scenario_dims(result), MOST_LINES)
    headings = ["probability of each bar of loss", "probability of a larger loss"]
    figure, (body, tail) = panels("Loss distribution", [lines.note, error_note(result, *marked)], headings)
    losses, chances = _on_one_grid([with_own_labels(part)["loss_probability"] for _, part in lines.parts])
    beyond = np.cumsum(chances[:, ::-1], axis=1)[:, ::-1] - chances
    edges = _edges(losses, _reach(beyond, 1e-3))
    entries: list[tuple[object, str]] = []
    marks: dict[str, Any] = {}
    for at, ((text, part), colour) in enumerate(zip(lines.parts, colours(len(lines), lines.ordered), strict=True)):
        body.stairs(np.histogram(losses, edges, weights=chances[at])[0], edges, color=colour, fill=len(lines) == 1)
        seen = np.where(beyond[at] > _FLOOR / 100, beyond[at], np.nan)
        entries.append((tail.plot(losses, seen, drawstyle="steps-post", color=colour)[0], text))
        marks |= _mark(tail, part, GREY if len(lines) == 1 else colour)
    lowest = float(beyond[beyond > _FLOOR / 100].min(initial=0.1))
    tail.set_ylim(max(lowest / 2, _FLOOR), 1.5)
    tail.set_yscale("log")
    tail.set_xlim(0, _edges(losses, _reach(beyond, _FLOOR))[-1])
    for ax in (body, tail):
        ax.set_xlabel("loss, as a share of the pool's notional")
        ax.xaxis.set_major_formatter(PercentFormatter(1))
    if marks:
        tail.legend(list(marks.values()), list(marks), frameon=False, fontsize=9, loc="upper right")
    legend(figure, entries, lines.title)
    return figure


def _on_one_grid(laws: list[xr.DataArray]) -> tuple[Floats, Floats]:
    """(loss) every loss that some law has, and (law, loss) their probabilities."""
    rounded = (law.assign_coords(loss=law["loss"].values.round(12)) for law in laws)
    aligned = xr.align(*rounded, join="outer")
    return aligned[0]["loss"].values, np.nan_to_num([law.values for law in aligned])


def _reach(beyond: Floats, chance: float) -> int:
    """How many of the losses it takes to leave less than this chance beyond them."""
    return min(int((beyond.max(axis=0) > chance).sum()) + 2, beyond.shape[1])


def _edges(losses: Floats, reach: int) -> Floats:
    """Bars that each hold equally many of the first losses."""
    gaps = np.diff(losses) if len(losses) > 1 else np.array([0.01])
    edges: Floats = np.concatenate([[losses[0] - gaps[0] / 2], losses + np.append(gaps, gaps[-1]) / 2])
    step = -(-reach // _BARS)
    return edges.take(np.unique(np.minimum(np.arange(0, reach + step, step), len(losses))))


def _mark(ax: Axes, part: xr.Dataset, colour: object) -> dict[str, Any]:
    style: dict[str, Any] = {"color": colour, "markersize": 5, "linewidth": 1, "zorder": 3}
    marks: dict[str, Any] = {}
    for name, shape in (("value_at_risk", "o"), ("expected_shortfall", "D")):
        if name in part:
            drawn = ax.errorbar(
                part[name], 1 - labels_of(part, "level"), xerr=errors_of(part, name), fmt=shape, **style
            )
            marks[name.replace("_", " ")] = drawn[0]
    if (name := "tail_probability") in part:
        thresholds = labels_of(part, "threshold")
        drawn = ax.errorbar(thresholds, part[name], errors_of(part, name), fmt="s", mfc="white", **style)
        marks["tail probability"] = drawn[0]
    return marks
