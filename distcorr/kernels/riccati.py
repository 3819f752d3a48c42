"""Laplace transforms of integrated CIR and Wishart processes, with the transform's argument in the vector lanes."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from distcorr.arrays import Floats
from distcorr.kernels.jit import inline, kernel
from distcorr.kernels.maths import choose, exp64

_LANES = 16
_TAYLOR_TERMS = 11
_FIRST_STEP = 0.25  # Times the generator's norm. The Taylor series is then exact to rounding.
_NEGLIGIBLE = 1e-18


@inline
def _mean_decay(x: Any) -> Any:
    """(1 - e^-x) / x for x >= 0."""
    series = 1.0
    for order in range(11, 1, -1):
        series = 1 - x * series * (1 / order)
    return choose(x < 0.2, series, (1 - exp64(-choose(x < 700.0, x, 700.0))) / x)


@inline
def _log_ratio(z: Any) -> Any:
    """-ln(1 - z) / z for z from 0 to 1/2."""
    half = 1 / (2 - z)
    square = z * half * z * half
    series = 0.0
    for order in range(29, 0, -2):
        series = 1 / order + square * series
    return 2 * half * series


@kernel
def add_cir_exponents(parameters: Floats, nodes: Floats, out: Floats) -> None:
    """Add each factor's ln E exp(-node * weight * integral of f) to `out` (row, node).

    `parameters` is (row, factor, 6): kappa, theta, sigma, initial, weight and time. Nothing is divided by sigma
    or by kappa, so either may be 0.
    """
    for row in range(parameters.shape[0]):
        for factor in range(parameters.shape[1]):
            kappa, theta, sigma, initial, weight, time = parameters[row, factor]
            for node in range(len(nodes)):
                u = weight * nodes[node]
                gamma = np.sqrt(kappa * kappa + 2 * sigma * sigma * u)
                span = time * _mean_decay(gamma * time)
                share = u / (gamma + kappa + 1e-150)
                z = sigma * sigma * share * span
                level = 2 * kappa * theta * share * (time - span * _log_ratio(z))
                out[row, node] -= level + initial * u * span / (1 - z)


@kernel
def _add_product(left: Floats, right: Floats, out: Floats) -> None:
    """out += left right. The matrices are (row, column, lane)."""
    size = len(out)
    for i in range(size):
        for k in range(size):
            for j in range(size):
                for lane in range(out.shape[2]):
                    out[i, j, lane] += left[i, k, lane] * right[k, j, lane]


@kernel
def _fill(out: Floats, diagonal: float) -> None:
    out[:] = 0.0
    for i in range(len(out)):
        for lane in range(out.shape[2]):
            out[i, i, lane] = diagonal


@kernel
def _invert(system: Floats, scale: Floats) -> None:
    """Turn (row, 2 * row, lane) from [A, I] into [I, inverse of A], and divide `scale` (lane) by |det A|."""
    size, width, lanes = system.shape
    for k in range(size):
        for i in range(k + 1, size):  # Each lane pivots for itself. Column k decides, so it is swapped last.
            for j in range(width - 1, k - 1, -1):
                for lane in range(lanes):
                    swap = abs(system[i, k, lane]) > abs(system[k, k, lane])
                    upper, lower = system[k, j, lane], system[i, j, lane]
                    system[k, j, lane], system[i, j, lane] = choose(swap, lower, upper), choose(swap, upper, lower)
        for lane in range(lanes):
            system[k, k, lane] = 1 / system[k, k, lane]
            scale[lane] *= abs(system[k, k, lane])
        for j in range(k + 1, width):
            for lane in range(lanes):
                system[k, j, lane] *= system[k, k, lane]
            for i in range(size):
                if i != k:
                    for lane in range(lanes):
                        system[i, j, lane] -= system[i, k, lane] * system[k, j, lane]


@kernel
def _copy(source: Floats, row: int, column: int, factor: float, out: Floats) -> None:
    """Fill the first columns of `out`, as many as it has rows, with a multiple of a block of `source`."""
    for i in range(len(out)):
        for j in range(len(out)):
            for lane in range(out.shape[2]):
                out[i, j, lane] = factor * source[row + i, column + j, lane]


@kernel
def _inverse(matrix: Floats, corner: int, system: Floats, scale: Floats, out: Floats) -> None:
    """The inverse of a diagonal block of `matrix`."""
    system[:] = 0.0
    _copy(matrix, corner, corner, 1.0, system)
    for i in range(len(out)):
        for lane in range(out.shape[2]):
            system[i, len(out) + i, lane] = 1.0
    _invert(system, scale)
    _copy(system, 0, len(out), 1.0, out)


@kernel
def _transpose(source: Floats, out: Floats) -> None:
    for i in range(len(out)):
        for j in range(len(out)):
            for lane in range(out.shape[2]):
                out[i, j, lane] = source[j, i, lane]


@kernel
def _product(left: Floats, right: Floats, out: Floats) -> None:
    out[:] = 0.0
    _add_product(left, right, out)


@kernel
def _first_step(m: Floats, noise: Floats, weight: Floats, u: Floats, step: float, large: Floats) -> None:
    """Put expm(step [[M, -2 Q'Q], [-u W, -M']]) in large[0], by Horner's rule."""
    size = len(m)
    power, generator, scratch = large[0], large[1], large[2]
    for i in range(size):
        for j in range(size):
            for lane in range(len(u)):
                generator[i, j, lane] = m[i, j]
                generator[i, size + j, lane] = -2 * noise[i, j]
                generator[size + i, j, lane] = -u[lane] * weight[i, j]
                generator[size + i, size + j, lane] = -m[j, i]
    _fill(power, 1.0)
    for order in range(_TAYLOR_TERMS, 0, -1):
        _copy(power, 0, 0, step / order, scratch)
        _fill(power, 1.0)
        _add_product(generator, scratch, power)


@kernel
def _double(flow: Floats, doublings: int, small: Floats, system: Floats, scale: Floats) -> None:
    """Solve the Riccati equation over 2^doublings steps, given the matrix exponential of one.

    Over any time, X goes to H + A' X (I + G X)^-1 A with G and H positive semidefinite. Such a map composes with
    itself without a growing exponential (Anderson 1978). H is left in small[0], and `scale` follows 1 / det G22.
    """
    h, g, a, a_transposed, inverse, first, second = small[0], small[1], small[2], small[3], small[4], small[5], small[6]
    size = len(h)
    _inverse(flow, size, system, scale, a_transposed)
    _copy(flow, size, 0, -1.0, first)
    _product(a_transposed, first, h)
    _copy(flow, 0, size, -1.0, first)
    _product(first, a_transposed, g)
    _transpose(a_transposed, a)
    for _ in range(doublings):
        for lane in range(len(scale)):
            scale[lane] *= scale[lane]
        _fill(first, 1.0)
        _add_product(g, h, first)
        _inverse(first, 0, system, scale, inverse)
        _product(g, a_transposed, first)
        _product(inverse, first, second)
        _add_product(a, second, g)
        _product(inverse, a, first)
        _product(h, first, second)
        _add_product(a_transposed, second, h)
        _product(a, first, second)
        _copy(second, 0, 0, 1.0, a)
        _transpose(a, a_transposed)


@kernel
def wishart_transforms(scalars: Floats, matrices: Floats, nodes: Floats, out: Floats) -> None:
    """Fill `out` (row, node), which holds zeros, with E exp(-node * integral of tr(W F)). The nodes ascend.

    `scalars` is (row, 2): beta and time. `matrices` is (row, 4, n, n): M, Q'Q, the initial F, and W.
    """
    size = matrices.shape[2]
    large, small = np.empty((3, 2 * size, 2 * size, _LANES)), np.empty((7, size, size, _LANES))
    system, scale, u = np.empty((size, 2 * size, _LANES)), np.empty(_LANES), np.empty(_LANES)
    for row in range(len(scalars)):
        beta, time = scalars[row]
        m, noise, initial, weight = matrices[row, 0], matrices[row, 1], matrices[row, 2], matrices[row, 3]
        reversion, coupling = math.sqrt((m * m).sum()), 2 * np.trace(noise) * np.trace(weight)
        for start in range(0, len(nodes), _LANES):
            for lane in range(_LANES):
                u[lane] = nodes[min(start + lane, len(nodes) - 1)]
            doublings = max(0, math.frexp((reversion + math.sqrt(coupling * u[-1])) * time / _FIRST_STEP)[1])
            step = time / 2.0**doublings
            _first_step(m, noise, weight, u, step, large)
            scale[:] = math.exp(-step * np.trace(m))
            _double(large[0], doublings, small, system, scale)
            value = 1.0
            for lane in range(min(_LANES, len(nodes) - start)):
                exponent = 0.0
                for i in range(size):
                    for j in range(size):
                        exponent += small[0, i, j, lane] * initial[j, i]
                value = out[row, start + lane] = math.exp(beta / 2 * math.log(scale[lane]) - exponent)
            if value < _NEGLIGIBLE:
                break
