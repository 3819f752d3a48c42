"""The distribution of the pool's loss at one horizon, its tail, and who causes that."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

import numpy as np
import pandas as pd
from pydantic import Field, field_validator

from distcorr.arrays import Array, Arrays, Floats, Variable
from distcorr.errors import InputError, listed, suggest, warn
from distcorr.market.market import Market
from distcorr.market.pool import Pool
from distcorr.models.base import Sample, Setting
from distcorr.models.laws import ContinuousLossLaw, LossLaw, ShortfallLaw
from distcorr.products.base import Payoff, Product, demand
from distcorr.products.loss_bins import ROUNDING, shown_losses
from distcorr.products.risk_exact import continuous_risk, discrete_risk
from distcorr.products.risk_sampled import Counter, Histogram, standard_error
from distcorr.spec import Fraction, Number, Several, Time

_LEVELS = (0.99, 0.999)
_BY_NAME = "shortfall_contribution"
_MEASURES = {
    "value_at_risk": Variable(("level",), "1", "value at risk, per pool notional"),
    "expected_shortfall": Variable(("level",), "1", "expected shortfall, per pool notional"),
    "loss_resolution": Variable(("level",), "1", "resolution of the value at risk; 0 if exact", sampled=False),
}
#: Dimensions and coordinates of other results, which a portfolio's column must not replace.
_TAKEN = re.compile(
    "name|other|loss|level|threshold|scenario|tranche|attachment|detachment|payment|rank|root|time|date|defaults"
    "|maturity|expiry|strike|parameter|barrier|call|put|upfront|annuity|spread_bp|expected_loss"
)


class Risk(Product):
    """The pool's undiscounted loss up to `horizon`, as a fraction of its notional.

    `levels` give the value at risk and the expected shortfall, and `thresholds` the chance of a larger loss.
    `contributions` is true, to share the shortfall among the names, or lists columns of the portfolio to add the
    shares up by as well. `loss_step` sets the grid of `loss_probability`, and of nothing else.
    """

    section: ClassVar[str] = "risk"
    horizon: Time
    levels: Annotated[tuple[Annotated[Number, Field(gt=0, lt=1)], ...], Several] = ()
    thresholds: Annotated[tuple[Fraction, ...], Several] = ()
    contributions: bool | tuple[str, ...] = False
    loss_step: Annotated[Number, Field(ge=1e-6, le=1)] | None = None

    @field_validator("contributions", mode="plain")
    @classmethod
    def _switch_or_columns(cls, value: Any) -> bool | tuple[str, ...]:
        if isinstance(value, bool | np.bool_):
            return bool(value)
        columns = tuple(value) if isinstance(value, list | tuple) else (value,)
        if not all(isinstance(column, str) for column in columns):
            raise ValueError('needs true, false or columns of the portfolio, such as ["sector"]')
        return columns

    @field_validator("levels", "thresholds")
    @classmethod
    def _distinct(cls, values: tuple[float, ...]) -> tuple[float, ...]:
        if len(set(values)) < len(values):
            raise ValueError("lists a value twice. Give each once")
        return values

    @field_validator("levels")
    @classmethod
    def _doubt_low_levels(cls, levels: tuple[float, ...]) -> tuple[float, ...]:
        if levels and max(levels) <= 0.1:
            warn(
                f"risk.levels are confidence levels. For the worst {levels[0]:g} of outcomes, write {1 - levels[0]:g}."
            )
        return levels

    @property
    def chosen_levels(self) -> tuple[float, ...]:
        return self.levels or (_LEVELS if self.contributions or not self.thresholds else ())

    def last_date(self, market: Market) -> float:
        return market.years(self.horizon, "risk.horizon")

    def bind(self, setting: Setting) -> Payoff:
        return _RiskPayoff(self, setting)


@dataclass(frozen=True)
class _Grouping:
    dim: str
    labels: Array
    member: Array  # (name) each name's place among the labels

    @classmethod
    def of(cls, pool: Pool, column: str) -> _Grouping:
        columns = {"notional": pool.notional, "recovery": pool.recovery, **pool.labels}
        header = header_of(column, list(columns), "risk.contributions")
        member, values = pd.factorize(columns[header], use_na_sentinel=False)
        if values.dtype.kind != "f":
            values = np.array([str(value) or "(empty)" for value in values])
        labels, order = np.unique(values, return_inverse=True)
        member = order[member]
        dim = re.sub(r"\W+", "_", header).strip("_").lower() or "group"
        clash = _TAKEN.fullmatch(dim) or header not in pool.labels
        return cls(f"{dim}_group" if clash else dim, np.array([str(each) for each in labels], dtype=object), member)

    def add_up(self, values: Floats) -> Floats:
        """(..., group) from (..., name)"""
        return np.apply_along_axis(lambda row: np.bincount(self.member, row, self.labels.size), -1, values)


def header_of(column: str, headers: list[str], place: str) -> str:
    """The portfolio's column of this name, in whatever case it is spelt."""
    found = [column] if column in headers else [each for each in headers if each.casefold() == column.casefold()]
    if len(found) != 1:
        remedy = suggest(column, headers) if headers else "Add it to the portfolio's file."
        raise InputError(f"{place}: the portfolio has no column '{column}' to group by. {remedy}")
    return found[0]


class _RiskPayoff(Payoff):
    def __init__(self, terms: Risk, setting: Setting) -> None:
        self._pool = pool = setting.pool
        self._levels, self._thresholds = np.array(terms.chosen_levels), np.array(terms.thresholds)
        self._shown = shown_losses(pool.loss, terms.loss_step)
        self._counter = Counter(pool, np.sort(self._thresholds), setting.random_recovery)
        columns = () if isinstance(terms.contributions, bool) else terms.contributions
        groupings = (_Grouping.of(pool, column) for column in columns if column != "name")
        self._groupings = {f"{_BY_NAME}_by_{each.dim}": each for each in groupings}
        self.times = np.array([terms.last_date(setting.market)])
        self.two_pass = bool(terms.contributions)
        self.cost = 40 + 0.03 * pool.size

        coords = {"loss": Variable(("loss",), "1", "loss, per pool notional").labelled(self._shown)}
        variables = {"loss_probability": Variable(("loss",), "1", "probability of the loss")}
        if self._levels.size:
            coords["level"] = Variable(("level",), "1", "confidence level").labelled(self._levels)
            variables |= _MEASURES
        if self._thresholds.size:
            coords["threshold"] = Variable(("threshold",), "1", "loss, per pool notional").labelled(self._thresholds)
            variables["tail_probability"] = Variable(("threshold",), "1", "probability of a larger loss")
        if self.two_pass:
            text = "contribution to expected shortfall, per pool notional"
            variables[_BY_NAME] = Variable(("level", "name"), "1", text)
            for name, each in self._groupings.items():
                coords[each.dim] = Variable((each.dim,), "1", each.dim).labelled(each.labels)
                variables[name] = Variable(("level", each.dim), "1", text)
        self.coords, self.variables = coords, variables
        shown = ("value_at_risk", "expected_shortfall", "tail_probability", *self._groupings)
        self.main = tuple(name for name in shown if name in variables)

    def summarise(self, sample: Sample, dates: Array) -> Arrays:
        return self._counter.histograms(sample, dates)

    def focus(self, sums: Arrays, counts: Floats) -> Arrays:
        return Histogram(self._counter, sums, counts, self._levels).focus()

    def summarise_again(self, sample: Sample, dates: Array, focus: Arrays) -> Arrays:
        return self._counter.by_name(sample, dates, focus)

    def estimate(self, sums: Arrays, counts: Floats) -> Arrays:
        histogram = Histogram(self._counter, sums, counts, self._levels)
        results = histogram.distribution(self._shown)
        if self._levels.size:
            histogram.review()
            results |= histogram.measures()
        if self._thresholds.size:
            exceeding = sums["exceeding"][:, np.searchsorted(self._counter.thresholds, self._thresholds)]
            results["tail_probability"] = exceeding.sum(axis=0) / counts.sum()
            results["tail_probability_stderr"] = standard_error(exceeding, counts)
        if self.two_pass:
            results |= histogram.contributions(_BY_NAME, sums["by_name"])
            for name, grouping in self._groupings.items():
                results |= histogram.contributions(name, grouping.add_up(sums["by_name"]))
        return results

    def check(self, law: object) -> None:
        demand(law, (LossLaw, ContinuousLossLaw), "the distribution of the pool's loss")
        if self.two_pass:
            demand(law, ShortfallLaw, "contributions to shortfall")

    def expect(self, law: Any) -> Arrays:
        risk = discrete_risk if isinstance(law, LossLaw) else continuous_risk
        time, amounts = float(self.times[0]), self._pool.loss
        results = risk(law, time, amounts, self._shown, self._levels, self._thresholds)
        if self.two_pass:
            parts = law.shortfall_parts(time, amounts, self._levels, results["value_at_risk"])
            # The totals agree already, up to the quadrature's error.
            parts *= (results["expected_shortfall"] / np.maximum(parts.sum(axis=1), 1e-300))[:, None]
            results |= {_BY_NAME: parts} | {name: each.add_up(parts) for name, each in self._groupings.items()}
        return results

    def finish(self, means: Arrays) -> Arrays:
        return {name: means[name] for name in self.variables}

    def review(self, results: Arrays, paths: int | None) -> None:
        if paths is None or not self._thresholds.size:
            return
        most = 1.0 if self._counter.random_recovery else self._pool.loss.sum()
        possible = self._thresholds < most * (1 - ROUNDING)
        if (unreached := possible & (results["tail_probability"] == 0)).any():
            warn(
                f"risk.thresholds: none of the {paths:,} paths lost more than {listed(self._thresholds[unreached])}, "
                "so a probability of 0 there, and its standard error, say only that it is rarer than that. Use more "
                "paths, importance = true, or the analytic method."
            )
