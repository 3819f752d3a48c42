"""A calibrated model against its quotes."""

from __future__ import annotations

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from distcorr.report.charts.canvas import (
    BLUE,
    GREY,
    MOST_LINES,
    ORANGE,
    colours,
    evenly,
    lay_along,
    legend,
    panels,
    suit_scale,
)
from distcorr.report.charts.slices import take
from distcorr.report.numbers import label

_MOST_GROUPS = 4


def fit(result: xr.Dataset) -> Figure:
    """A calibration's model prices beside the quotes, and the errors that remain."""
    take(result, "model_quote", "error")  # Refuses a result that is no fit.
    return _spreads(result) if "bid" in result else _tranches(result)


def _tranches(result: xr.Dataset) -> Figure:
    """Upfronts and spreads differ in their units, so each kind of quote has a panel."""
    by_upfront = (result["model_quote"] == result["model_upfront"]).values
    kinds = {"upfront, per tranche notional": by_upfront, "spread (bp)": ~by_upfront}
    parts = {heading: result.isel(quote=chosen) for heading, chosen in kinds.items() if chosen.any()}
    headings = [*parts, "error: ln(protection / premiums)"]
    figure, (*prices, errors) = panels("Fit to the tranche quotes", [f"misfit {float(result['misfit']):.4g}"], headings)
    for ax, part in zip(prices, parts.values(), strict=True):
        x = lay_along(ax, part["quote"])
        market = ax.plot(x, part["market_quote"], "o", color=GREY, markerfacecolor="none", markersize=10)[0]
        model = ax.plot(x, part["model_quote"], "o", color=ORANGE, markersize=5)[0]
        suit_scale(ax, "y", part[["market_quote", "model_quote"]].to_dataarray().values, 10)
        if ax.get_yscale() == "linear":
            ax.axhline(0, color=GREY, linewidth=0.8)
    errors.bar(lay_along(errors, result["quote"]), result["error"], color=BLUE, width=0.6)
    errors.axhline(0, color=GREY, linewidth=0.8)
    legend(figure, [(market, "market"), (model, "model")])
    return figure


def _spreads(result: xr.Dataset) -> Figure:
    """Quotes with a bid and an ask: a row of panels for the options on each name, and one for all the CDS."""
    quotes = result[["model_quote", "bid", "ask", "error"]]
    is_option = np.isin(quotes["type"].values, ["call", "put"])
    owners = np.where(is_option, [f"{label(name)} options" for name in quotes["quote_name"].values], "CDS")
    groups = list(dict.fromkeys(owners.tolist()))
    shown = [groups[at] for at in evenly(len(groups), _MOST_GROUPS)]
    notes = [
        f"misfit {float(result['misfit']):.4g}",
        "whiskers run from bid to ask, as does the grey band; lines and crosses are the model",
        f"{len(shown)} of {len(groups)} groups of quotes shown" * (len(shown) < len(groups)),
    ]
    headings = [f"{group}: {what}" for group in shown for what in ("price", "model less mid, in half spreads")]
    figure, axes = panels("Fit to the quotes", notes, headings, row_height=3.2, columns=2)
    maturities = np.unique(quotes["maturity"].values[is_option])
    palette = dict(zip(maturities, colours(len(maturities), ordered=True), strict=True))
    lines = {}
    for group, prices, errors in zip(shown, axes[::2], axes[1::2], strict=True):
        part = quotes.isel(quote=owners == group)
        errors.axhspan(-1, 1, color=GREY, alpha=0.15, linewidth=0)
        if group == "CDS":
            names = part["quote_name"].assign_attrs(long_name="name")
            lay_along(errors, names)
            _draw(prices, errors, lay_along(prices, names), part, BLUE, "x")
        else:
            for (maturity, _), series in _series(part):
                lay_along(errors, series["strike"])
                x = lay_along(prices, series["strike"])
                lines[maturity] = _draw(prices, errors, x, series, palette[maturity], "-" if len(x) > 1 else "x")
    named = [(lines[each], label(each, 3)) for each in maturities[evenly(len(maturities), MOST_LINES)] if each in lines]
    legend(figure, named, "maturity (years)")
    return figure


def _series(part: xr.Dataset) -> list[tuple[tuple[float, str], xr.Dataset]]:
    """The quotes of each maturity and type, by strike."""
    keys = list(zip(part["maturity"].values.tolist(), part["type"].values.tolist(), strict=True))
    return [(key, part.isel(quote=[each == key for each in keys]).sortby("strike")) for key in sorted(set(keys))]


def _draw(prices: Axes, errors: Axes, x: np.ndarray, part: xr.Dataset, colour: object, style: str) -> object:
    bid, ask = part["bid"].values, part["ask"].values
    prices.errorbar(x, (bid + ask) / 2, (ask - bid) / 2, fmt=".", color=colour, markersize=4, linewidth=1, capsize=2)
    errors.plot(x, part["error"], "o", color=colour, markersize=3.5)
    return prices.plot(x, part["model_quote"], style, color=colour, linewidth=1)[0]
