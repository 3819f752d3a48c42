"""Random draws for a tile of paths at once.

Tile t holds the paths from t * TILE on, whatever range was asked for. A draw follows from the seed, the tile, a
stream, an item (a name or a factor) and a step. So no path depends on which others are asked for with it.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from distcorr.kernels.jit import inline, kernel
from distcorr.kernels.maths import choose, exp64, f32, i32, log32, sincos32, u64
from distcorr.kernels.random import RUN_COUNTERS, fill_run, normal_pair, philox, uniform32
from distcorr.kernels.simd import (
    MASK_LANES,
    SUM_LANES,
    aligned,
    below,
    convert,
    load,
    lowest_bit,
    recast,
    square_root,
    store,
)

TILE = 256
_HALF, _QUARTER = TILE // 2, TILE // 4
NORMAL_WORDS = _HALF + _QUARTER
_QUEUE_GROUP = 16  # Whole vectors of retries, so that none runs as scalar code.

# The streams of the structural models and their factors.
OWN_NOISE, FACTOR_NOISE, CROSSING, CROSSING_TIME, MOVE, ARRIVAL, INTEGRAL, INTEGRAL_ROOT, RETURNS = range(16, 25)
_GAMMA, _GAMMA_TEST, _GAMMA_BOOST, _GAMMA_RETRY = range(25, 29)


@kernel
def lanes(rows: int, dtype: Any) -> Any:
    """(row, lane) zeros that begin on a cache line."""
    return aligned(rows * TILE, dtype).reshape(rows, TILE)


@inline
def path_words(seed: Any, path: Any, stream: Any, item: Any, step: Any) -> tuple[Any, Any, Any, Any]:
    """Four random words for one path, whose number may have 48 bits. A stream may have 16."""
    return philox(seed, path, item, step, stream + ((path >> 32) << 16))


@inline
def fill_words(words: Any, count: int, seed: Any, tile: Any, stream: Any, item: Any, step: Any) -> None:
    """Random uint32 for a tile. A larger `count`, always a multiple of 8, only adds words at the end."""
    first = tile * RUN_COUNTERS
    fill_run(words, count, seed, first, item, step, stream + ((first >> 32) << 16))


@inline
def _turn(normals: Any, words: Any, lane: Any, angles: Any) -> None:
    """Split the squared radii from `lane` on into two normals each. A radius's spare bit gives its sign."""
    unsigned = recast(square_root(load(normals, lane, SUM_LANES)), np.uint32)
    radius = recast(unsigned ^ (load(words, lane, SUM_LANES) << 31), f32)
    sine, cosine = sincos32(convert(angles, f32) * f32(math.pi / 2**16) + f32(math.pi / 2**17))
    store(normals, lane, radius * sine)
    store(normals, lane + _HALF, radius * cosine)


@inline
def normals_of(normals: Any, words: Any) -> None:
    """One float32 normal for each path of a tile from `NORMAL_WORDS` words, by Box and Muller. The tails end at 6.66.

    A radius takes a word, and an angle half of one. The loops are short, since one long chain of operations would
    stall the processor.
    """
    for lane in range(0, _HALF, SUM_LANES):
        store(normals, lane, log32(uniform32(load(words, lane, SUM_LANES))) * -2)
    for lane in range(0, _QUARTER, SUM_LANES):
        angles = convert(load(words, _HALF + lane, SUM_LANES), i32)
        _turn(normals, words, lane, angles >> 16)
        _turn(normals, words, lane + _QUARTER, (angles << 16) >> 16)


@inline
def fill_normals(normals: Any, words: Any, seed: Any, tile: Any, stream: Any, item: Any, step: Any) -> None:
    """One float32 normal for each path of a tile. `words` is scratch."""
    fill_words(words, NORMAL_WORDS, seed, tile, stream, item, step)
    normals_of(normals, words)


@inline
def _exponential(word: Any) -> Any:
    """A unit exponential that keeps its relative precision near zero."""
    u = uniform32(word)
    series = u * (f32(1) + u * (f32(1 / 2) + u * (f32(1 / 3) + u * f32(1 / 4))))
    return choose(u < f32(1 / 64), series, -log32(uniform32(word ^ u64(0xFFFFFFFF))))


@inline
def fill_exponentials(out: Any, words: Any, seed: Any, tile: Any, stream: Any, item: Any, step: Any) -> None:
    """One float32 exponential for each path of a tile. `words` is scratch."""
    fill_words(words, TILE, seed, tile, stream, item, step)
    for lane in range(TILE):
        out[lane] = _exponential(words[lane])


@inline
def inverse_gaussian(spread: Any, normal: Any, uniform: Any) -> Any:
    """A draw with mean 1 and variance `spread`, which may be 0 (Michael, Schucany and Haas 1976)."""
    half = f32(0.5) * spread * normal * normal
    larger = f32(1) + half + np.sqrt(half * (half + f32(2)))
    return choose(uniform * (f32(1) + larger) <= f32(1), larger, f32(1) / larger)


@inline
def _gamma_trial(slope: Any, normal: Any, exponential: Any) -> Any:
    """Marsaglia and Tsang's (2000) cube, or -1 where it is rejected. The series holds for any large shape."""
    t = slope * normal
    base = choose(t > f32(-1), f32(1) + t, f32(1))
    series = t * t * (f32(1 / 4) - t * (f32(1 / 5) - t * (f32(1 / 6) - t * (f32(1 / 7) - t * f32(1 / 8)))))
    direct = (t * (f32(1) - t * (f32(1 / 2) - t * f32(1 / 3))) - log32(base)) / (t * t)
    penalty = normal * normal * f32(1 / 3) * choose(abs(t) < f32(0.125), series, direct)
    return choose((t > f32(-1)) & (exponential >= penalty), base * base * base, f32(-1))


@kernel
def fill_gammas(
    gammas: Any, cubes: Any, waits: Any, words: Any, shape: float, seed: int, tile: int, item: int, step: int
) -> None:
    """One float64 gamma over its mean for each path of a tile. The other arrays are float32 and uint32 scratch."""
    if shape < 1e-12:
        gammas[:] = 0.0
        return
    centre = (shape if shape >= 1 else shape + 1) - 1 / 3
    slope = f32(1 / math.sqrt(9 * centre))
    fill_normals(cubes, words, seed, tile, _GAMMA, item, step)
    fill_exponentials(waits, words, seed, tile, _GAMMA_TEST, item, step)
    for lane in range(TILE):
        cubes[lane] = _gamma_trial(slope, cubes[lane], waits[lane])
    # The few rejected paths queue up, and try again together.
    queue, queued, attempt = np.empty(TILE + _QUEUE_GROUP, np.int64), 0, 0
    for lane in range(0, TILE, MASK_LANES):
        rejected = below(load(cubes, lane, MASK_LANES), 0)
        while rejected:
            queue[u64(queued)] = lane + lowest_bit(rejected)
            queued, rejected = queued + 1, rejected & (rejected - 1)
    while queued:
        queue[queued : queued + _QUEUE_GROUP] = 0
        for at in range(-(-queued // _QUEUE_GROUP) * _QUEUE_GROUP):
            a, b, c, _ = path_words(seed, tile * TILE + queue[at], _GAMMA_RETRY + (attempt << 8), item, step)
            waits[at] = _gamma_trial(slope, normal_pair(a, b)[0], _exponential(c))
        tried, queued, attempt = queued, 0, attempt + 1
        for at in range(tried):
            cubes[queue[at]], queue[queued] = waits[at], queue[at]
            queued += waits[at] < 0
    scale, power = centre / shape, 1 / shape
    for lane in range(TILE):
        gammas[lane] = scale * cubes[lane]
    if shape < 1:
        fill_exponentials(waits, words, seed, tile, _GAMMA_BOOST, item, step)
        for lane in range(TILE):
            depth = power * waits[lane]
            gammas[lane] *= choose(depth < 200.0, exp64(-choose(depth < 200.0, depth, 0.0)), 0.0)


@kernel
def tile_normals(out: Any, seed: int, first_tile: int, stream: int) -> None:
    """Fill `out` (tile, step, item, lane) with float32 normals."""
    words = np.empty(TILE, np.uint32)
    for tile in range(out.shape[0]):
        for step in range(out.shape[1]):
            for item in range(out.shape[2]):
                fill_normals(out[tile, step, item], words, seed, first_tile + tile, stream, item, step)
