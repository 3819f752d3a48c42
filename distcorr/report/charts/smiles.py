"""Implied correlations across the tranches, and implied volatilities across strikes."""

from __future__ import annotations

import xarray as xr
from matplotlib.figure import Figure

from distcorr.report.charts.canvas import MOST_LINES, colours, draw_line, error_note, lay_along, legend, panels
from distcorr.report.charts.lines import draw_lines
from distcorr.report.charts.slices import first, slices, take
from distcorr.report.variables import scenario_dims

_MOST_NAMES = 6


def smile(result: xr.Dataset) -> Figure:
    """Base and compound correlations by tranche; or, for options, implied volatility by strike and maturity."""
    if "implied_volatility" in result and "base_correlation" not in result:
        return volatility_smile(result)
    names = ("base_correlation", "compound_correlation")
    lines = slices(take(result, *names), scenario_dims(result), MOST_LINES)
    notes = ["hollow points are second roots; a gap means that no correlation fits", lines.note]
    figure, (base, compound) = panels("Implied correlation", [*notes, error_note(result, *names)], ["base", "compound"])
    legend(figure, draw_lines(base, lines, "base_correlation", "tranche"), lines.title)
    x = lay_along(compound, lines.parts[0][1]["tranche"])
    for (_, part), colour in zip(lines.parts, colours(len(lines), lines.ordered), strict=True):
        draw_line(compound, x, part.isel(root=0), "compound_correlation", colour)
        hollow = {"linestyle": "", "marker": "o", "markerfacecolor": "white", "markersize": 6}
        draw_line(compound, x, part.isel(root=1), "compound_correlation", colour, **hollow)
    return figure


def volatility_smile(result: xr.Dataset) -> Figure:
    part, note = first(take(result, "implied_volatility"), scenario_dims(result))
    cells = slices(part, ["name"], _MOST_NAMES)
    families = [slices(cell, ["maturity"], MOST_LINES) for _, cell in cells.parts]
    notes = [note, cells.note, families[0].note, error_note(part, "implied_volatility")]
    figure, axes = panels("Implied volatility, by strike", notes, cells.headings)
    for ax, lines in zip(axes, families, strict=True):
        entries = draw_lines(ax, lines, "implied_volatility", "strike")
    legend(figure, entries, families[0].title)
    return figure
