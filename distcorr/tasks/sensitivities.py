"""How each tranche's value moves with the names, the correlation and the model's parameters."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np

from distcorr.arrays import Array, Arrays, Variable
from distcorr.errors import InputError, UnservedError, collect_warnings
from distcorr.methods.base import ExactMethod
from distcorr.methods.name_moves import NameMoves
from distcorr.models.base import Dynamics, Sample, Setting
from distcorr.products.base import Payoff
from distcorr.products.tranches import SENSITIVITIES, TranchePayoff
from distcorr.tasks.bumps import CORRELATION_STEP, Bracket, Bumps
from distcorr.tasks.job import Job

T = TypeVar("T")
_CHANGE = "change in the value of bought protection, per tranche notional,"
_VARIABLES = {
    "spread_sensitivity": Variable(("tranche", "name"), "1", f"{_CHANGE} if the name widens by 1 bp"),
    "default_sensitivity": Variable(("tranche", "name"), "1", f"{_CHANGE} if the name defaults today"),
    "correlation_sensitivity": Variable(("tranche",), "1", f"{_CHANGE} for 0.01 more correlation"),
    "parameter_sensitivity": Variable(("tranche", "parameter"), "1", f"{_CHANGE} per unit of the parameter"),
}


class Sensitivities(Payoff):
    """Each statistic is a change in the two legs, on (2, tranche, ...), and has its variable's name."""

    builds_on = "tranches"

    def __init__(self, job: Job, setting: Setting, dynamics: Dynamics) -> None:
        self._job, self._setting, self._tranches = job, setting, TranchePayoff(job.tranches, setting)
        self._moves, bumps = NameMoves(self._tranches), Bumps(job, setting, dynamics)
        if job.need("model").kind == "paths":
            raise InputError("tranches.sensitivities need a model to bump, not paths that are drawn. Price a model.")
        spreads, self._widths = self._asked("spread", bumps.spreads) or ({}, np.ones(0))
        correlation = self._asked("correlation", bumps.correlation)
        self._default = bool(self._asked("default", lambda: True))
        self._brackets: dict[str, Bracket] = self._asked("model", bumps.parameters) or {}
        self._parameters = list(self._brackets)
        self._brackets |= {"correlation": correlation} if correlation else {}
        self.variants: Mapping[str, Dynamics] = spreads | {
            f"{side} {label}": getattr(bracket, side)
            for label, bracket in self._brackets.items()
            for side in ("low", "high")
        }
        given = (spreads, self._default, correlation, self._parameters)
        self.variables = {name: each for (name, each), has in zip(_VARIABLES.items(), given, strict=True) if has}
        labels = Variable(("parameter",), "1", "model parameter").labelled(np.array(self._parameters, dtype=object))
        self.coords = {"parameter": labels} if self._parameters else {}
        self.main = tuple(name for name, each in self.variables.items() if "name" not in each.dims)
        self.times = self._tranches.times
        self.cost = (1 + len(self.variants)) * self._tranches.cost + len(self.times) * (10 + 0.15 * setting.pool.size)
        #: How many exact prices all this costs, roughly.
        self.prices = 6 + len(self.variants) + (setting.pool.size if job.method.kind == "large_pool" else 0)

    def _asked(self, kind: str, bump: Callable[[], T]) -> T | None:
        """A kind that was named must be served. With `true`, those that the model has are."""
        asked = self._job.tranches.sensitivities
        try:
            return bump() if kind in (SENSITIVITIES if asked is True else asked) else None
        except UnservedError as error:
            if asked is True:
                return None
            raise InputError(f'tranches.sensitivities: this job has none to "{kind}", as {error}. Remove it.') from None

    def summarise(self, sample: Sample, dates: Array) -> Arrays:
        return {}

    def compare(self, sample: Sample, varied: Mapping[str, Sample], dates: Array) -> Arrays:
        moves = self._moves.sampled(sample, dates, varied.get("wider"), self._default)
        if "tighter" in varied:
            back = self._moves.sampled(sample, dates, varied["tighter"], False)
            moves["spread"] = (moves["spread"] - back["spread"]) / self._widths
        sums = {f"{kind}_sensitivity": each for kind, each in moves.items()}
        return sums | self._slopes(lambda key: self._tranches.summarise(varied[key], dates))

    def check(self, law: object) -> None:
        self._tranches.check(law)

    def expect(self, law: Any) -> Arrays:
        method = self._job.method
        assert isinstance(method, ExactMethod)
        with collect_warnings():  # They would repeat the price's own.
            laws = {key: method.law(variant, self._setting) for key, variant in self.variants.items()}
            means = self._slopes(lambda key: self._tranches.expect(laws[key]))
            if self._default or "wider" in laws:
                means["spread_sensitivity"], means["default_sensitivity"] = self._moves.exact(law, laws.get("wider"))
        return means

    def _slopes(self, statistics: Callable[[str], Arrays]) -> Arrays:
        slopes = {}
        for label, bracket in self._brackets.items():
            low, high = (self._tranches.unit_legs(statistics(f"{side} {label}")) for side in ("low", "high"))
            slopes[label] = (high - low) / bracket.width
        found = {"correlation_sensitivity": CORRELATION_STEP * slopes["correlation"]} if "correlation" in slopes else {}
        if self._parameters:
            found["parameter_sensitivity"] = np.stack([slopes[label] for label in self._parameters], axis=-1)
        return found

    def finish(self, means: Arrays) -> Arrays:
        coupon, results = self._tranches.coupon(self._tranches.unit_legs(means)), {}
        for name in self.variables:
            protection, annuity = means[name] + (self._moves.paid_today() if name == "default_sensitivity" else 0)
            results[name] = protection - (annuity.T * coupon).T
        return results
