"""Calls and default probabilities for a whole generation, as weighted sums of each individual's transform."""

from __future__ import annotations

import numpy as np

from distcorr.arrays import Array, Floats
from distcorr.calibration.families import Family, StochasticFamily
from distcorr.calibration.space import Space
from distcorr.models import lognormal
from distcorr.models.closed_form import closed_form
from distcorr.models.structural import Firms
from distcorr.models.variance_basis import quick_basis

_KNOTS = 40  # Barriers at which weights are tabulated, where barriers are fitted.
_KNEE = 0.02  # Of the spot. The knots lie in the logarithm of the barrier above it.


class Claims:
    """Each claim is a call on a `name` (an index) at a `time`, or where `strike` is NaN its default by then.

    A claim's weights depend on the barrier but on no other parameter. They are found once: at the barrier, or at
    Chebyshev points between its bounds, where the value is then interpolated.
    """

    def __init__(self, family: Family, firms: Firms, space: Space, name: Array, time: Floats, strike: Floats) -> None:
        self.family, self.firms, self.name, self.time, self.strike = family, firms, name, time, strike
        times, at = np.unique(time, return_inverse=True)
        self._spot = family.pool.spot[name]
        self._forward = np.exp(firms.log_forward(times)[at, name])
        self._growth = np.exp(firms.log_barrier_growth(times)[at, name])
        self._discount = firms.market.discount(time)
        self.cost = 200.0 * len(name)  # Rough nanoseconds per individual.
        if not isinstance(family, StochasticFamily):
            return
        basis, bounds = quick_basis(), np.stack([space.low, space.high])[:, space.columns("barrier")]
        curves, self._curve = np.unique(np.stack([name, time]), axis=1, return_inverse=True)
        self._names, self._times, self._nodes = curves[0].astype(int), curves[1], basis.nodes
        self._ends = self._scaled(bounds[:, name])
        knots = np.polynomial.chebyshev.chebpts1(_KNOTS if (bounds[0] < bounds[1]).any() else 1)
        barriers = _KNEE * self._spot * np.sinh(self._ends[0] + np.outer((knots + 1) / 2, np.ptp(self._ends, axis=0)))
        weights = [basis.weights(self._given(each, basis.variances[:, None]).T) for each in barriers]
        self._weights = np.stack(weights, axis=-1)  # (claim, node, knot)
        self._to_series = np.linalg.inv(np.polynomial.chebyshev.chebvander(knots, len(knots) - 1)).T
        self.cost = len(basis.nodes) * (
            family.cost(space.typical()) * len(self._times) + len(name) * (1 + len(knots) / 10)
        )

    def values(self, values: Floats, barrier: Floats) -> Floats:
        """(individual, claim) from the parameters and the (individual, name) barriers."""
        barrier = barrier[:, self.name]
        if not isinstance(self.family, StochasticFamily):
            return self._given(barrier, self.family.part(values, "volatility")[:, self.name] ** 2 * self.time)
        transform = self.family.transform(values, self._names, self._times, self._nodes)
        at_knots = transform.transpose(1, 0, 2)[self._curve] @ self._weights  # (claim, individual, knot)
        if at_knots.shape[-1] == 1:
            return np.asarray(at_knots[..., 0].T)
        place = 2 * (self._scaled(barrier) - self._ends[0]) / np.ptp(self._ends, axis=0).clip(1e-300) - 1
        return np.asarray(np.polynomial.chebyshev.chebval(place, (at_knots @ self._to_series).T, tensor=False))

    def exact(self, firms: Firms) -> Floats:
        """(claim) by the route that a price job takes."""
        law, found = closed_form(firms), np.empty(len(self.name))
        default = np.isnan(self.strike)
        times, at = np.unique(self.time[default], return_inverse=True)
        found[default] = law.default_probability(times)[at, self.name[default]]
        for time in np.unique(self.time[~default]):
            due = ~default & (self.time == time)
            strikes, at = np.unique(self.strike[due], return_inverse=True)
            found[due] = law.calls(np.array([time]), strikes)[self.name[due], 0, at]
        return found

    def _scaled(self, barrier: Floats) -> Floats:
        return np.asarray(np.arcsinh(barrier / (_KNEE * self._spot)))

    def _given(self, barrier: Floats, variance: Floats) -> Floats:
        """(..., claim) given the integrated variance."""
        first_passage, asset = self.firms.default == "first_passage", self._spot + barrier
        with np.errstate(divide="ignore"):
            distance = np.log(asset / barrier)
        forward, gap = asset * self._forward, np.log(self._forward / self._growth)
        strike = (barrier * self._growth + np.nan_to_num(self.strike)) / forward
        default = np.isnan(self.strike)
        defaults = lognormal.default_probability(distance, gap, variance, first_passage) if default.any() else 0.0
        calls = 0.0 if default.all() else lognormal.call(distance, gap, strike, variance, first_passage)
        return np.where(default, defaults, self._discount * forward * calls)
