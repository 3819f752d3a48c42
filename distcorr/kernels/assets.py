"""Log assets step by step, given the factors' integrals, and the defaults that they cause."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from distcorr.kernels.bits import float32_of_bits
from distcorr.kernels.jit import inline, kernel
from distcorr.kernels.maths import choose, f32, i32
from distcorr.kernels.random import normal_pair, uniform32, uniform64
from distcorr.kernels.tiles import (
    CROSSING,
    CROSSING_TIME,
    FACTOR_NOISE,
    OWN_NOISE,
    TILE,
    fill_normals,
    fill_words,
    inverse_gaussian,
    path_words,
)

#: Weights come in groups of this many columns, padded with zeros.
GROUP = 4
#: How a step looks for defaults.
UNWATCHED, AT_END, THROUGHOUT = range(3)


@inline
def _decay32(depth: Any) -> Any:
    """e^-depth for a float32 from 0 up, to six digits. It stops falling at 2^-80."""
    x = depth * f32(-1 / math.log(2))
    x = choose(x > f32(-80), x, f32(-80))
    power = np.floor(x + f32(0.5))
    r = (x - power) * f32(math.log(2))
    series = f32(1 / 6) + r * (f32(1 / 24) + r * (f32(1 / 120) + r * f32(1 / 720)))
    return (f32(1) + r * (f32(1) + r * (f32(1 / 2) + r * series))) * float32_of_bits(i32((i32(power) + 127) << 23))


@inline
def _combine(total: Any, weights: Any, name: int, rows: Any) -> None:
    """Add a name's weights times `rows` (row, lane) to `total`."""
    for at in range(0, weights.shape[1], GROUP):
        a, b, c, d = weights[name, at], weights[name, at + 1], weights[name, at + 2], weights[name, at + 3]
        if (a != 0) | (b != 0) | (c != 0) | (d != 0):
            for lane in range(TILE):
                near = a * rows[at, lane] + b * rows[at + 1, lane]
                total[lane] += near + (c * rows[at + 2, lane] + d * rows[at + 3, lane])


@kernel
def _correlate(shocks: Any, factors: int, integral: Any) -> None:
    """Give the standard normals in `shocks` (factor, lane) the covariance `integral`, a packed lower triangle."""
    root = integral.copy()
    for row in range(factors):
        start = row * (row + 1) // 2
        for column in range(row + 1):
            above = column * (column + 1) // 2
            entry, pivot, diagonal = root[start + column], root[above + column], integral[start + row]
            for inner in range(column):
                left, right = root[start + inner], root[above + inner]
                for lane in range(TILE):
                    entry[lane] -= left[lane] * right[lane]
            if column < row:
                for lane in range(TILE):
                    entry[lane] = choose(pivot[lane] > 0, entry[lane] / pivot[lane], 0.0)
            else:  # A pivot that is only rounding marks a singular matrix.
                for lane in range(TILE):
                    entry[lane] = np.sqrt(choose(entry[lane] > 1e-13 * diagonal[lane], entry[lane], 0.0))
    for row in range(factors - 1, -1, -1):
        start, shock = row * (row + 1) // 2, shocks[row]
        for lane in range(TILE):
            shock[lane] *= f32(root[start + row, lane])
        for column in range(row):
            for lane in range(TILE):
                shock[lane] += f32(root[start + column, lane]) * shocks[column, lane]


@kernel
def _crossing_share(before: float, after: float, variance: float, seed: int, path: int, name: int, step: int) -> float:
    """How far into its step a Brownian bridge first reaches zero, given that it does. The odds are inverse Gaussian."""
    a, b, c, d = path_words(seed, path, CROSSING_TIME, name, step)
    before, after = max(before, 1e-12), max(abs(after), 1e-12)
    odds = before / after * inverse_gaussian(variance / (before * after), normal_pair(a, b)[0], uniform64(c, d))
    return float(odds / (1 + odds))


@kernel
def asset_paths(
    found: Any,
    shares: Any,
    noises: Any,
    integrals: Any,
    factors: int,
    loadings: Any,
    variances: Any,
    premiums: Any,
    own_volatility: Any,
    distances: Any,
    lengths: Any,
    watch: Any,
    slots: Any,
    seed: int,
    first_tile: int,
    first_name: int,
) -> int:
    """Simulate some tiles for the names from `first_name` on, and return the number of defaults.

    Each default fills a column of `found` (3, default) with its path (counted from the first tile), name and
    step, and, unless `shares` is empty, an entry there with the share of the step that had passed. A step s
    whose `slots[s]` is not negative puts the random part of the log assets in `noises` (slot, name, path).

    `integrals` (tile, step, entry, lane) holds F's integral over each step: no entries where F is the identity,
    its diagonal, or its lower triangle. `variances` and `premiums` (name, entry) weigh those entries, except
    that with no entries `variances` has the factors' variance per year. `distances` (step + 1, name) is
    ln(asset / barrier) without its random part.
    """
    names, entries = len(own_volatility), integrals.shape[2]
    noise, room = np.empty((names, TILE), np.float32), np.empty((names, TILE), np.float32)
    shocks = np.zeros((loadings.shape[1], TILE), np.float32)
    moments = np.zeros((variances.shape[1], TILE), np.float32)
    move, variance = np.empty(TILE, np.float32), np.empty(TILE, np.float32)
    normals, words = np.zeros(TILE, np.float32), np.empty(TILE, np.uint32)
    count = 0
    for index in range(integrals.shape[0]):
        tile = first_tile + index
        noise[:] = 0
        for name in range(names):
            # One uniform serves all of a name's bridges: what is left of it after a miss is uniform again.
            fill_words(words, seed, tile, CROSSING, first_name + name, 0)
            for lane in range(TILE):
                room[name, lane] = uniform32(words[lane])
        for step in range(len(lengths)):
            length, root_length = f32(lengths[step]), f32(math.sqrt(lengths[step]))
            for entry in range(entries):
                for lane in range(TILE):
                    moments[entry, lane] = choose(
                        abs(integrals[index, step, entry, lane]) > 1e-24, integrals[index, step, entry, lane], 0.0
                    )
            if not entries:
                moments[0] = length
            for factor in range(factors):
                fill_normals(normals, words, seed, tile, FACTOR_NOISE, factor, step)
                scaled = factor if entries else 0
                for lane in range(TILE):
                    deviation = np.sqrt(abs(moments[scaled, lane]))
                    shocks[factor, lane] = normals[lane] * choose(entries > factors, f32(1), deviation)
            if entries > factors:
                _correlate(shocks, factors, integrals[index, step])

            for name in range(names):
                own = own_volatility[name] * root_length
                if own > 0:
                    fill_normals(normals, words, seed, tile, OWN_NOISE, first_name + name, step)
                for lane in range(TILE):
                    move[lane], variance[lane] = own * normals[lane], own * own
                _combine(move, loadings, name, shocks)
                _combine(move, premiums, name, moments)
                _combine(variance, variances, name, moments)
                start, end = distances[step, name], distances[step + 1, name]
                bridged, watched, hits = watch[step] == THROUGHOUT, watch[step] != UNWATCHED, i32(0)
                for lane in range(TILE):
                    before = start + noise[name, lane]
                    noise[name, lane] += move[lane] - f32(0.5) * variance[lane]
                    after, left = end + noise[name, lane], room[name, lane]
                    chance = choose(bridged, _decay32(abs(f32(2) * before * after / variance[lane])), f32(0))
                    chance = choose(watched & (after <= 0), f32(1), chance)
                    room[name, lane] = choose(left <= chance, f32(-1), (left - chance) / (f32(1) - chance))
                    hits = i32(hits + i32(left <= chance))
                    move[lane] = before
                lane = 0
                while hits:
                    if room[name, lane] < 0:
                        room[name, lane] = np.inf
                        found[0, count], found[1, count], found[2, count] = index * TILE + lane, name, step
                        if len(shares):
                            after, path = end + noise[name, lane], tile * TILE + lane
                            shares[count] = _crossing_share(
                                move[lane], after, abs(variance[lane]), seed, path, first_name + name, step
                            )
                        count += 1
                        hits = i32(hits - 1)
                    lane += 1
                if slots[step] >= 0:
                    kept = noises[slots[step], name, index * TILE :]
                    for lane in range(TILE):
                        kept[lane] = noise[name, lane]
    return count
