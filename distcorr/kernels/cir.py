"""Exact steps of CIR processes, with each step's integral."""

from __future__ import annotations

from typing import Any

import numpy as np

from distcorr.kernels.jit import inline, kernel
from distcorr.kernels.maths import choose
from distcorr.kernels.random import uniform32
from distcorr.kernels.tiles import (
    ARRIVAL,
    INTEGRAL,
    INTEGRAL_ROOT,
    MOVE,
    TILE,
    exponential32,
    fill_gammas,
    fill_normals,
    fill_words,
    inverse_gaussian,
)


@inline
def noncentral_part(centre: Any, scale: Any, word: Any, first: Any, second: Any) -> tuple[Any, Any]:
    """`scale` times a noncentral chi-square with no degrees of freedom and mean `centre`, without a Poisson draw.

    If the Poisson mixture has a first arrival, what is left is the squared length of a normal vector in the plane.
    The second result is `scale` times what the draw adds to the weight of the bridge term in the step's integral.
    """
    left = centre - 2 * scale * exponential32(word)
    start, deviation = np.sqrt(choose(left > 0, left, 0.0)), np.sqrt(scale)
    along, across = start + deviation * first, deviation * second
    return choose(left > 0, along * along + across * across, 0.0), choose(left > 0, start * along, 0.0)


@kernel
def cir_paths(values: Any, integrals: Any, initial: Any, constants: Any, ends: Any, seed: int, first_tile: int) -> None:
    """Fill `values` and `integrals` (tile, step, factor, lane) with the factors after each step and over it.

    Step s takes the substeps up to `ends[s]`. `constants` is (substep, factor, constant), as `processes.cir`
    derives them. A substep's integral is inverse Gaussian, with the exact mean and variance given the draws.
    """
    level, gammas = np.empty(TILE), np.empty(TILE)
    mean, variance = np.empty(TILE), np.empty(TILE)
    first, second = np.empty(TILE, np.float32), np.empty(TILE, np.float32)
    words = np.empty(TILE, np.uint32)
    for index in range(values.shape[0]):
        tile = first_tile + index
        for factor in range(len(initial)):
            level[:] = initial[factor]
            for step in range(len(ends)):
                total = integrals[index, step, factor]
                total[:] = 0.0
                for substep in range(ends[step - 1] if step else 0, ends[step]):
                    decay, scale, inflow, shape = constants[substep, factor, :4]
                    end_mean, end_variance, bridge_mean, bridge_variance = constants[substep, factor, 4:]
                    fill_gammas(gammas, first, words, shape, seed, tile, factor, substep)
                    fill_normals(first, words, seed, tile, MOVE, 2 * factor, substep)
                    fill_normals(second, words, seed, tile, MOVE, 2 * factor + 1, substep)
                    fill_words(words, seed, tile, ARRIVAL, factor, substep)
                    for lane in range(TILE):
                        part, product = noncentral_part(
                            decay * level[lane], scale, words[lane], first[lane], second[lane]
                        )
                        after = part + inflow * gammas[lane]
                        bridges = 0.5 * inflow + choose(part > 0, 2 * scale, 0.0) + product
                        both = level[lane] + after
                        mean[lane] = both * end_mean + bridges * bridge_mean
                        variance[lane] = (
                            both * end_variance + bridges * bridge_variance + product * scale * bridge_mean**2
                        )
                        level[lane] = after
                    fill_normals(first, words, seed, tile, INTEGRAL, factor, substep)
                    fill_words(words, seed, tile, INTEGRAL_ROOT, factor, substep)
                    for lane in range(TILE):
                        usable = (mean[lane] > 1e-100) & (variance[lane] > 0)
                        spread = choose(usable, variance[lane] / (mean[lane] * mean[lane]), 0.0)
                        total[lane] += abs(mean[lane]) * inverse_gaussian(spread, first[lane], uniform32(words[lane]))
                for lane in range(TILE):
                    values[index, step, factor, lane] = level[lane]
