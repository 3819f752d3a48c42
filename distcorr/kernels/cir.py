"""Exact steps of CIR processes, with each step's integral."""

from __future__ import annotations

from typing import Any

import numpy as np

from distcorr.kernels.jit import inline, kernel
from distcorr.kernels.maths import choose, f32
from distcorr.kernels.random import uniform32
from distcorr.kernels.tiles import (
    ARRIVAL,
    INTEGRAL,
    INTEGRAL_ROOT,
    MOVE,
    TILE,
    fill_exponentials,
    fill_gammas,
    fill_normals,
    fill_words,
    inverse_gaussian,
    lanes,
)


@inline
def noncentral_part(centre: Any, scale: Any, wait: Any, first: Any, second: Any) -> tuple[Any, Any]:
    """`scale` times a noncentral chi-square with no degrees of freedom and mean `centre`, without a Poisson draw.

    If the Poisson mixture has a first arrival, what is left is the squared length of a normal vector in the plane.
    The second result is `scale` times what the draw adds to the weight of the bridge term in the step's integral.
    """
    left = centre - 2 * scale * wait
    start, deviation = np.sqrt(choose(left > 0, left, 0.0)), np.sqrt(scale)
    along, across = start + deviation * first, deviation * second
    return choose(left > 0, along * along + across * across, 0.0), choose(left > 0, start * along, 0.0)


@kernel
def cir_paths(values: Any, integrals: Any, initial: Any, constants: Any, ends: Any, seed: int, first_tile: int) -> None:
    """Fill `values` and `integrals` (tile, step, factor, lane) with the factors after each step and over it.

    Step s takes the substeps up to `ends[s]`. `constants` is (substep, factor, constant), as `processes.cir`
    derives them. A substep's integral is inverse Gaussian, with the exact mean and variance given the draws.
    """
    wide, narrow, words = lanes(3, np.float64), lanes(4, np.float32), lanes(1, np.uint32)[0]
    level, gammas, means = wide[0], wide[1], wide[2]
    first, second, wait, spread = narrow[0], narrow[1], narrow[2], narrow[3]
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
                    fill_gammas(gammas, first, second, words, shape, seed, tile, factor, substep)
                    fill_normals(first, words, seed, tile, MOVE, 2 * factor, substep)
                    fill_normals(second, words, seed, tile, MOVE, 2 * factor + 1, substep)
                    fill_exponentials(wait, words, seed, tile, ARRIVAL, factor, substep)
                    for lane in range(TILE):
                        part, product = noncentral_part(
                            decay * level[lane], scale, wait[lane], first[lane], second[lane]
                        )
                        after = part + inflow * gammas[lane]
                        bridges = 0.5 * inflow + choose(part > 0, 2 * scale, 0.0) + product
                        both = level[lane] + after
                        expected = both * end_mean + bridges * bridge_mean
                        variance = both * end_variance + bridges * bridge_variance + product * scale * bridge_mean**2
                        usable = (expected > 1e-18) & (variance > 1e-36)
                        level[lane], means[lane] = after, abs(expected)
                        spread[lane] = f32(choose(usable, variance, 0.0)) / f32(
                            choose(usable, expected * expected, 1.0)
                        )
                    fill_normals(first, words, seed, tile, INTEGRAL, factor, substep)
                    fill_words(words, TILE, seed, tile, INTEGRAL_ROOT, factor, substep)
                    for lane in range(TILE):
                        relative = min(spread[lane], f32(1e16))
                        spread[lane] = inverse_gaussian(relative, first[lane], uniform32(words[lane]))
                    for lane in range(TILE):
                        total[lane] += means[lane] * spread[lane]
                for lane in range(TILE):
                    values[index, step, factor, lane] = level[lane]
