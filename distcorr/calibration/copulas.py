"""Fitting a copula to tranche quotes."""

from __future__ import annotations

import json
import math
from typing import Any

import numpy as np
import xarray as xr

from distcorr.arrays import Floats, Variable
from distcorr.calibration.fitted import fitted_model
from distcorr.calibration.fitting import MAIN, Fit
from distcorr.calibration.left_out import leave_out
from distcorr.calibration.problem import Problem
from distcorr.calibration.quoted_tranches import HAZARD_SCALE, bind_quoted
from distcorr.calibration.quotes import Quotes
from distcorr.calibration.search import Search
from distcorr.calibration.space import Parameter, Range, Space
from distcorr.errors import InputError, UnservedError, warn
from distcorr.market.market import BASIS_POINT, Market
from distcorr.market.pool import Pool
from distcorr.methods.base import ExactMethod
from distcorr.models.base import Model
from distcorr.products.tranches import tranche_coords

_CORRELATION = Range(0.0, 0.99, 0.05, (0, 1))
_DOF = Range(2.05, 100, 0.05, (2.001, 1e6), origin=2.0)
COPULAS = {
    "gaussian": {"correlation": _CORRELATION},
    "student": {"correlation": _CORRELATION, "dof": Range(2.0, 100, 1.0, (1, 1e6))},
    "double_t": {"correlation": _CORRELATION, "dof_market": _DOF, "dof_name": _DOF},
    # Prices depend on kappa / sigma^2 alone, so sigma keeps its value unless it is bounded.
    "jacobi": {"kappa": Range(0.1, 20, 0.1), "theta": Range(0.01, 0.99, 0.2, (0, 1)), "sigma": Range(1, 1, 0.1)},
}
_LEAST = 1e-12  # Protection below this is rounding.
_BINDING = 8e6  # Rough nanoseconds to make a model and tabulate its laws.
_QUOTED = "the upfront where one is quoted, else bp"
_VARIABLES = {
    "model_quote": Variable(("quote",), _QUOTED, "model price"),
    "market_quote": Variable(("quote",), _QUOTED, "quoted price"),
    "error": Variable(("quote",), "1", "logarithm of the protection's value over the quoted premiums'"),
    "model_upfront": Variable(("quote",), "1", "model upfront at the quoted running spread"),
    "model_spread_bp": Variable(("quote",), "bp", "model par spread"),
    "hazard_scale": HAZARD_SCALE,
}


class TrancheTarget:
    """The `problem` of fitting a copula to tranche quotes, and the `report` of its solution."""

    floor = 0.1  # So a fit within 0.1% of every price is near a perfect one.

    def __init__(
        self, model: Model, method: ExactMethod, pool: Pool, market: Market, section: Quotes, search: Search
    ) -> None:
        quotes, self.model, self.method = section.tranches(), model, method
        labels = tranche_coords(quotes.attachment, quotes.detachment)["tranche"][1]
        faults = {
            "no price": (quotes.upfront <= 0) & (quotes.running_bp <= 0),
            "the pool cannot lose enough to reach it": quotes.attachment >= pool.loss.sum() - _LEAST,
        }
        source = "quotes" if section.file is None else section.file.attrs.get("source", "quotes.file")
        kept, self.left_out = leave_out(source, quotes.row, labels, faults)
        self.labels, self.upfront, self.running_bp = labels[kept], quotes.upfront[kept], quotes.running_bp[kept]
        self.edges = np.stack([quotes.attachment, quotes.detachment])[:, kept]
        self.payoff, self.setting, self.scale = bind_quoted(section, self.edges, pool, market)
        self.space = Space(_parameters(model, pool, search), search.bounds)
        dynamics = self._model(self.space.typical()[0]).bind(self.setting)
        try:
            self.payoff.check(method.law(dynamics, self.setting))
        except UnservedError as error:
            raise InputError(f"method: {method.kind} cannot price these tranches, as {error}.") from None
        cost = _BINDING + method.cost(dynamics, self.setting, len(self.payoff.times))
        self.problem = Problem(self.space, self.residuals, cost, search.algorithm)

    def _model(self, values: Floats) -> Model:
        return self.model.replace(**dict(zip(self.space.names, values.tolist(), strict=True)))

    def _legs(self, values: Floats) -> tuple[Floats, Floats]:
        """(quote) one individual's protection and annuity, per tranche notional."""
        law = self.method.law(self._model(values).bind(self.setting), self.setting)
        low, high = np.searchsorted(self.payoff.points, self.edges)
        base = self.payoff.base_tranches(law, self.payoff.points)
        widths = self.edges[1] - self.edges[0]
        means = {key: each[:, high] - each[:, low] for key, each in base.items()}
        protection, annuity = self.payoff.leg_values(means, widths)
        return protection / widths, annuity / widths

    def _errors(self, protection: Floats, annuity: Floats) -> Floats:
        return np.log(np.maximum(protection, _LEAST) / (self.upfront + BASIS_POINT * self.running_bp * annuity))

    def residuals(self, generation: xr.DataArray) -> Floats:
        errors = np.array([self._errors(*self._legs(values)) for values in generation.values])
        return errors / math.sqrt(len(self.upfront))

    def report(self, fit: Fit) -> xr.Dataset:
        protection, annuity = self._legs(fit.near[0])
        upfront = protection - BASIS_POINT * self.running_bp * annuity
        spread, has_upfront = protection / annuity / BASIS_POINT, self.upfront != 0
        found: dict[str, Any] = {
            "model_quote": np.where(has_upfront, upfront, spread),
            "market_quote": np.where(has_upfront, self.upfront, self.running_bp),
            "error": self._errors(protection, annuity),
            "model_upfront": upfront,
            "model_spread_bp": spread,
        }
        attrs: dict[str, Any] = fitted_model(self._model(fit.near[0]))
        attrs["main"] = [*MAIN, "market_quote", "model_quote", "error"]
        if self.scale is not None:
            found["hazard_scale"], attrs["fitted_hazard_scale"] = self.scale, json.dumps(float(self.scale))
        worst = np.abs(found["error"]).argmax()
        if abs(found["error"][worst]) > 0.25:
            warn(
                f"The {self.model.kind} model does not fit these quotes: its best values {self.labels[worst]} at "
                f"{math.exp(found['error'][worst]):.2g} times the quote. Try another model, or quotes.index_bp."
            )
        ends = zip(("attachment", "detachment"), self.edges, strict=True)
        coords = {key: Variable(("quote",), "1", f"{key} point").labelled(values) for key, values in ends}
        result = fit.result.assign({key: _VARIABLES[key].labelled(each) for key, each in found.items()})
        return result.assign_coords(coords | {"quote": self.labels}).assign(self.left_out).assign_attrs(attrs)


def _parameters(model: Model, pool: Pool, search: Search) -> list[Parameter]:
    ranges = dict(COPULAS[model.kind])
    if hasattr(model, "loadings"):
        # A matrix or loadings stand in for the flat correlation, as they do in a price.
        unset = getattr(model, "correlation", None) is None
        of_pool = unset and pool.loadings is not None and "correlation" not in search.bounds
        if model.loadings is not None or np.ndim(getattr(model, "correlation", 0)) or of_pool:
            del ranges["correlation"]
    return [Parameter(key, "", default, getattr(model, key)) for key, default in ranges.items()]
