"""Every correlation at which a dear function is zero.

The variable is the angle whose squared sine is the correlation: prices are smooth in it at both ends. A spline
through a few values finds the turning points and starts the search; each root is then confirmed on the function.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable

import numpy as np

from distcorr.arrays import Floats

ANGLES = np.linspace(0, np.pi / 2, 17)
_FINE = np.linspace(0, np.pi / 2, 2049)
_NEAR = 0.02  # A turning point this close to zero, beside the function's range, is located exactly.


def to_correlation(angle: float) -> float:
    return float(np.sin(angle) ** 2)


class Scan:
    """A function of the angle, from its `values` at `ANGLES`. Without `exact`, their spline stands in for it."""

    def __init__(self, values: Floats, exact: Callable[[float], float] | None) -> None:
        from scipy.interpolate import CubicSpline

        self._spline = CubicSpline(ANGLES, values)
        self._exact = exact or (lambda angle: float(self._spline(angle)))
        self._known: dict[float, float] = dict(zip(ANGLES.tolist(), values.tolist(), strict=True))

    def _value(self, angle: float) -> float:
        if angle not in self._known:
            self._known[angle] = self._exact(angle)
        return self._known[angle]

    def _locate_turn(self, sign: float) -> None:
        """Learn the function's highest value, or with `sign` -1 its lowest, if that is not at an end."""
        from scipy.optimize import minimize_scalar

        best = int(np.argmax(sign * self._spline(ANGLES)))
        guess = float(_FINE[np.argmax(sign * self._spline(_FINE))])
        if _FINE[0] < guess < _FINE[-1]:
            self._value(guess)
            bounds = ANGLES[max(best - 1, 0)], ANGLES[min(best + 1, ANGLES.size - 1)]
            minimize_scalar(
                lambda angle: -sign * self._value(float(angle)), bounds=bounds, options={"xatol": 1e-4, "maxiter": 12}
            )

    def extremes(self) -> tuple[float, float]:
        for sign in (-1.0, 1.0):
            self._locate_turn(sign)
        return min(self._known.values()), max(self._known.values())

    def roots(self, tolerance: float) -> list[float]:
        """The ascending angles at which the function is within `tolerance` of zero."""
        values = np.array(list(self._known.values()))
        for sign in (-1.0, 1.0):  # Two roots may hide between neighbouring angles.
            if np.max(sign * values) <= tolerance and np.max(sign * self._spline(_FINE)) > -_NEAR * np.ptp(values):
                self._locate_turn(sign)
        found = []
        points = sorted(self._known.items())
        for zero, run in itertools.groupby(points, key=lambda point: abs(point[1]) <= tolerance):
            angles = [angle for angle, _ in run]
            if zero:
                found.append(min(angles, key=lambda angle: abs(self._known[angle])))
                continue
            for low, high in itertools.pairwise(angles):
                if self._known[low] * self._known[high] < 0:
                    found.append(self._refine(low, high, tolerance))
        return found

    def _refine(self, low: float, high: float, tolerance: float) -> float:
        """Secant steps from the spline's root, with bisection where they would leave the bracket or stall."""
        rising = self._known[high] > 0
        grid = np.linspace(low, high, 257)
        curve = np.maximum.accumulate(self._spline(grid) * (1 if rising else -1))
        angle = float(np.interp(0, curve, grid))
        slope, last = float(self._spline(angle, 1)), None
        for turn in range(60):
            if not low < angle < high or (turn > 8 and turn % 2):
                angle = (low + high) / 2
            value = self._value(angle)
            if abs(value) <= tolerance or high - low < 1e-13:
                break
            low, high = (low, angle) if (value > 0) == rising else (angle, high)
            if last is not None:
                slope = (value - last[1]) / (angle - last[0])
            last, angle = (angle, value), angle - value / slope if slope else low
        return angle
