"""Base and compound correlations of tranche prices, under the Gaussian copula."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from distcorr.arrays import Array, Arrays, Floats, Variable
from distcorr.calibration.implied_roots import ANGLES, Scan, to_correlation
from distcorr.errors import warn
from distcorr.market.market import BASIS_POINT
from distcorr.methods.base import ExactMethod
from distcorr.models.base import Sample, Setting
from distcorr.models.base_correlation import flat_gaussian
from distcorr.products.base import Payoff
from distcorr.products.tranches import TranchePayoff, tranche_coords

CORRELATIONS = {
    "base_correlation": Variable(("tranche",), "1", "base correlation at the detachment point"),
    "compound_correlation": Variable(("tranche", "root"), "1", "compound correlation"),
}
RANGES = {
    f"{prefix}reachable_{quote}": Variable(("tranche", "bound"), units, f"range of {text} over {kind} correlations")
    for prefix, kind in [("", "compound"), ("base_", "base")]
    for quote, units, text in [("upfront", "1", "upfronts"), ("spread_bp", "bp", "running spreads")]
}
ROOT = {"root": Variable(("root",), "1", "which root, from the lowest").labelled(np.arange(2))}
BOUND = {"bound": Variable(("bound",), "1", "end of the range").labelled(np.array(["low", "high"], dtype=object))}

_PRECISION = 1e-8  # Of a tranche's premiums, to which its value is brought to zero.
_NOISE = 1e-13  # Of the pool's notional: the rounding error of a value.
Legs = Callable[[float], Floats]  # A tranche's protection and annuity, in pool notional, at an angle.


class Implier:
    """Solves for correlations. `payoff` gives the terms, and has every attachment and detachment among its points."""

    def __init__(self, payoff: TranchePayoff, setting: Setting, method: ExactMethod) -> None:
        self._payoff, self._setting, self._method = payoff, setting, method
        self._priced: dict[float, Floats] = {}
        setting.pool.require_curves()

    def _base_legs(self, angle: float, points: Floats) -> Floats:
        """(2, point) the protection and the annuity from 0 to each point, in pool notional."""
        law = self._method.law(flat_gaussian(self._setting.pool, to_correlation(angle)), self._setting)
        return np.array(self._payoff.leg_values(self._payoff.base_tranches(law, points), points))

    @cached_property
    def _table(self) -> Floats:
        """(angle, 2, point)"""
        return np.stack([self._base_legs(angle, self._payoff.points) for angle in ANGLES])

    def _legs_to(self, point: float, rough: bool) -> Legs:
        """The base tranche's legs: tabulated where they can be, and otherwise exact or, if `rough`, interpolated."""
        from scipy.interpolate import CubicSpline

        column = self._table[:, :, np.searchsorted(self._payoff.points, point)]
        known, spline = dict(zip(ANGLES.tolist(), column, strict=True)), CubicSpline(ANGLES, column) if rough else None

        def legs(angle: float) -> Floats:
            if angle in known or not point:
                return np.asarray(known.get(angle, column[0]))
            return np.asarray(spline(angle)) if spline else self._exact_legs(angle, point)

        return legs

    def _exact_legs(self, angle: float, point: float) -> Floats:
        """One recursion gives all the points up to the one asked for, and a tranche asks for its top first."""
        points = self._payoff.points
        column = int(np.searchsorted(points, point))
        if angle not in self._priced or self._priced[angle].shape[1] <= column:
            self._priced[angle] = self._base_legs(angle, points[: column + 1])
        return self._priced[angle][:, column]

    def solve(self, edges: Floats, upfront: Floats, running: Floats, *, rough: bool = False) -> Arrays:
        """The correlations and ranges of the tranches `edges` (tranche, 2). `rough` is quick, and says nothing.

        The quotes are on (tranche): `upfront` per tranche notional, and `running` as a fraction a year.
        """
        count = len(edges)
        results: Arrays = {name: np.full((count, 2), np.nan) for name in [*RANGES, "compound_correlation"]}
        results["base_correlation"] = np.full(count, np.nan)
        labels = tranche_coords(*edges.T)["tranche"][1]
        top, below = 0.0, np.zeros(2)  # How far the base curve has come, and the base tranche's legs there.
        for at, (low, high) in enumerate(edges.tolist()):
            upper, lower = self._legs_to(high, rough), self._legs_to(low, rough)
            quote = _Quote(labels[at], high - low, upfront[at], running[at], rough)
            roots, ranges = quote.solve(_between(lower, upper), "compound")
            results["compound_correlation"][at, : len(roots)] = [to_correlation(root) for root in roots[:2]]
            results["reachable_upfront"][at], results["reachable_spread_bp"][at] = ranges
            if low != top:
                if not rough and not np.isnan(top):
                    warn(f"The base curve stops before {labels[at]}: it needs adjoining tranches from 0 up.")
                top = np.nan
                continue
            if low:
                roots, ranges = quote.solve(_between(below, upper), "base")
            results["base_reachable_upfront"][at], results["base_reachable_spread_bp"][at] = ranges
            top = high if roots else np.nan
            if roots:
                results["base_correlation"][at], below = to_correlation(roots[0]), upper(roots[0])
        return results


def _between(lower: Legs | Floats, upper: Legs) -> Legs:
    return lambda angle: upper(angle) - (lower(angle) if callable(lower) else lower)


class _Quote:
    def __init__(self, label: str, width: float, upfront: float, running: float, rough: bool) -> None:
        self.label, self.width, self.upfront, self.running, self.rough = label, width, upfront, running, rough

    def _upfront(self, legs: Floats) -> float:
        """The fair upfront at the quoted running spread."""
        return float(legs[0] - self.running * legs[1]) / self.width

    def _spread_bp(self, legs: Floats) -> float:
        """The fair running spread at the quoted upfront."""
        return float((legs[0] - self.upfront * self.width) / legs[1]) / BASIS_POINT

    def solve(self, legs: Legs, kind: str) -> tuple[list[float], Floats]:
        """The angles at which the quote is fair, and (2, 2) the ranges of upfronts and of spreads."""
        table = [legs(angle) for angle in ANGLES.tolist()]

        def scan(measure: Callable[[Floats], float], exact: bool) -> Scan:
            return Scan(np.array([measure(each) for each in table]), (lambda a: measure(legs(a))) if exact else None)

        premiums = abs(self.upfront) + self.running * max(each[1] for each in table) / self.width
        noise = _NOISE / self.width
        moves = np.ptp([self._upfront(each) for each in table]) > 1e-6 * premiums + 1e3 * noise
        roots = []
        if moves and np.isfinite(premiums) and premiums > 1e3 * noise:
            values = scan(lambda each: self._upfront(each) - self.upfront, not self.rough)
            tolerance = _PRECISION * abs(premiums) + noise
            roots = values.roots(tolerance)
            fitting = [abs(self._upfront(each) - self.upfront) <= tolerance for each in table]
            level = ANGLES[np.convolve(fitting, [1, 1, 1], "same") * fitting > 1]  # It fits, and so does a neighbour.
            if level.size and not self.rough:
                warn(
                    f"The {self.label} tranche's {kind} correlation is not determined: all from "
                    f"{to_correlation(level[0]):.2g} to {to_correlation(level[-1]):.2g} give its price."
                )
        if self.rough or not np.isfinite(premiums):
            return roots, np.full((2, 2), np.nan)
        # Where no root was found, the range is the answer, and is worth finding exactly.
        exact = bool(moves and not roots)
        upfronts, paying = scan(self._upfront, exact).extremes(), [each for each in table if each[1] > _NOISE]
        if len(paying) == len(table):
            spreads = scan(self._spread_bp, exact).extremes()
        else:  # The annuity passes through 0, and the spread through every height.
            spreads = min(map(self._spread_bp, paying), default=np.inf), np.inf
        ranges = np.array([upfronts, spreads])
        self._explain(len(roots), bool(moves), ranges, kind)
        return roots, ranges

    def _explain(self, roots: int, moves: bool, ranges: Floats, kind: str) -> None:
        stop = " The base curve stops there." if kind == "base" or self.label.startswith("0-") else ""
        if roots > (2 if kind == "compound" else 1):
            warn(f"The {self.label} tranche has {roots} {kind} correlations. The highest are left out.")
        elif not moves:
            warn(f"The {self.label} tranche has no {kind} correlation: its price does not depend on one.{stop}")
        elif not roots:
            price, reach = f"{self.running / BASIS_POINT:.6g} bp", f"{ranges[1, 0]:.6g} to {ranges[1, 1]:.6g} bp"
            if self.upfront:
                price, reach = f"{self.upfront:.4%} plus {price}", f"{ranges[0, 0]:.4%} to {ranges[0, 1]:.4%} upfront"
            warn(
                f"The {self.label} tranche at {price} has no {kind} correlation: those from 0 to 1 give {reach}.{stop}"
            )


class Smile(Payoff):
    """Tranches, with the correlations that their own prices imply."""

    def __init__(self, tranches: TranchePayoff, setting: Setting, method: ExactMethod) -> None:
        self._tranches, self._implier = tranches, Implier(tranches, setting, method)
        self.times, self.cost = tranches.times, tranches.cost
        self.coords, self.variables = {**tranches.coords, **ROOT}, {**tranches.variables, **CORRELATIONS}
        self.main = (*tranches.main, *CORRELATIONS)

    def summarise(self, sample: Sample, dates: Array) -> Arrays:
        return self._tranches.summarise(sample, dates)

    def check(self, law: object) -> None:
        self._tranches.check(law)

    def expect(self, law: Any) -> Arrays:
        return self._tranches.expect(law)

    def finish(self, means: Arrays) -> Arrays:
        return self._implied(self._tranches.finish(means), rough=False)

    def refinish(self, means: Arrays) -> Arrays:
        return self._implied(self._tranches.finish(means), rough=True)

    def review(self, results: Arrays, paths: int | None) -> None:
        self._tranches.review(results, paths)

    def _implied(self, prices: Arrays, rough: bool) -> Arrays:
        points, zero = self._tranches.points, np.zeros_like(prices["upfront"])
        quotes = zero, BASIS_POINT * prices["spread_bp"]
        if self._tranches.terms.running_bp is not None:
            quotes = prices["upfront"], zero + self._tranches.running
        found = self._implier.solve(np.column_stack([points[:-1], points[1:]]), *quotes, rough=rough)
        return prices | {name: found[name] for name in CORRELATIONS}
