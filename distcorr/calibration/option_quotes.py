"""Which option quotes can be fitted, and at which share prices."""

from __future__ import annotations

import dataclasses

import numpy as np
import pandas as pd
import xarray as xr

from distcorr.arrays import Array, Floats
from distcorr.calibration.left_out import leave_out
from distcorr.calibration.quotes import Quotes
from distcorr.errors import InputError, listed, warn
from distcorr.market.market import DAYS_A_YEAR, Market
from distcorr.market.pool import Pool

_ROUNDING = 1e-9


def with_spots(section: Quotes, pool: Pool) -> tuple[Pool, Array]:
    """The pool in terms of spots and barriers, and the names whose spot is a stand-in of 1.

    CDS spreads depend only on the ratio of the two, so a name without options or a barrier needs no price.
    """
    spot = _spots(section, pool)
    optioned = np.isin(pool.names, [] if section.file is None else section.file["name"].values)
    unpriced = np.isnan([spot, pool.asset, pool.barrier]).all(axis=0) & ~optioned
    spot[unpriced] = 1.0
    if not (spot > 0).all():
        raise InputError(
            f"portfolio: there is no positive spot for {listed(pool.names[~(spot > 0)])}. "
            "Give it there or with the quotes."
        )
    barrier = np.where(np.isnan(pool.barrier), pool.asset - spot, pool.barrier)
    return dataclasses.replace(pool, spot=spot, barrier=barrier, asset=np.full(pool.size, np.nan)), pool.names[unpriced]


def _spots(section: Quotes, pool: Pool) -> Floats:
    """(name) the share price: the one at which the options were quoted, or else the portfolio's."""
    spot = np.where(np.isnan(pool.spot), pool.asset - pool.barrier, pool.spot)
    if section.file is None:
        return spot
    source, quoted = section.file.attrs.get("source", "quotes.file"), section.file[["name", "spot"]].to_dataframe()
    prices = quoted.groupby("name")["spot"].agg(["min", "max"]).reindex(pool.names)
    if (varied := prices["max"] > prices["min"] * (1 + _ROUNDING)).any():
        raise InputError(f"{source} has several spots for {listed(prices.index[varied])}. Keep one moment's quotes.")
    found = prices["min"].to_numpy(dtype=float)
    if (other := np.abs(found - spot) > 1e-6 * spot).any():
        warn(f"{source} and the portfolio differ on the spot of {listed(pool.names[other])}. The quotes' is used.")
    return np.where(np.isnan(found), spot, found)


def usable_options(section: Quotes, market: Market, pool: Pool) -> tuple[pd.DataFrame, xr.Dataset]:
    """The quotes to fit, with maturities in years and each one's `half_spread`, and the table of those left out."""
    assert section.file is not None
    source = section.file.attrs.get("source", "quotes.file")
    table = section.file.to_dataframe().assign(maturity=_years(section.file, market, source))
    known = table["name"].isin(pool.names)
    spot = table["name"].map(dict(zip(pool.names, pool.spot, strict=True))).astype(float)
    exercise = np.where(table["type"] == "call", 1, -1) * (spot - table["strike"])
    bid, ask = table["bid"].fillna(0.0), table["ask"]
    faults = {
        "the name is not in the portfolio": ~known,
        "expired": table["maturity"] <= 0,
        "crossed: the bid is above the ask": bid > ask,
        "no ask": ~(ask > 0),
        "a negative bid or strike": (bid < 0) | (table["strike"] < 0),
        "the ask is below the exercise value": ask < exercise - _ROUNDING * spot,
    }
    if (section.keep or ("out_of_the_money" if section.file.attrs.get("chain") else "all")) != "all":
        # Listed options are American, and early exercise is worth least out of the money.
        faults['in the money or without a bid; quotes.keep = "all" fits these too'] = (exercise > 0) | (bid <= 0)
    labels = [f"{each.name} {each.type} {each.strike:g} at {each.maturity:.4g}" for each in table.itertuples()]
    masks = {reason: np.asarray(faulty) for reason, faulty in faults.items()}
    kept, left_out = leave_out(source, table["row"].to_numpy(), np.array(labels, dtype=object), masks)
    table = table.assign(bid=bid)[kept]
    half = (table["ask"] - table["bid"]) / 2
    if (locked := half <= 0).any():
        stand_in = 0.001 * spot[kept] if locked.all() else half[~locked].min()
        half = half.where(~locked, stand_in)
        warn(
            f"{source}: {locked.sum()} quotes have no bid-ask spread (rows {listed(table['row'][locked])}). Their "
            f"errors are measured in units of {listed(f'{each:.3g}' for each in half[locked].unique())}."
        )
    return table.drop(columns="spot").assign(half_spread=half), left_out


def _years(quotes: xr.Dataset, market: Market, source: str) -> Floats:
    if "expiry" not in quotes:
        return np.asarray(quotes["maturity"].values, dtype=float)
    quoted = quotes.attrs.get("valuation")
    if market.valuation is None and quoted is None:
        raise InputError(f"{source} gives dates of expiry, but not the day of the quotes. Add market.valuation.")
    if market.valuation is not None and quoted not in (None, str(market.valuation)):
        warn(f"{source} was quoted on {quoted}, but its times to expiry are counted from {market.valuation}.")
    today = np.datetime64(market.valuation or quoted, "D")
    return np.asarray((quotes["expiry"].values.astype("datetime64[D]") - today).astype(float) / DAYS_A_YEAR)
