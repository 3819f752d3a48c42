"""Random draws for a tile of paths at once.

Tile t holds the paths from t * TILE on, whatever range was asked for. A draw follows from the seed, the tile, a
stream, an item (a name or a factor) and a step. So no path depends on which others are simulated with it.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from distcorr.kernels.jit import inline, kernel
from distcorr.kernels.maths import choose, exp64, f32, log32
from distcorr.kernels.random import normal_pair, philox, u64, uniform32

TILE = 256
_QUARTER = TILE // 4

# The streams of the structural models and their factors.
OWN_NOISE, FACTOR_NOISE, CROSSING, CROSSING_TIME, MOVE, ARRIVAL, INTEGRAL, INTEGRAL_ROOT, RETURNS = range(16, 25)
_GAMMA, _GAMMA_TEST, _GAMMA_BOOST, _GAMMA_RETRY = range(25, 29)


@inline
def path_words(seed: Any, path: Any, stream: Any, item: Any, step: Any) -> tuple[Any, Any, Any, Any]:
    """Four random words for one path, whose number may have 48 bits. A stream may have 16."""
    return philox(seed, path, item, step, stream + ((path >> 32) << 16))


@inline
def fill_words(words: Any, seed: Any, tile: Any, stream: Any, item: Any, step: Any) -> None:
    """One random uint32 for each path of a tile."""
    first = tile * _QUARTER
    last_word = stream + ((first >> 32) << 16)
    for lane in range(_QUARTER):
        a, b, c, d = philox(seed, first + lane, item, step, last_word)
        words[lane] = a
        words[lane + _QUARTER] = b
        words[lane + 2 * _QUARTER] = c
        words[lane + 3 * _QUARTER] = d


@inline
def fill_normals(normals: Any, words: Any, seed: Any, tile: Any, stream: Any, item: Any, step: Any) -> None:
    """One float32 normal for each path of a tile. `words` is scratch."""
    fill_words(words, seed, tile, stream, item, step)
    for lane in range(TILE // 2):
        normals[lane], normals[lane + TILE // 2] = normal_pair(words[lane], words[lane + TILE // 2])


@inline
def exponential32(word: Any) -> Any:
    """A unit exponential that keeps its relative precision near zero."""
    below = uniform32(word)
    series = below * (f32(1) + below * (f32(1 / 2) + below * (f32(1 / 3) + below * f32(1 / 4))))
    return choose(below < f32(1 / 64), series, -log32(uniform32(word ^ u64(0xFFFFFFFF))))


@inline
def inverse_gaussian(spread: Any, normal: Any, uniform: Any) -> Any:
    """A draw with mean 1 and variance `spread`, which may be 0 (Michael, Schucany and Haas 1976)."""
    half = 0.5 * spread * normal * normal
    larger = 1 + half + np.sqrt(half * (half + 2))
    return choose(uniform * (1 + larger) <= 1, larger, 1 / larger)


@inline
def _gamma_trial(slope: Any, normal: Any, word: Any) -> Any:
    """Marsaglia and Tsang's (2000) cube, or -1 where it is rejected. The series holds for any large shape."""
    t = slope * normal
    base = choose(t > f32(-1), f32(1) + t, f32(1))
    series = t * t * (f32(1 / 4) - t * (f32(1 / 5) - t * (f32(1 / 6) - t * (f32(1 / 7) - t * f32(1 / 8)))))
    direct = (t * (f32(1) - t * (f32(1 / 2) - t * f32(1 / 3))) - log32(base)) / (t * t)
    penalty = normal * normal * f32(1 / 3) * choose(abs(t) < f32(0.125), series, direct)
    return choose((t > f32(-1)) & (exponential32(word) >= penalty), base * base * base, f32(-1))


@kernel
def fill_gammas(
    gammas: Any, normals: Any, words: Any, shape: float, seed: int, tile: int, item: int, step: int
) -> None:
    """One float64 gamma over its mean for each path of a tile. `normals` and `words` are scratch."""
    if shape < 1e-12:
        gammas[:] = 0.0
        return
    centre = (shape if shape >= 1 else shape + 1) - 1 / 3
    slope = f32(1 / math.sqrt(9 * centre))
    fill_normals(normals, words, seed, tile, _GAMMA, item, step)
    fill_words(words, seed, tile, _GAMMA_TEST, item, step)
    for lane in range(TILE):
        normals[lane] = _gamma_trial(slope, normals[lane], words[lane])
    for lane in range(TILE):
        attempt = 0
        while normals[lane] < 0:
            a, b, c, _ = path_words(seed, tile * TILE + lane, _GAMMA_RETRY + (attempt << 8), item, step)
            normals[lane] = _gamma_trial(slope, normal_pair(a, b)[0], c)
            attempt += 1
    scale, power = centre / shape, 1 / shape
    if shape >= 1:
        for lane in range(TILE):
            gammas[lane] = scale * normals[lane]
        return
    fill_words(words, seed, tile, _GAMMA_BOOST, item, step)
    for lane in range(TILE):
        depth = power * exponential32(words[lane])
        gammas[lane] = choose(depth < 200.0, scale * normals[lane] * exp64(-choose(depth < 200.0, depth, 0.0)), 0.0)


@kernel
def tile_normals(out: Any, seed: int, first_tile: int, stream: int) -> None:
    """Fill `out` (tile, step, item, lane) with float32 normals."""
    words = np.empty(TILE, np.uint32)
    for tile in range(out.shape[0]):
        for step in range(out.shape[1]):
            for item in range(out.shape[2]):
                fill_normals(out[tile, step, item], words, seed, first_tile + tile, stream, item, step)
