"""Fitting a structural model to equity options and CDS spreads."""

from __future__ import annotations

import dataclasses
import json
import math
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from distcorr.arrays import Floats, Variable
from distcorr.calibration.book import ArianObjective, Book, cds_table
from distcorr.calibration.by_name import matched_barriers, sparsity
from distcorr.calibration.claims import Claims
from distcorr.calibration.families import ConstantFamily, Family, PCAFamily, normalised
from distcorr.calibration.fitted import fitted_model, fitted_portfolio
from distcorr.calibration.fitting import MAIN, Fit
from distcorr.calibration.history import History
from distcorr.calibration.option_quotes import usable_options, with_spots
from distcorr.calibration.problem import Problem
from distcorr.calibration.quotes import Quotes
from distcorr.calibration.returns import returns_of
from distcorr.calibration.search import Search
from distcorr.calibration.space import Parameter, Range, Space
from distcorr.calibration.wishart_family import WishartFamily
from distcorr.errors import InputError, UnservedError, listed, warn
from distcorr.market.market import Market
from distcorr.market.pool import Pool
from distcorr.market.portfolio import Portfolio
from distcorr.models.base import Setting
from distcorr.models.structural import Firms, Structural

FAMILIES: dict[str, type[Family]] = {"constant": ConstantFamily, "pca": PCAFamily, "wishart": WishartFamily}
_PIN = 0.03  # Missing a pinned correlation by this much weighs as much as a misfit of 1.
_MOST_NEAR = 500  # Near-best fits whose correlations are computed.
_PRICE = "currency, or bp for a CDS"
_VARIABLES = {
    "model_quote": Variable(("quote",), _PRICE, "model price"),
    "bid": Variable(("quote",), _PRICE, "bid"),
    "ask": Variable(("quote",), _PRICE, "ask"),
    "error": Variable(("quote",), "1", "model less mid, in halves of the bid-ask spread"),
    "inside": Variable(("quote",), "1", "whether the model price lies inside bid and ask", "bool"),
    "share_inside": Variable((), "1", "share of the quotes priced inside bid and ask"),
    "correlation": Variable(("name", "other"), "1", "correlation of assets up to the longest maturity"),
    "correlation_low": Variable(("name", "other"), "1", "lowest correlation that the fit leaves open"),
    "correlation_high": Variable(("name", "other"), "1", "highest correlation that the fit leaves open"),
    "objective": Variable((), "1", "Arian's objective 3.18"),
    "acceptance_threshold": Variable((), "1", "Arian's delta"),
    "accepted": Variable((), "1", "whether the objective is below the threshold", "bool"),
}
_TERMS = {
    "quote_name": ("name", "1", "name"),
    "type": ("type", "1", "call, put or cds"),
    "strike": ("strike", "currency", "strike"),
    "maturity": ("maturity", "years", "maturity"),
    "row": ("row", "1", "row in the file; 0 for a CDS"),
}


class StructuralTarget:
    """The `problem` of fitting a structural model to its names' quotes, and the `report` of its solution."""

    floor = 1.0  # Differences that are small beside the bid-ask spread mean nothing.

    def __init__(
        self,
        model: Structural,
        portfolio: Portfolio,
        market: Market,
        quotes: Quotes,
        search: Search,
        history: History | None,
    ) -> None:
        pool, self._unpriced = with_spots(quotes, portfolio.pool(market))
        options, self.left_out = pd.DataFrame(), xr.Dataset()
        if quotes.file is not None:
            options, self.left_out = usable_options(quotes, market, pool)
        self._recovery_shift = portfolio.table.get("recovery_shift")
        swaps = cds_table(pool, market, *portfolio.cds_quotes(), quotes.cds_width)
        self.book = _book([options, swaps], model, pool, market)
        self.setting = Setting(market, pool, float(self.book.claims[1].max()))
        pinned = _pinned(model, self.setting, search, history)
        self.family = FAMILIES[model.kind](model, pool, pinned, self.setting.horizon)
        space = Space([*self.family.parameters, *_barriers(pool, search, swaps)], search.bounds)
        self._barrier = space.columns("barrier")
        self.arian = ArianObjective(self.book) if search.objective == "arian" else None
        self.claims = Claims(self.family, self._served(space), space, *self.book.claims)
        # The constant model takes a pin as it is. The others are pulled towards it by further residuals.
        self._pulled = pinned is not None and not isinstance(self.family, ConstantFamily)
        self.problem = Problem(
            space,
            self.residuals,
            self.claims.cost,
            search.algorithm,
            self.family.alike,
            matched_barriers(space, self.book, self._prices),
            None if self.arian or self._pulled else sparsity(space, self.book),
        )

    def _prices(self, values: Floats) -> Floats:
        return self.book.prices(self.claims.values(values, values[:, self._barrier]))

    def _firms(self, values: Floats, **changes: Any) -> Firms:
        """The first individual, bound as a price job would bind it."""
        pool = dataclasses.replace(self.setting.pool, barrier=values[0, self._barrier])
        model = self._model(values).replace(**changes)
        return model.bind(dataclasses.replace(self.setting, pool=pool))

    def _model(self, values: Floats) -> Structural:
        """The first individual, with every key in the pool's order."""
        model, pool = self.family.model, self.setting.pool
        carried = {"drift": model.drift, "risk_premium": model.risk_premium}
        aligned = {key: model.rows(key, value, pool) for key, value in carried.items() if np.ndim(value)}  # type: ignore[arg-type]
        return model.replace(names=tuple(pool.names), **aligned, **self.family.fields(values))

    def _served(self, space: Space) -> Firms:
        """Some individual's firms, once it is sure that they have closed forms."""
        firms = self._firms(self.family.valid(space.typical()), drift=None, risk_premium=None)
        try:
            firms.law()
        except UnservedError as error:
            raise InputError(f"calibrate needs closed forms, but {error}.") from None
        return firms

    def residuals(self, generation: xr.DataArray) -> Floats:
        values, pinned = generation.values, self.family.pinned
        residuals = (self.arian or self.book).residuals(self._prices(values))
        if pinned is None or not self._pulled:
            return residuals
        rows, columns = np.triu_indices(len(pinned), 1)
        weight = math.sqrt((self.arian.threshold if self.arian else 1.0) / len(rows)) / _PIN
        return np.hstack([residuals, weight * (self.family.correlation(values) - pinned)[:, rows, columns]])

    def report(self, fit: Fit) -> xr.Dataset:
        best, book, pool = fit.near[:1], self.book, self.setting.pool
        prices = book.prices(self.claims.exact(self._firms(best, drift=None, risk_premium=None))[None])
        if (gap := np.abs(book.errors(prices) - book.errors(self._prices(best))).max()) > 0.05:
            warn(
                f"The search's quick prices were off by up to {gap:.2g} half spreads at the best fit, which may not be "
                "the true best. The prices reported are exact. Narrow search.bounds."
            )
        inside = (prices[0] >= book.bid - 1e-9 * book.ask) & (prices[0] <= book.ask * (1 + 1e-9))
        found: dict[str, Any] = {"model_quote": prices[0], "bid": book.bid, "ask": book.ask}
        found |= {"error": book.errors(prices)[0], "inside": inside, "share_inside": inside.mean()}
        main = [MAIN[0], "share_inside", *MAIN[1:]]
        coords: dict[str, Any] = {"quote": np.arange(len(book.mid))} | {
            key: Variable(("quote",), units, meaning).labelled(book.table[column].to_numpy())
            for key, (column, units, meaning) in _TERMS.items()
        }
        if "expiry" in book.table:
            days = book.table["expiry"].dt.strftime("%Y-%m-%d").fillna("").to_numpy(dtype=object)
            coords["expiry"] = Variable(("quote",), "date", "day of expiry").labelled(days)
        if self.arian is not None:
            objective, threshold = (self.arian.residuals(prices) ** 2).sum(), self.arian.threshold
            found |= {"objective": objective, "acceptance_threshold": threshold, "accepted": objective < threshold}
            main[2:2] = ["objective", "acceptance_threshold", "accepted"]
        if pool.size > 1:
            found |= self._correlations(fit)
            coords |= {"name": pool.names, "other": pool.names}
        result = fit.result.assign({key: _VARIABLES[key].labelled(each) for key, each in found.items()})
        result["misfit"] = result["misfit"].copy(data=np.linalg.norm(book.residuals(prices)))
        if (lost := np.setdiff1d(book.name[book.cds], book.name[book.cds & (prices[0] > book.mid / 10)])).size:
            warn(f"The fit gives {listed(pool.names[lost])} under a tenth of every quoted spread. Check the barriers.")
        if inside.mean() < 0.5:
            warn(
                f"The best fit prices only {inside.sum()} of {len(inside)} quotes inside bid and ask. Check the rate "
                "and the dividends, or try search.fit_barriers = true or a model with more factors."
            )
        return result.assign_coords(coords).assign(self.left_out).assign_attrs(self._carried(best), main=main)

    def _carried(self, best: Floats) -> dict[str, str]:
        """What the next job takes from the fit."""
        pool = self.setting.pool
        columns = {key: getattr(pool, key) for key in ("spot", "dividend", "barrier_growth")}
        columns["barrier"] = best[0, self._barrier]
        if self.book.cds.any():
            columns["recovery"] = pool.recovery
            if self._recovery_shift.any():  # Kept apart, or a job on the same portfolio would shift them twice.
                unshifted = (pool.recovery - self._recovery_shift).clip(0, 1)
                columns |= {"recovery": unshifted, "recovery_shift": self._recovery_shift}
        caveats = {"unpriced": self._unpriced.tolist(), "unpinned": self.family.correlation_is_open}
        attrs = fitted_model(self._model(best)) | fitted_portfolio(pool.names, columns)
        return attrs | {"fitted_caveats": json.dumps(caveats)}

    def _correlations(self, fit: Fit) -> dict[str, Floats]:
        family = self.family
        near = family.correlation(fit.near[:: math.ceil(len(fit.near) / _MOST_NEAR)])
        if not family.correlation_is_open:
            low, high = near.min(axis=0), near.max(axis=0)
            if family.pinned is not None and (miss := np.abs(near[0] - family.pinned).max()) > 0.01:
                warn(
                    f"The fit misses the pinned correlation by up to {miss:.2g}: the quotes, the bounds or the number "
                    "of factors allow no nearer. See `correlation`."
                )
        else:
            low, high, finding = family.left_open(fit.near[:1], near)
            warn(
                f"Quotes on single names {finding}: see correlation_low and correlation_high. Before you price a "
                "basket or a tranche, pin it with search.correlation or a [history] of prices."
            )
        same = np.eye(len(low), dtype=bool)
        return {
            "correlation": near[0],
            "correlation_low": np.where(same, 1, low),
            "correlation_high": np.where(same, 1, high),
        }


def _book(tables: list[pd.DataFrame], model: Structural, pool: Pool, market: Market) -> Book:
    if not any(map(len, tables)):
        raise InputError("There is nothing to fit to. Give quotes.file, or CDS spreads in the portfolio.")
    table = pd.concat([each for each in tables if len(each)])
    if silent := [name for name in pool.names if name not in set(table["name"])]:
        raise InputError(
            f"portfolio: there is no usable option or CDS quote for {listed(silent)}; there is for "
            f"{listed(table['name'].unique())}. Spell the names alike, or remove them."
        )
    if model.default == "maturity" and (table["type"] == "cds").any():
        raise InputError(
            'A CDS can default on any day, but model.default is "maturity". Use "first_passage", or remove the spreads.'
        )
    return Book(table, pool, market)


def _barriers(pool: Pool, search: Search, swaps: pd.DataFrame) -> list[Parameter]:
    """A barrier is fitted on request, and where a name has a spread but no barrier."""
    parameters = []
    for name, spot, barrier in zip(pool.names, pool.spot, pool.barrier, strict=True):
        given, quoted = None if np.isnan(barrier) else float(barrier), name in set(swaps.get("name", ()))
        reach = Range(0.01 * spot, max(20 * spot, 2 * (given or 0)), knee=0.1 * spot)
        parameters.append(Parameter("barrier", name, reach, given, fitted=search.fit_barriers))
        if search.fit_barriers or search.bounds.keys() & {"barrier", parameters[-1].name}:
            continue
        if given is None and not quoted:
            raise InputError(
                f"portfolio: there is no barrier for {name}. Give barrier (0 for no debt), a CDS spread, "
                "or search.fit_barriers = true."
            )
        if given == 0 and quoted:
            raise InputError(
                f"portfolio: {name} has a spread, but no debt to default on. Give a barrier above 0, or none."
            )
    return parameters


def _pinned(model: Structural, setting: Setting, search: Search, history: History | None) -> Floats | None:
    """(name, other) the correlation that the job asks for."""
    pool, own = setting.pool, getattr(model, "correlation", None)
    sources = {"model.correlation": own, "search.correlation": search.correlation, "history": history}
    given = [place for place, source in sources.items() if source is not None]
    if len(given) > 1:
        raise InputError(f"{given[0]} and {given[1]} both pin the correlation. Keep one.")
    if not given or pool.size == 1:
        return None
    if history is not None:
        return normalised(returns_of(history, pool.names).covariance())
    if search.correlation is None:
        loadings, alone, _ = model.replace(volatility=1.0).covariance(pool)
        return loadings @ loadings.T + np.diag(alone**2)
    if search.correlation < -1 / (pool.size - 1):
        raise InputError(
            f"search.correlation is {search.correlation:g}, but {pool.size} names cannot all be correlated below "
            f"{-1 / (pool.size - 1):.3g}. Raise it."
        )
    return np.where(np.eye(pool.size, dtype=bool), 1.0, search.correlation)
