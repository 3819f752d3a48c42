"""Default probabilities and CDS spreads of single names, joint defaults of pairs, and the number of defaults."""

from __future__ import annotations

from typing import Annotated, Any

import numpy as np
from pydantic import Field

from distcorr.arrays import Array, Arrays, Floats, Variable
from distcorr.errors import listed, warn
from distcorr.kernels.pairs import add_pairs
from distcorr.market.legs import Legs
from distcorr.market.market import BASIS_POINT, Market
from distcorr.market.schedule import Schedule, payment_schedule
from distcorr.models.base import Sample, Setting
from distcorr.models.laws import MarginalLaw, PairLaw, RankLaw
from distcorr.products.base import Payoff, Product, demand
from distcorr.products.labels import date_labels
from distcorr.runtime.limits import check_limit
from distcorr.spec import Count, Several, Time

_PLACE = "defaults.times"
_SINGLE = {
    "default_probability": Variable(("time", "name"), "1", "probability of default"),
    "cds_spread_bp": Variable(("time", "name"), "bp", "par spread of a credit default swap"),
}
_PAIRS = {
    "joint_default": Variable(("time", "name", "other"), "1", "probability that both names default"),
    "default_correlation": Variable(("time", "name", "other"), "1", "correlation of default indicators"),
}
_COUNTS = {"count_probability": Variable(("time", "defaults"), "1", "probability of exactly this many defaults")}
_PRINTED_PAIRS = 5  # With more names, the tables of pairs are stored but not printed.
_NEARLY_CERTAIN = 1e-5  # Two survival probabilities below this leave few digits in a default correlation.


class Defaults(Product):
    """Each name's default probability by each of `times`, and the spread of a CDS that ends then.

    `pairs` adds joint defaults and default correlations, and `counts` the probability of exactly k defaults.
    `frequency` and `accrued` describe the CDS premiums.
    """

    section = "defaults"

    times: Annotated[tuple[Time, ...], Several, Field(min_length=1)]
    pairs: bool = False
    counts: bool = False
    frequency: Annotated[Count, Field(le=365)] = 4
    accrued: bool = True

    def schedules(self, market: Market) -> dict[float, Schedule]:
        """The payments of each CDS, under its time in years, ascending."""
        by_years = {market.years(time, _PLACE): time for time in self.times}
        return {years: payment_schedule(market, by_years[years], self.frequency, _PLACE) for years in sorted(by_years)}

    def last_date(self, market: Market) -> float:
        return max(max(years, float(each.times[-1])) for years, each in self.schedules(market).items())

    def bind(self, setting: Setting) -> Payoff:
        return _Defaults(self, setting)


class _Defaults(Payoff):
    def __init__(self, product: Defaults, setting: Setting) -> None:
        self.pool, self.pairs, self.counts = setting.pool, product.pairs, product.counts
        schedules = product.schedules(setting.market)
        self.legs = [Legs.of(setting.market, each, product.accrued) for each in schedules.values()]
        self.asked = np.array(list(schedules))
        self.times = np.unique(np.concatenate([self.asked, *(legs.times for legs in self.legs)]))
        self.variables = dict(_SINGLE)
        coords: dict[str, Any] = {"time": ("time", self.asked, {"units": "years"}), "name": self.pool.names}
        coords |= date_labels(product.times, "date", "time")
        if self.pairs:
            check_limit("matrix", self.pool.size, "defaults.pairs")
            self.variables |= _PAIRS
            coords["other"] = self.pool.names
            self.cost = 0.01 * self.pool.size**2
        if self.counts:
            self.variables |= _COUNTS
            coords["defaults"] = np.arange(self.pool.size + 1)
        self.coords = coords
        self.main = tuple(key for key in self.variables if key not in _PAIRS or self.pool.size <= _PRINTED_PAIRS)

    def summarise(self, sample: Sample, dates: Array) -> Arrays:
        names, date = self.pool.size, dates[sample.date]
        weight = sample.path_weights()
        cell, counted = date.astype(np.int64) * names + sample.name, weight[sample.path]

        def by_date(values: Floats) -> Floats:
            sums = np.bincount(cell, values, minlength=(len(self.times) + 1) * names)
            return sums.reshape(-1, names)[: len(self.times)].cumsum(axis=0, dtype=float)

        sums = {"defaulted": by_date(counted)}
        if sample.recovery is None:
            sums["lost"] = sums["defaulted"] * (1 - self.pool.recovery)
        else:
            sums["lost"] = by_date(counted * (1 - sample.recovery))
        if not (self.pairs or self.counts):
            return sums
        period = np.searchsorted(self.asked, np.append(self.times, np.inf))[date]
        early = period < len(self.asked)
        path, period = sample.path[early], period[early]
        if self.pairs:
            pairs = np.zeros((len(self.asked), names, names))
            add_pairs(path, sample.name[early], period, weight, pairs)
            sums["both"] = (pairs + pairs.transpose(0, 2, 1)).cumsum(axis=0)
        if self.counts:
            new = np.bincount(period * sample.paths + path, minlength=len(self.asked) * sample.paths)
            counts = new.reshape(-1, sample.paths).cumsum(axis=0)
            sums["count"] = np.stack([np.bincount(each, weight, minlength=names + 1) for each in counts])
        return sums

    def check(self, law: object) -> None:
        demand(law, MarginalLaw, "default probabilities")
        if self.pairs:
            demand(law, PairLaw, "joint defaults (defaults.pairs)")
        if self.counts:
            demand(law, RankLaw, "the number of defaults (defaults.counts)")

    def expect(self, law: Any) -> Arrays:
        defaulted = law.default_probability(self.times)
        means = {"defaulted": defaulted, "lost": defaulted * (1 - self.pool.recovery)}
        if self.pairs:
            means["both"] = law.joint_default(self.asked)
        if self.counts:
            means["count"] = law.count_distribution(self.asked)
        return means

    def finish(self, means: Arrays) -> Arrays:
        defaulted = means["defaulted"].clip(0, 1)
        single = defaulted[np.searchsorted(self.times, self.asked)]
        spreads = []
        for legs in self.legs:
            paid = np.searchsorted(self.times, legs.times)
            with np.errstate(divide="ignore", invalid="ignore"):  # Certain default before any premium.
                spreads.append(legs.protection(means["lost"][paid]) / np.maximum(legs.annuity(defaulted[paid]), 0))
        results = {"default_probability": single, "cds_spread_bp": np.stack(spreads) / BASIS_POINT}
        if self.pairs:
            joint = np.where(np.eye(self.pool.size, dtype=bool), single[:, None, :], means["both"].clip(0, 1))
            results |= {"joint_default": joint, "default_correlation": _correlation(single, joint)}
        if self.counts:
            results["count_probability"] = means["count"].clip(0, 1)
        return results

    def review(self, results: Arrays, paths: int | None) -> None:
        single, spread = results["default_probability"], results["cds_spread_bp"]
        if self.legs[-1].times[-1] > self.asked[-1] and spread[-1].any() and not single[-1].any():
            warn(
                f"No name defaults by {self.asked[-1]:g} years, but some do by the standard maturity of that CDS, "
                f"at {self.legs[-1].times[-1]:.4g} years. Give defaults.times as dates, so that the two agree."
            )
        if not self.pairs:
            return
        if paths is not None:
            unseen = (results["joint_default"][-1] == 0).any(axis=1)
            if unseen.any():
                warn(
                    f"Some pairs with {listed(self.pool.names[unseen])} never defaulted together on {paths:,} paths, "
                    "so their joint default, correlation and standard errors say little. Use more paths."
                )
        elif (((single > 1 - _NEARLY_CERTAIN) & (single < 1)).sum(axis=1) > 1).any():
            warn("The default correlation between names that are nearly certain to default is not accurate.")


def _correlation(single: Floats, joint: Floats) -> Floats:
    """(time, name, other). A name whose fate is certain varies with no other, so its correlations are 0."""
    deviation = np.sqrt(single * (1 - single))
    scale = deviation[:, :, None] * deviation[:, None, :]
    covariance = joint - single[:, :, None] * single[:, None, :]
    correlation = np.divide(covariance, scale, out=np.zeros_like(scale), where=scale > 0).clip(-1, 1)
    return np.where(np.eye(single.shape[1], dtype=bool), 1.0, correlation)
