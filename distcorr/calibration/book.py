"""The quotes on single names that a structural model is fitted to, and their prices from calls and defaults."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from distcorr.arrays import Floats
from distcorr.errors import InputError
from distcorr.market.columns import SPREAD_MONTHS
from distcorr.market.legs import Legs
from distcorr.market.market import BASIS_POINT, Market
from distcorr.market.pool import Pool
from distcorr.market.schedule import payment_schedule


def cds_table(pool: Pool, market: Market, months: list[int], quoted: Floats, width: float) -> pd.DataFrame:
    """The portfolio's CDS quotes. A name with only a hazard rate or a `pd` counts as quoted at five years.

    Spreads are read back from the hazard curves, so that the portfolio's shifts and scales apply. `quoted`, on
    (name, tenor), only says by its NaNs who is not quoted at which of the `months`. `width` is `quotes.cds_width`.
    """
    if pool.curves is None:
        return pd.DataFrame()
    asked = {tenor / 12: ~np.isnan(quoted[:, at]) for at, tenor in enumerate(months)}
    usual = SPREAD_MONTHS / 12
    asked[usual] = np.asarray(asked.get(usual, False) | np.isnan(quoted).all(axis=1))
    parts = []
    for tenor, names in sorted(asked.items()):
        legs = _legs(market, tenor)
        spread = spread_bp(legs, pool.curves.default_probability(legs.times), pool.recovery)
        kept = names & (spread > 0)
        half = spread[kept] * width / 2
        prices = {"bid": spread[kept] - half, "ask": spread[kept] + half, "half_spread": half}
        terms = {"name": pool.names[kept], "type": "cds", "strike": np.nan, "maturity": tenor, "row": 0}
        parts.append(pd.DataFrame(terms | prices))
    return pd.concat(parts)


def _legs(market: Market, tenor: float) -> Legs:
    return Legs.of(market, payment_schedule(market, tenor, 4, "portfolio"))


def spread_bp(legs: Legs, defaulted: Floats, recovery: Floats) -> Floats:
    """Par spreads, from default probabilities on (payment, ..., name)."""
    return (1 - recovery) * legs.protection(defaulted) / legs.annuity(defaulted) / BASIS_POINT


class Book:
    """`table` has a row for each quote. `claims` are the distinct (name, time, strike) that their prices need.

    A claim with a strike is a call. One whose strike is NaN is the name's default by that time.
    """

    def __init__(self, table: pd.DataFrame, pool: Pool, market: Market) -> None:
        self.table = table.reset_index(drop=True)
        self.bid, self.ask, self.half_spread = (table[key].to_numpy() for key in ("bid", "ask", "half_spread"))
        self.mid = (self.bid + self.ask) / 2
        name = self.name = pd.Index(pool.names).get_indexer(table["name"])
        kind, strike, time = (table[key].to_numpy() for key in ("type", "strike", "maturity"))
        claims: dict[tuple[int, float, float | None], int] = {}

        def claim(owner: int, due: float, struck: float | None) -> int:
            return claims.setdefault((owner, due, struck), len(claims))

        self.cds = kind == "cds"
        self._options, self._puts = np.flatnonzero(~self.cds), np.flatnonzero(kind == "put")
        self._calls = [claim(name[at], time[at], strike[at]) for at in self._options]
        # The call struck at 0 is the equity itself, which gives the puts by parity.
        self._equity = [claim(name[at], time[at], 0.0) for at in self._puts]
        self._cash = strike[self._puts] * market.discount(time[self._puts])
        self._swaps = []
        for tenor in np.unique(time[self.cds]):
            legs, quotes = _legs(market, tenor), np.flatnonzero(self.cds & (time == tenor))
            defaults = np.array([[claim(name[at], due, None) for at in quotes] for due in legs.times])
            self._swaps.append((quotes, legs, defaults, pool.recovery[name[quotes]]))
        owners, times, strikes = np.array(list(claims), dtype=float).T
        self.claims = owners.astype(int), times, strikes

    def prices(self, claims: Floats) -> Floats:
        """(individual, quote) from (individual, claim)."""
        prices = np.empty((len(claims), len(self.mid)))
        prices[:, self._options] = claims[:, self._calls]
        prices[:, self._puts] += self._cash - claims[:, self._equity]
        for quotes, legs, defaults, recovery in self._swaps:
            prices[:, quotes] = spread_bp(legs, claims[:, defaults].transpose(1, 0, 2), recovery)
        return prices

    def errors(self, prices: Floats) -> Floats:
        """In halves of the bid-ask spread."""
        return np.asarray((prices - self.mid) / self.half_spread)

    def residuals(self, prices: Floats) -> Floats:
        """Their length is the misfit."""
        return self.errors(prices) / math.sqrt(len(self.mid))


class ArianObjective:
    """Equation 3.18 of Arian (2010), or 3.19 for one name. The cross term pairs the two names' quotes in order."""

    def __init__(self, book: Book) -> None:
        names = book.table["name"]
        if names.nunique() > 2 or book.cds.any():
            raise InputError(
                'search.objective = "arian" is defined for options on one or two names, without CDS spreads. '
                'Use "misfit".'
            )
        sides = [np.flatnonzero(names == name) for name in names.unique()]
        paired = min(map(len, sides)) if len(sides) == 2 else 0
        self._first, self._second, self._mid = sides[0][:paired], sides[-1][:paired], book.mid
        bid, ask = book.mid - book.half_spread, book.mid + book.half_spread
        self._weight = 1 / np.abs(ask**2 - bid**2)
        self._cross = self._product(self._weight)
        #: His delta: he accepts a fit whose objective is below it.
        self.threshold = float(self._weight.sum() + self._cross @ np.abs(self._product(ask) - self._product(bid)))

    def _product(self, prices: Floats) -> Floats:
        return np.asarray(prices[..., self._first] * prices[..., self._second])

    def residuals(self, prices: Floats) -> Floats:
        """Their squares add up to the objective."""
        cross = np.sqrt(self._cross) * (self._product(prices) - self._product(self._mid))
        return np.hstack([self._weight * (prices - self._mid), cross])
