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
from distcorr.kernels.simd import load, store

POINTS = 8
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(POINTS)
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


@kernel
def factor_rule(
    thresholds: Floats, loadings: Floats, residuals: Floats, counts: Floats, reach: float, growth: float
) -> tuple[Floats, Floats, Array]:
    """Gauss-Legendre nodes from -reach to reach, their weights without the density, and each panel's slice.

    With `growth`, panels widen in proportion to their distance from 0, as suits a law with heavy tails.
    """
    slices, groups = thresholds.shape
    panels, count = np.empty((64, 3)), 0
    centres, widths = np.empty(groups), np.empty(groups)
    for index in range(slices):
        for group in range(groups):
            loading = loadings[index, group]
            loading = choose(abs(loading) < 1e-30, 1e-30, loading)
            centres[group], widths[group] = thresholds[index, group] / loading, residuals[index, group] / abs(loading)
        left = -reach
        while left < reach:
            if count == len(panels):
                panels = np.concatenate((panels, panels))
            width = _panel(left, growth, centres, widths, counts)
            panels[count, 0], panels[count, 1], panels[count, 2] = left, width, index
            left, count = left + width, count + 1
    nodes, weights, owners = np.empty(count * POINTS), np.empty(count * POINTS), np.empty(count, np.int64)
    for panel in range(count):
        owners[panel] = int(panels[panel, 2])
        for point in range(POINTS):
            nodes[panel * POINTS + point] = panels[panel, 0] + panels[panel, 1] * (1 + _NODES[point]) / 2
            weights[panel * POINTS + point] = panels[panel, 1] * _WEIGHTS[point] / 2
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
