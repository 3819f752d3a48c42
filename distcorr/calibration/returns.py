"""Centred log returns from a price history with gaps, and their covariance."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from distcorr.arrays import Array, Floats, Variable
from distcorr.calibration.history import History
from distcorr.errors import InputError, listed, suggest, warn
from distcorr.market.repair import repair

_FEWEST = 20  # Returns from which a variance or a correlation is estimated.
_VARIABLES = {
    "observations": Variable(("name",), "1", "returns used", "int64"),
    "missing": Variable(("name",), "1", "returns lost to gaps between the first and the last price", "int64"),
    "first_date": Variable(("name",), "date", "first price", "object"),
    "last_date": Variable(("name",), "date", "last price", "object"),
}


@dataclass(frozen=True)
class Returns:
    """`values` is (date, name), scaled so that a mean square is a yearly variance. A gap is NaN, never filled."""

    names: Array
    values: Floats
    periods_per_year: float
    coverage: xr.Dataset

    def covariance(self) -> Floats:
        """(name, other) yearly. Each pair's correlation comes from the dates that both have."""
        if not np.isnan(self.values).any():
            return self.values.T @ self.values / len(self.values)
        correlation = pd.DataFrame(self.values).corr(min_periods=_FEWEST).to_numpy(copy=True)
        if (unknown := np.isnan(correlation)).any():
            pairs = [f"{self.names[i]} and {self.names[j]}" for i, j in np.argwhere(np.triu(unknown))]
            if unknown.sum(axis=1).max() == len(self.names) - 1:
                raise InputError(f"history: too few dates are common to {listed(pairs)}. Choose with history.names.")
            # Under one factor, two names' correlation is the product of their mean ones over the mean of all.
            others = np.where(np.eye(len(self.names), dtype=bool), np.nan, correlation)
            typical, overall = np.nanmean(others, axis=1), np.nanmean(others)
            guess = np.outer(typical, typical) / overall if overall > 0 else 0.0
            correlation = np.where(unknown, np.clip(guess, -1, 1), correlation)
            warn(f"Too few dates are common to {listed(pairs)}. Their correlation is inferred from the other names'.")
        if np.linalg.eigvalsh(correlation)[0] < -1e-12:
            mended = repair(correlation, "nearest")
            correlation = mended.matrix
            warn(
                "The pairs' correlations come from different dates and contradict each other. The nearest valid "
                f"matrix is used, which moves none by more than {abs(mended.largest_change):.2g}."
            )
        volatility = np.sqrt(np.nanmean(self.values**2, axis=0))
        return np.asarray(correlation * np.outer(volatility, volatility))


def returns_of(history: History, names: Array | None = None) -> Returns:
    """The returns of the history's names, or of `names`, all of which it must then cover."""
    source = history.file.attrs.get("source", "history.file")
    wanted = history.names if names is None else tuple(names)
    prices = history.file.transpose("date", "name").to_pandas()
    for name in wanted or ():
        if name not in prices:
            raise InputError(f"{source} has no prices for '{name}'. {suggest(name, prices.columns)}")
    start, end = (None if day is None else str(day) for day in (history.start, history.end))
    prices = prices.loc[start:end, list(dict.fromkeys(wanted or prices.columns))]
    periods = float(history.periods_per_year or history.file.attrs["periods_per_year"])

    returns = np.log(prices).diff().iloc[1:]
    # A return across a hole in the calendar would count as one period's.
    holes = np.diff(prices.index.values) / np.timedelta64(1, "D") > max(10.0, 1.6 * 365 / periods)
    returns.loc[holes] = np.nan
    if holes.any():
        warn(f"{source} skips the dates before {listed(returns.index[holes].date)}. Returns across them are left out.")

    thin = (returns.count() < _FEWEST) | ~(returns.std() > 0)
    if thin.all() or (wanted and thin.any()):
        raise InputError(
            f"{source} has fewer than {_FEWEST} returns, or a price that never moves, for {listed(thin.index[thin])}. "
            "Give a longer history, or check history.start and history.end."
        )
    if thin.any():
        warn(
            f"Left out, with fewer than {_FEWEST} returns or a price that never moves: {listed(thin.index[thin], 20)}."
        )
    prices, returns = prices.loc[:, ~thin], returns.loc[:, ~thin]
    values = (returns - returns.mean()).to_numpy() * np.sqrt(periods)
    return Returns(np.array(prices.columns, dtype=object), values, periods, _coverage(prices, returns, source))


def _coverage(prices: pd.DataFrame, returns: pd.DataFrame, source: str) -> xr.Dataset:
    priced = prices.notna().to_numpy()
    first, last = priced.argmax(axis=0), len(priced) - 1 - priced[::-1].argmax(axis=0)
    days = prices.index.values.astype("datetime64[D]").astype(str).astype(object)
    count = returns.count().to_numpy()
    missing = last - first - count
    findings = {
        "start late": (first > first.min(), days[first]),
        "end early": (last < last.max(), days[last]),
        "lose returns to gaps": (missing > 0, missing),
    }
    for what, (found, detail) in findings.items():
        if found.any():
            names = (f"{name} ({each})" for name, each in zip(prices.columns[found], detail[found], strict=True))
            warn(f"{source}: these names {what}, and are used where they have prices: {listed(names, 10)}.")
    values = {"observations": count, "missing": missing, "first_date": days[first], "last_date": days[last]}
    return xr.Dataset({key: _VARIABLES[key].labelled(each) for key, each in values.items()})
