"""Exact laws of the structural models: single names under all of them, and pairs under constant covariance."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from distcorr.arrays import Floats
from distcorr.errors import InputError, UnservedError, listed, warn
from distcorr.models import lognormal
from distcorr.models.covariance import FixedFactors, WishartFactors
from distcorr.models.structural import Firms
from distcorr.models.variance_basis import fine_basis

TOLERANCE = 1e-8  # Of a probability, or of the assets. A larger error is reported.
_REMOTE = 20.0  # A distance to the barrier at which the basis is still exact.
_SAME = 1e-10  # Logarithms and times this close differ by rounding.

#: E g(I) and its error on (..., name), for g given as a function from (name, variance) to (..., name, variance).
Average = Callable[[Callable[[Floats], Floats]], tuple[Floats, Floats]]


def closed_form(firms: Firms) -> SingleLaw:
    """The firms' exact law, or `UnservedError` with the reason why they have none."""
    if firms.default == "dates":
        raise UnservedError('there is no closed form for model.default = "dates"')
    law = SingleLaw(firms)
    times = firms.horizon * np.linspace(0, 1, 65)[1:]
    gap = law.gap(times)
    if law.variance is None:
        if firms.premium is not None and firms.premium.any():
            raise UnservedError("there is no closed form for a risk premium under stochastic covariance")
        unfit = abs(gap) > _SAME
        cause = "under stochastic covariance, unless the barrier grows as the assets drift (leave out barrier_growth)"
    else:
        unfit = abs(gap - np.outer(times, gap[-1] / times[-1])) > _SAME
        cause = "on a rate curve, unless the barrier grows as the assets drift (leave out barrier_growth)"
    unfit = unfit.any(axis=0) & (firms.barrier != 0)
    if law.first_passage and unfit.any():
        raise UnservedError(f"first passage of {listed(firms.names[unfit])} has no closed form {cause}")
    return law if law.variance is None else ConstantLaw(firms)


@dataclass(frozen=True, eq=False)
class SingleLaw:
    """Each name's default probability and calls: lognormal formulas, averaged over its integrated variance."""

    firms: Firms

    @property
    def first_passage(self) -> bool:
        return self.firms.default == "first_passage"

    @cached_property
    def steady(self) -> Floats | None:
        return self.firms.factors.steady(self.firms.loadings.shape[1])

    @cached_property
    def variance(self) -> Floats | None:
        """(name) the variance a year, where it is constant."""
        if self.steady is None:
            return None
        shared: Floats = ((self.firms.loadings @ self.steady) * self.firms.loadings).sum(axis=1)
        return np.maximum(shared, 0.0) + self.firms.own_volatility**2

    @cached_property
    def distance(self) -> Floats:
        """(name) ln(asset / barrier) today."""
        with np.errstate(divide="ignore"):
            return self.firms.log_asset - np.log(self.firms.barrier)

    def gap(self, times: Floats) -> Floats:
        """(time, name) how much more the assets are expected to grow than the barrier, in logs."""
        gap = self.firms.log_growth(times) - self.firms.log_barrier_growth(times)
        if self.firms.premium is not None and self.steady is not None:
            gap += np.outer(times, (self.firms.premium * self.steady).sum(axis=(1, 2)))
        # Rounding must not count as a drift beside a tiny variance.
        return np.where(abs(gap) > _SAME, gap, 0.0) if self.variance is None else gap

    def watched(self, time: float) -> bool:
        """Whether a firm can have defaulted by this time."""
        return self.first_passage or time >= self.firms.horizon - _SAME

    def average(self, time: float) -> Average:
        """The mean over each name's integrated variance up to this time."""
        firms = self.firms
        if self.variance is not None:
            variance = time * self.variance[:, None]
            return lambda given: (given(variance)[..., 0], np.zeros(len(variance)))
        assert not isinstance(firms.factors, FixedFactors)
        basis = fine_basis()
        distinct, row = np.unique(firms.loadings, axis=0, return_inverse=True)
        transform = firms.factors.transform(distinct, np.array([time]), basis.nodes)[0, row]
        transform = transform * np.exp(-time * np.outer(firms.own_volatility**2, basis.nodes))
        if not np.isfinite(transform).all():
            raise InputError(
                f"The model's covariance explodes before {time:g} years. Give model.m eigenvalues with negative real "
                "parts, or ask for earlier dates."
            )
        stiffness = time * abs(firms.factors.m).max() if isinstance(firms.factors, WishartFactors) else 0.0
        return lambda given: basis.expectation(given(basis.variances[None, :]), transform, stiffness)

    def probability_from(self, distance: Floats, time: float, average: Average) -> tuple[Floats, Floats]:
        """(name) the probability of default by this time from other distances, and its error."""
        gap = self.gap(np.array([time])).T

        def starting(at: Floats) -> tuple[Floats, Floats]:
            return average(lambda v: lognormal.default_probability(at[:, None], gap, v, self.first_passage))

        value, error = starting(distance)
        if (error > TOLERANCE).any():  # With next to no debt, a nearer barrier may show that default is negligible.
            bound = np.add(*starting(np.minimum(distance, _REMOTE)))
            value, error = np.where(bound < error, 0.0, value), np.minimum(abs(bound), error)
        return np.where(value > error, np.minimum(value, 1.0), 0.0), error

    def default_probability(self, times: Floats) -> Floats:
        probability, error = np.zeros((2, len(times), len(self.distance)))
        for index, time in enumerate(times):
            if self.watched(time) and time > 0:
                probability[index], error[index] = self.probability_from(self.distance, time, self.average(time))
        self._report("default probabilities", error)
        order = np.argsort(times)
        probability[order] = np.maximum.accumulate(probability[order])  # It could fall only by rounding.
        return probability

    def calls(self, maturities: Floats, strikes: Floats) -> Floats:
        self.firms.require_risk_neutral()
        return np.stack([self._calls(time, strikes).T for time in maturities], axis=1)

    def _calls(self, time: float, strikes: Floats) -> Floats:
        """(strike, name)"""
        firms, times = self.firms, np.array([time])
        forward = np.exp(firms.log_asset + firms.log_forward(times)[0])
        total = (np.exp(firms.log_barrier(times)) + strikes[:, None]) / forward
        distance, gap = self.distance[:, None], self.gap(times).T
        value, error = self.average(time)(
            lambda variance: lognormal.call(distance, gap, total[..., None], variance, self.first_passage)
        )
        self._report("option prices, as fractions of the assets,", np.atleast_2d(error))
        prices: Floats = np.where(value > error, value, 0.0) * forward * firms.market.discount(times)
        return prices

    def _report(self, what: str, error: Floats) -> None:
        if error.max(initial=0.0) > TOLERANCE:
            names = listed(self.firms.names[error.max(axis=0) > TOLERANCE])
            warn(
                f"The closed-form {what} of {names} may be off by {error.max():.0e}: the model's parameters or the "
                "distance to the barrier are extreme. Check them by Monte Carlo."
            )


class ConstantLaw(SingleLaw):
    """Under constant covariance, pairs have a closed form too."""

    def joint_default(self, times: Floats) -> Floats:
        from distcorr.kernels.wedge import joint_defaults

        assert self.variance is not None
        assert self.steady is not None
        loadings, volatility = self.firms.loadings, np.sqrt(self.variance)
        covariance = loadings @ self.steady @ loadings.T
        single = self.default_probability(times)
        joint = np.minimum(single[:, :, None], single[:, None, :])
        for time, gap, probability, table in zip(times, self.gap(times), single, joint, strict=True):
            # Where a name's fate is certain, the smaller probability is the answer already.
            uncertain = np.flatnonzero((probability > 0) & (probability < 1) & (volatility > 0))
            pair = uncertain[np.array(np.triu_indices(len(uncertain), 1))]
            deviation = volatility[pair] * np.sqrt(time)
            correlation = (covariance[pair[0], pair[1]] / volatility[pair].prod(axis=0)).clip(-1, 1)
            rows = np.vstack([self.distance[pair] / deviation, gap[pair] / deviation - deviation / 2, correlation])
            distinct, row = np.unique(rows.T, axis=0, return_inverse=True)
            both = joint_defaults(np.ascontiguousarray(distinct), self.first_passage)[row]
            least = np.maximum(probability[pair].sum(axis=0) - 1, 0.0)
            table[pair[0], pair[1]] = table[pair[1], pair[0]] = both.clip(least, table[pair[0], pair[1]])
        return joint
