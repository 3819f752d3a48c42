"""European calls and puts on each name's equity, and their implied volatilities."""

from __future__ import annotations

from typing import Annotated, Any

import numpy as np
from pydantic import Field

from distcorr.arrays import Array, Arrays, Floats, Variable
from distcorr.errors import InputError, listed, warn
from distcorr.market.market import Market
from distcorr.models.base import Sample, Setting
from distcorr.models.laws import OptionLaw
from distcorr.models.lognormal import implied_deviation
from distcorr.products.base import Payoff, Product, demand
from distcorr.products.labels import date_labels
from distcorr.spec import NonNegative, Several, Time

_DIMS = ("name", "maturity", "strike")
_NOISE = 1e-11  # Of the assets plus the strike. A smaller time value implies no volatility.
_WILD = 8.0  # A call whose payoff deviates by more than this many times the equity has a tail that paths miss.


class Options(Product):
    """A call and a put on every name, at each of `strikes` and `maturities`. Equity is worth 0 after default.

    The implied volatility is Black's, on the model's own forward price of the equity, so both options share it.
    """

    section = "options"

    strikes: Annotated[tuple[NonNegative, ...], Several, Field(min_length=1)]
    maturities: Annotated[tuple[Time, ...], Several, Field(min_length=1)]

    def years(self, market: Market) -> Floats:
        return np.unique([market.years(time, "options.maturities") for time in self.maturities])

    def last_date(self, market: Market) -> float:
        return float(self.years(market)[-1])

    def bind(self, setting: Setting) -> Payoff:
        return _Options(self, setting)


class _Options(Payoff):
    equity = True

    def __init__(self, product: Options, setting: Setting) -> None:
        pool = setting.pool
        # (name) About the assets' value: the scale of rounding in a price.
        self.assets = np.fmax(pool.asset, pool.spot + np.nan_to_num(pool.barrier))
        if np.isnan(self.assets).any():
            raise InputError(
                f"options: the portfolio has no spot or asset for {listed(pool.names[np.isnan(self.assets)])}. "
                "Give one of the two, and use a structural model: constant, pca or wishart."
            )
        self.times = product.years(setting.market)
        self.discount = setting.market.discount(self.times)[:, None]
        # (name, maturity) A floor on the equity's present value. Assets are a martingale, and the debt takes at most
        # its barrier, today's or the last one.
        paid_out = np.exp(-np.outer(pool.dividend, self.times))
        grown = np.fmax(paid_out, np.exp(np.outer(pool.barrier_growth, self.times)) * self.discount.T)
        spot = np.where(np.isnan(pool.spot), pool.asset - pool.barrier, pool.spot)[:, None]
        self.least_equity = spot * paid_out - np.where(grown > paid_out, pool.barrier[:, None] * (grown - paid_out), 0)
        # The call struck at 0 is the equity itself, which gives the puts by parity.
        self.strikes = np.append(0.0, np.unique(product.strikes))
        self.cost = 1.5 * pool.size * len(self.times) * len(self.strikes)
        self.coords = {
            "name": pool.names,
            "maturity": ("maturity", self.times, {"units": "years"}),
            "strike": ("strike", self.strikes[1:], {"units": "currency"}),
            **date_labels(product.maturities, "expiry", "maturity"),
        }
        self.variables = {
            "call": Variable(_DIMS, "currency", "price of a European call"),
            "put": Variable(_DIMS, "currency", "price of a European put"),
            "implied_volatility": Variable(_DIMS, "1/sqrt(year)", "Black implied volatility of equity"),
        }

    def summarise(self, sample: Sample, dates: Array) -> Arrays:
        if sample.equity is None:
            raise InputError("options need equity prices, which these paths lack. Use constant, pca or wishart.")
        sums = np.empty((len(self.assets), len(self.times), len(self.strikes)))
        weight = sample.path_weights()
        for maturity, date in enumerate(np.searchsorted(dates, np.arange(len(self.times)), side="right") - 1):
            equity = sample.equity[date, :, : sample.paths].astype(float)
            for index, strike in enumerate(self.strikes):
                sums[:, maturity, index] = np.einsum("np,p->n", np.maximum(equity - strike, 0), weight)
        return {"call": sums * self.discount}

    def check(self, law: object) -> None:
        demand(law, OptionLaw, "options on equity")

    def expect(self, law: Any) -> Arrays:
        return {"call": law.calls(self.times, self.strikes)}

    def finish(self, means: Arrays) -> Arrays:
        equity, call, cash = means["call"][..., :1], means["call"][..., 1:], self.strikes[1:] * self.discount
        put = np.maximum(call - equity + cash, 0.0)
        time_value = np.minimum(call, put)
        noise = _NOISE * (self.assets[:, None, None] + cash)
        smaller, larger = np.minimum(equity, cash), np.maximum(equity, cash)
        known = (time_value > noise) & (time_value < smaller - noise)
        deviation = np.full(call.shape, np.nan)
        deviation[known] = implied_deviation(larger[known] / smaller[known], time_value[known] / smaller[known])
        return {"call": call, "put": put, "implied_volatility": deviation / np.sqrt(self.times)[:, None]}

    def review(self, results: Arrays, paths: int | None) -> None:
        if paths is not None and (wild := self._missed_tail(results, paths)).any():
            warn(
                f"The calls on {listed(self.coords['name'][wild])} rest on a few paths with very high equity, so they "
                "and their standard errors are likely too low. The puts are not affected. Use the analytic method, or "
                "a shorter maturity."
            )
        missing = np.isnan(results["implied_volatility"][..., self.strikes[1:] > 0])
        if missing.any():
            warn(
                f"{missing.sum()} of {missing.size} implied volatilities are NaN: those options are so far in or out "
                "of the money that their prices do not tell."
            )

    def _missed_tail(self, results: Arrays, paths: int) -> Array:
        """(name) whether the sampled equity is wildly dispersed, or clearly worth less than it must be."""
        call, put, call_error, put_error = (
            results[key][..., 0] for key in ("call", "put", "call_stderr", "put_stderr")
        )
        equity = np.maximum(call - put + self.strikes[1] * self.discount.T, 0)
        short = self.least_equity - equity > np.maximum(3 * (call_error + put_error), 0.02 * equity)
        return np.asarray((short | (call_error * np.sqrt(paths) > _WILD * equity)).any(axis=1))
