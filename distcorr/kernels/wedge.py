"""The joint default of two firms with constant covariance, to a small relative error however far they are from it.

Zhou's (2001) series gives the chance that neither defaults, and one minus that cancels to noise far from default.
Schläfli's integral for the Bessel functions turns the series into a finite sum of mirror images and one wave
diffracted at the corner of the wedge (Carslaw 1899). The terms that make up the single defaults then drop out exactly.

Time and both volatilities are 1 here. z is a distance to the barrier and mu its drift.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from distcorr.arrays import Floats
from distcorr.kernels.jit import kernel

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_DEPTH = 36.0  # An integrand is dropped where it is e^-36 of its peak.
_NEGLIGIBLE = 1e-13


@kernel
def _log_tail(z: float) -> float:
    """ln N(-z)"""
    if z < 30:
        return math.log(math.erfc(z / math.sqrt(2)) / 2)
    return math.log((1 - _radial(-z)) / (z * math.sqrt(2 * math.pi))) - z * z / 2


@kernel
def _radial(b: float) -> float:
    """The integral of r exp(b r - r^2 / 2) over r > 0, divided by exp(b^2 / 2) where b is positive."""
    if b > -10:
        normal = b * math.sqrt(math.pi / 2) * math.erfc(-b / math.sqrt(2))
        return math.exp(-b * b / 2) + normal if b > 0 else 1 + normal * math.exp(b * b / 2)
    total, inverse = 1.0, 1 / (b * b)
    for order in range(35, 1, -2):
        total = 1 - order * inverse * total
    return total * inverse


@kernel
def _sector(log_weight: float, h: float, k: float, angle: float) -> float:
    """e^log_weight P(X < h, Y < k) for standard normals with correlation -cos(angle).

    Plackett's (1954) integral over the correlation, taken from -1 so that nothing is subtracted. With the
    correlation written tanh w, the integrand is exp(-(h^2 + k^2) / 4 - a e^-2w - b e^2w) / (2 pi cosh w).
    """
    low, high = min(h, k), max(h, k)
    bound = math.exp(log_weight + _log_tail(-low))
    if bound == 0 or angle <= 0:
        return 0.0
    total = max(bound - math.exp(log_weight + _log_tail(high)), 0.0) if h + k > 0 else 0.0
    a, b = max((h + k) ** 2 / 8, 1e-100), max((h - k) ** 2 / 8, 1e-100)
    last = math.tan(angle / 2) ** 2  # The last value of e^2w.
    peak = min(math.sqrt(a / b), last)
    level = a / peak + b * peak + _DEPTH
    wide = level + math.sqrt(max(level * level - 4 * a * b, 0.0))
    end = min(math.log(min(wide / (2 * b), last)) / 2, _DEPTH)
    start = max(math.log(2 * a / wide) / 2, min(end, 0.0) - _DEPTH)
    if end <= start:
        return total
    panels = max(4, math.ceil((end - start) / 0.7))
    half = (end - start) / (2 * panels)
    base = log_weight - (h * h + k * k) / 4
    for panel in range(panels):
        for node in range(len(_NODES)):
            rise = math.exp(start + half * (2 * panel + 1 + _NODES[node]))
            density = math.exp(base - a / rise**2 - b * rise**2) / (math.pi * (rise + 1 / rise))
            total += half * _WEIGHTS[node] * density
    return min(total, bound)


@kernel
def _images(z1: float, z2: float, mu1: float, mu2: float, rho: float, wedge: float, start: float) -> float:
    """The images beyond side 1 of the wedge. `start` is the firms' angle from side 2."""
    slant = (mu1 - rho * mu2) / math.sin(wedge)  # With mu2, the drift in Cartesian coordinates.
    # An image's two distances and the logarithm of its Girsanov weight, on this side and on the other.
    near, far = (z1, z2, 0.0), (z1, z2, 0.0)
    total, order = 0.0, 0
    while True:
        order += 1
        near, far = (
            (-far[0], far[1] - 2 * rho * far[0], far[2] - 2 * far[0] * mu1),
            (near[0] - 2 * rho * near[1], -near[1], near[2] - 2 * near[1] * mu2),
        )
        end1, end2, log_weight = near[0] + mu1, near[1] + mu2, near[2]
        shadow = ((order + 1) * wedge - start if order % 2 else order * wedge + start) - math.pi
        across = mu2 * math.cos(shadow) - slant * math.sin(shadow)
        if order == 1:  # Paths that end beyond side 2 alone, and those in the corner's shadow.
            total += _sector(log_weight, end1, -end2, math.pi - wedge) + _sector(log_weight, end2, -across, shadow)
            continue
        if shadow >= wedge:
            return total
        if shadow <= 0:
            term = _sector(log_weight, end1, end2, wedge)
        else:
            term = _sector(log_weight, end1, across, wedge - shadow)
        total += -term if order % 2 else term
        if term <= _NEGLIGIBLE * abs(total):  # Later images are further away.
            return total


@kernel
def _wave(angle: float, start: float, radius: float, along: float, aside: float, wedge: float, offset: float) -> float:
    """The diffracted density, integrated along the ray at one angle. `along` and `aside` are the drift there."""
    order = math.pi / wedge
    phases = (order * (math.pi + angle - start), order * (math.pi - angle + start))
    mirrored = (order * (math.pi + angle + start), order * (math.pi - angle - start))
    halves = np.array(phases + mirrored) % (2 * math.pi) / 2
    signs = np.array((1.0, 1.0, -1.0, -1.0))
    tops, bottoms = signs * np.sin(2 * halves) / 4, np.sin(halves) ** 2
    first = along - radius
    # The exponent is -|start + drift|^2 / 2 + max(b, 0)^2 / 2, written so that large terms do not cancel.
    level = -(aside**2) / 2 - radius * (along + offset) if first > 0 else 0.0
    if first <= 0:
        level = -((radius + offset) ** 2 + max(along**2 + aside**2 - offset**2, 0.0)) / 2
    peak = _radial(first)
    total = peak * (signs * (math.pi - 2 * halves)).sum() / (2 * order)
    step = 0.25
    s = 1e-5 * min(1 / order, 1 / math.sqrt(radius * (1 + max(first, 0.0))))
    while order * s < 30:
        drop = 2 * radius * math.sinh(s / 2) ** 2
        fall = min(drop, max(first, 0.0))
        value = _radial(first - drop) * math.exp(-fall * (first - fall / 2))
        spread, kernel_sum = math.sinh(order * s / 2) ** 2, 0.0
        for each in range(4):
            kernel_sum += tops[each] / (spread + bottoms[each])
        total += step * s * (value - peak) * kernel_sum
        s *= math.exp(step)
    return float(math.exp(level) * total)


@kernel
def _diffraction(radius: float, start: float, slant: float, mu2: float, wedge: float) -> float:
    """The wave's mass in the wedge, by the tanh-sinh rule between the angles where it jumps or peaks."""
    cuts = np.array((math.pi + start, math.pi - start, -math.pi + start, -math.pi - start)) % (2 * wedge)
    cuts = np.sort(np.minimum(np.append(cuts, np.array((0.0, wedge, math.atan2(mu2, slant) % (2 * math.pi)))), wedge))
    offset = slant * math.cos(start) + mu2 * math.sin(start)
    count = 20 if math.hypot(slant, mu2) * wedge < 5 else 80
    total = 0.0
    for piece in range(len(cuts) - 1):
        half = (cuts[piece + 1] - cuts[piece]) / 2
        if half > 0:
            for node in range(-count, count + 1):
                t = 3 * node / count
                pull = math.pi / 2 * math.sinh(t)
                angle = cuts[piece] + half * (1 + math.tanh(pull))
                cosine, sine = math.cos(angle), math.sin(angle)
                along, aside = slant * cosine + mu2 * sine, mu2 * cosine - slant * sine
                weight = 3 / count * half * math.pi / 2 * math.cosh(t) / math.cosh(pull) ** 2
                total += weight * _wave(angle, start, radius, along, aside, wedge, offset)
    return -total / (2 * math.pi * wedge)


@kernel
def _both_touch(z1: float, z2: float, mu1: float, mu2: float, rho: float) -> float:
    # At a correlation of 1 or -1 the map to the wedge is singular, so it stays a little inside.
    sine = max(math.sqrt((1 - rho) * (1 + rho)), 1e-8, min(1e-5 * abs(mu1 - rho * mu2), 1e-4))
    wedge = math.atan2(sine, -rho)
    sine = math.sin(wedge)
    across, slant = (z1 - rho * z2) / sine, (mu1 - rho * mu2) / sine
    start, radius = math.atan2(z2, across), math.hypot(z2, across)
    total = _sector(0.0, -z1 - mu1, -z2 - mu2, wedge)
    total += _images(z1, z2, mu1, mu2, rho, wedge, start) + _images(z2, z1, mu2, mu1, rho, wedge, wedge - start)
    lead = max(math.hypot(slant, mu2) - radius, 0.0)
    if (1 + lead) * math.exp((lead**2 - (across + slant) ** 2 - (z2 + mu2) ** 2) / 2) <= _NEGLIGIBLE * total:
        return total
    return total + _diffraction(radius, start, slant, mu2, wedge)


@kernel
def joint_defaults(pairs: Floats, first_passage: bool) -> Any:
    """(pair) the probability that both default, from rows of z1, z2, mu1, mu2 and the correlation."""
    out = np.empty(len(pairs))
    for row in range(len(pairs)):
        z1, z2, mu1, mu2, rho = pairs[row]
        if first_passage:
            out[row] = _both_touch(z1, z2, mu1, mu2, rho)
        else:
            out[row] = _sector(0.0, -z1 - mu1, -z2 - mu2, math.acos(-rho))
    return out
