"""Figures, axes and text in one style. Nothing here touches pyplot or its global state."""

from __future__ import annotations

import io
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any, Literal

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from distcorr.arrays import Array
from distcorr.report.numbers import label
from distcorr.report.tables import describe
from distcorr.report.text import printable
from distcorr.report.variables import STDERR

BLUE, ORANGE, GREY = "#1f5fa8", "#d9622b", "#5d6877"
#: Bands and whiskers reach this many standard errors each way.
REACH = 2
_COLOURS = (BLUE, ORANGE, "#2a9d6f", "#b0418f", "#c9a20a", "#45a9d6", "#7a5230", GREY, "#1c2430", "#e88aa0")
MOST_LINES = len(_COLOURS)
_MARKED = 25  # A line with at most so many points has a marker on each.


class Picture(Figure):
    """A figure that a notebook shows without any backend being set up."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def words(value: Any, most: int = 200) -> str:
    """Text that matplotlib draws as it is, and never as mathematics."""
    text = label(value, 6)
    end = most // 3  # Names often differ only at their ends.
    return (text if len(text) <= most else f"{text[: most - end - 1]}…{text[-end:]}").replace("$", r"\$")


def panels(
    title: str, notes: Iterable[str] = (), headings: Sequence[str] = ("",), row_height: float = 0, columns: int = 0
) -> tuple[Figure, list[Axes]]:
    """A figure with a title, notes below it, and axes under each of the headings."""
    count = len(headings)
    columns = columns or (count if count <= 3 else 2 if count == 4 else 3 if count <= 9 else 4)
    rows = -(-count // columns)
    width = 6.3 if count == 1 else 12.8
    title = printable(title[:1].upper() + title[1:])
    note = textwrap.wrap(printable("; ".join(filter(None, notes))), int(14 * width), max_lines=3)
    lines = textwrap.wrap(title, int(10.5 * width), max_lines=2)
    top = 0.2 + 0.21 * len(lines) + 0.16 * len(note)  # In inches, as are the figures below.
    height = top + 0.3 + rows * (row_height or (3.6 if rows == 1 else 2.6))
    figure = Picture(figsize=(width, height), label=title)
    figure.set_layout_engine("constrained", rect=(0, 0, 1, 1 - top / height))
    figure.text(0.1 / width, 1 - 0.08 / height, "\n".join(map(words, lines)), va="top", size=11.5)
    figure.text(0.1 / width, 1 - (top - 0.1) / height, "\n".join(map(words, note)), va="bottom", size=8.5, color=GREY)
    axes = [figure.add_subplot(rows, columns, at + 1) for at in range(count)]
    for ax, heading in zip(axes, headings, strict=True):
        ax.set_title(words(heading, 140 // max(columns, 2)), size=10, loc="left")
        ax.spines[["top", "right"]].set_visible(False)
        ax.grid(color="#e6e9ee", linewidth=0.7)
        ax.set_axisbelow(True)
        ax.tick_params(labelsize=9)
        ax.ticklabel_format(useOffset=False)
    return figure, axes


def axis_words(data: xr.DataArray) -> str:
    return "\n".join(map(words, textwrap.wrap(describe(data), 36, max_lines=2)))


def colours(count: int, ordered: bool = False) -> Sequence[Any]:
    """Distinct colours, or a ramp from dark to light for lines that have an order."""
    if ordered and count > 2:
        return list(mpl.colormaps["viridis"](np.linspace(0.05, 0.85, count)))
    return _COLOURS[:count]


def errors_of(part: xr.Dataset, name: str) -> Array | None:
    """How far a variable's band or whiskers reach, if it was sampled."""
    return REACH * np.nan_to_num(part[name + STDERR].values, posinf=0) if name + STDERR in part else None


def error_note(result: xr.Dataset, *names: str) -> str:
    return f"errors shown to ±{REACH} standard errors" if any(name + STDERR in result for name in names) else ""


def draw_line(ax: Axes, x: Array, part: xr.Dataset, name: str, colour: Any, **style: Any) -> Line2D:
    """One variable against x, with whiskers on a few points or a band round many."""
    order = np.argsort(x, kind="stable")
    x, y, errors = x[order], part[name].values[order].astype(float), errors_of(part, name)
    few = len(x) <= _MARKED
    if errors is not None and few:
        ax.errorbar(x, y, errors[order], fmt="none", color=colour, linewidth=1)
    elif errors is not None:
        ax.fill_between(x, y - errors[order], y + errors[order], color=colour, alpha=0.2, linewidth=0)
    return ax.plot(x, y, **{"color": colour, "marker": "o" if few else "", "markersize": 3.5, **style})[0]


def lay_along(ax: Axes, values: xr.DataArray) -> Array:
    """Label the horizontal axis for a coordinate, and give each entry's place on it."""
    ax.set_xlabel(axis_words(values))
    if values.dtype.kind not in "fiu":
        ticks = evenly(len(values), 30)
        texts = [words(each, 18) for each in values.values[ticks]]
        crowded = len(texts) * max(map(len, texts)) > 56
        ax.set_xticks(ticks, texts, rotation=45 * crowded, ha="right" if crowded else "center", rotation_mode="anchor")
        ax.set_xlim(-0.4, len(values) - 0.6)
        return np.arange(len(values))
    if values.dtype.kind in "iu":
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    return values.values


def spell_amounts(ax: Axes) -> None:
    """Write large amounts out along the horizontal axis, where a "1e6" in the corner is easily missed."""
    low, high = ax.get_xlim()
    if high - low > 1e4:
        ax.xaxis.set_major_formatter("{x:z,.0f}")
        ax.locator_params(axis="x", nbins=4)


def suit_scale(ax: Axes, which: Literal["x", "y"], values: Array, ratio: float) -> None:
    """Make an axis logarithmic if the values are positive, and the largest is over `ratio` times the smallest."""
    finite = values[np.isfinite(values)]
    if finite.size and finite.min() > 0 and finite.max() > ratio * finite.min():
        ax.set(**{f"{which}scale": "log"})
        axis = ax.xaxis if which == "x" else ax.yaxis
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if finite.max() < 200 * finite.min() else (1,)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter())


def legend(figure: Figure, entries: Sequence[tuple[Any, str]], title: str = "") -> None:
    """A legend below the axes, for those (artist, text) entries that have a text."""
    if named := [(artist, words(text, 40)) for artist, text in entries if text]:
        artists, texts = zip(*named, strict=True)
        columns = max(1, min(len(texts), int(13 * figure.get_figwidth()) // (max(map(len, texts)) + 8)))
        rows = -(-len(texts) // columns)
        columns = -(-len(texts) // rows)  # The fewest that fill those rows.
        style = {"frameon": False, "fontsize": 9, "title_fontsize": 9, "ncols": columns, "title": words(title)}
        # Older matplotlib drops a label that starts with an underscore, so the texts are set afterwards.
        made = figure.legend(artists, ["x"] * len(texts), loc="outside lower center", **style)
        for slot, text in zip(made.get_texts(), texts, strict=True):
            slot.set_text(text)


def evenly(size: int, most: int) -> Array:
    """At most so many positions, spread from the first to the last."""
    return np.unique(np.linspace(0, size - 1, min(size, most)).round().astype(int))
