"""Integration over a common factor, with nodes placed where the names' default probabilities change.

A name defaults where loading * factor + residual * own noise is below its threshold. Arrays are (slice, group): a
slice is one value of an outer mixing variable, and a group is a set of identical names.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from distcorr.arrays import Array, Floats
from distcorr.kernels.jit import inline, kernel, summing_kernel
from distcorr.kernels.maths import choose, normal_cdf64
from distcorr.kernels.recursion import LANES
from distcorr.kernels.simd import load, store

POINTS = LANES  # In a panel, which is one vector of the recursion.
_EVEN = np.arange(1 - POINTS, POINTS, 2) / POINTS, np.full(POINTS, 2 / POINTS)
_NODES, _WEIGHTS = np.stack([np.polynomial.legendre.leggauss(POINTS), _EVEN], axis=1)  # (rule, point)
_MOST_EVEN = 112  # More even steps than this are more than the panels would take.
_LONGEST_STEP, _STEP_DEVIATIONS = 0.75, 1.35  # Of an even step: in the factor's own scale, and as defaults reveal it.
_CALM = 6.0  # The factor is above this with a chance of 1e-9, and then brings the fewest defaults.
_WIDEST = 2.5  # Of a panel, in the factor's own scale.
_DEVIATIONS = 5.0  # Per panel, of the factor as the pool's defaults reveal it.
_STEP = 1e-9  # A name whose transition is narrower than this is a step, and gets a panel's edge.


@summing_kernel
def _information(at: float, centres: Floats, widths: Floats, counts: Floats) -> float:
    """A bound, with heavier tails, on the Fisher information that the defaults carry about the factor."""
    information = 1e-300
    for group in range(centres.size):
        width, gap = widths[group], at - centres[group]
        ratio = width / (width * width + 0.2 * gap * gap + 1e-300)
        information += choose(width < _STEP, 0.0, counts[group] * ratio * ratio)
    return information * (2 / np.pi)


@inline
def _panel(left: Any, growth: Any, centres: Any, widths: Any, counts: Any) -> Any:
    """The width of the panel that starts at `left`."""
    width = max(_WIDEST, growth * abs(left) * (0.5 if left < 0 else 1.0))
    for group in range(centres.size):
        gap = centres[group] - left
        if widths[group] >= _STEP:  # Close in on a sharp transition, and leave it, in geometric steps.
            width = min(width, max(3 * widths[group], 0.6 * gap, -1.5 * gap))
        elif gap > _STEP * (1 + abs(left)):
            width = min(width, gap)
    for _ in range(2):
        width = min(width, _DEVIATIONS / np.sqrt(_information(left + width / 2, centres, widths, counts)))
    return max(width, 1e-12 * abs(left))


@summing_kernel
def _even_step(loadings: Floats, residuals: Floats, counts: Floats) -> float:
    """A step of the trapezoid rule that resolves the factor's normal density, the steepest name, and the whole pool.

    The pool is taken at its sharpest, with every name's conditional default probability at a half. A name without
    own noise makes the step all but 0.
    """
    information = steepest = 0.0
    for group in range(counts.size):
        slope = loadings[group] ** 2 / max(residuals[group] ** 2, 1e-100)
        information, steepest = information + counts[group] * slope, max(steepest, slope)
    return float(1 / np.sqrt(1 / _LONGEST_STEP**2 + (information * 2 / np.pi + steepest) / _STEP_DEVIATIONS**2))


@kernel
def factor_rule(
    thresholds: Floats, loadings: Floats, residuals: Floats, counts: Floats, reach: float, growth: float
) -> tuple[Floats, Floats, Array]:
    """Nodes from -reach to reach in panels of `POINTS`, their weights without the density, and each panel's slice.

    Where few even steps resolve a normal factor, the rule is the trapezoid's, which no other beats there. Elsewhere
    it is Gauss-Legendre on panels of their own widths. With `growth`, those widen in proportion to their distance
    from 0, as suits a law with heavy tails.
    """
    slices, groups = thresholds.shape
    panels, count = np.empty((64, 4)), 0
    centres, widths = np.empty(groups), np.empty(groups)
    for index in range(slices):
        step = _even_step(loadings[index], residuals[index], counts)
        even = growth == 0 and step * _MOST_EVEN > 2 * reach
        left, right = -reach, reach
        if even and loadings[index].min() >= 0:
            right = min(reach, _CALM)
        for group in range(0 if even else groups):
            loading = loadings[index, group]
            loading = choose(abs(loading) < 1e-30, 1e-30, loading)
            centres[group], widths[group] = thresholds[index, group] / loading, residuals[index, group] / abs(loading)
        while left < right:
            if count == len(panels):
                panels = np.concatenate((panels, panels))
            width = POINTS * step if even else _panel(left, growth, centres, widths, counts)
            panels[count, 0], panels[count, 1], panels[count, 2], panels[count, 3] = left, width, index, even
            left, count = left + width, count + 1
    nodes, weights, owners = np.empty(count * POINTS), np.empty(count * POINTS), np.empty(count, np.int64)
    for panel in range(count):
        owners[panel], rule = int(panels[panel, 2]), int(panels[panel, 3])
        for point in range(POINTS):
            nodes[panel * POINTS + point] = panels[panel, 0] + panels[panel, 1] * (1 + _NODES[rule, point]) / 2
            weights[panel * POINTS + point] = panels[panel, 1] * _WEIGHTS[rule, point] / 2
    return nodes, weights, owners


@kernel
def own_bounds(thresholds: Floats, loadings: Floats, residuals: Floats, nodes: Floats, owners: Array) -> Floats:
    """(group, node) the level below which a name's own noise makes it default."""
    groups = thresholds.shape[1]
    out = np.empty((groups, nodes.size))
    for group in range(groups):
        for panel in range(owners.size):
            index = owners[panel]
            common = load(nodes, panel * POINTS, POINTS) * loadings[index, group]
            bound = (common - thresholds[index, group]) * (-1 / max(residuals[index, group], 1e-100))
            store(out, group * nodes.size + panel * POINTS, bound)
    return out


@kernel
def normal_cdf_in_place(values: Floats) -> Floats:
    flat = values.reshape(-1)
    for index in range(flat.size):
        flat[index] = normal_cdf64(flat[index])
    return values
