"""Log assets step by step, given the factors' integrals, and the defaults that they cause."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy.special import exprel

from distcorr.kernels.bits import bits_of_float32, float32_of_bits
from distcorr.kernels.jit import inline, kernel
from distcorr.kernels.maths import choose, f32, i32
from distcorr.kernels.random import normal_pair, uniform32, uniform64
from distcorr.kernels.simd import SUM_LANES, below, load, lowest_bit, maximum, store
from distcorr.kernels.tiles import (
    CROSSING,
    CROSSING_TIME,
    FACTOR_NOISE,
    OWN_NOISE,
    TILE,
    fill_normals,
    fill_words,
    inverse_gaussian,
    lanes,
    path_words,
)

#: Weights come in groups of this many columns, padded with zeros.
GROUP = 4
#: How a step looks for defaults.
UNWATCHED, AT_END, THROUGHOUT = range(3)
_SPENT = np.finfo(np.float32).tiny  # Only 0 and less are below it.
_RUN = 8  # Lanes that take or skip the bridge together.
_FAR = 15.0  # Beyond this depth, less any room, the chance of crossing is under 1e-12.
# The coefficients of (2^r - 1) / r, for r within 1/2 of zero.
_TWO = tuple(
    np.polynomial.Chebyshev.interpolate(lambda r: math.log(2) * exprel(math.log(2) * r), 4, domain=[-0.5, 0.5])
    .convert(kind=np.polynomial.Polynomial)
    .coef.astype(np.float32)
)


@inline
def _crossing_chance(depth: Any) -> Any:
    """exp(-2 depth) for a float32 from 0 up, to six digits. It is exactly 1 at 0, and stops falling at 2^-80."""
    x = depth * f32(-2 / math.log(2))
    x = choose(x > f32(-80), x, f32(-80))
    power = np.rint(x)
    r = x - power
    series = f32(1) + r * (_TWO[0] + r * (_TWO[1] + r * (_TWO[2] + r * (_TWO[3] + r * _TWO[4]))))
    return float32_of_bits(i32(bits_of_float32(series) + i32(i32(power) << 23)))


@inline
def _group(weights: Any, name: int, at: int) -> tuple[Any, Any, Any, Any]:
    return weights[name, at], weights[name, at + 1], weights[name, at + 2], weights[name, at + 3]


@inline
def _weigh(group: Any, rows: Any, at: int, lane: int, total: Any) -> Any:
    total += group[0] * rows[at, lane]
    total += group[1] * rows[at + 1, lane]
    total += group[2] * rows[at + 2, lane]
    return total + group[3] * rows[at + 3, lane]


@inline
def _weighed(group: Any, rows: Any, lane: int, used: int, total: Any) -> Any:
    """`_weigh` on the first rows, of which `used` hold anything, for a vector of lanes."""
    total = total + load(rows, lane, SUM_LANES) * group[0] + load(rows, TILE + lane, SUM_LANES) * group[1]
    total = total + load(rows, 2 * TILE + lane, SUM_LANES) * group[2]
    return total + load(rows, 3 * TILE + lane, SUM_LANES) * group[3] if used >= GROUP else total


@inline
def _combine(total: Any, weights: Any, name: int, rows: Any, first: int) -> None:
    """Add a name's weights, from the column `first` on, times `rows` (row, lane) to `total`."""
    for at in range(first, weights.shape[1], GROUP):
        group = _group(weights, name, at)
        if (group[0] != 0) | (group[1] != 0) | (group[2] != 0) | (group[3] != 0):
            for lane in range(TILE):
                total[lane] = _weigh(group, rows, at, lane, total[lane])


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


@inline
def _bridge(depth: Any, room: Any, name: int, near: Any, packed: Any) -> Any:
    """Take each path's chance of crossing off its room. Only runs with a live path near the barrier need that.

    Their first lanes go in `near`, and their number is returned. `packed` is scratch.
    """
    runs = 0
    for lane in range(0, TILE, _RUN):
        near[np.uint64(runs)] = lane
        runs += below(load(depth, lane, _RUN) + load(room, name * TILE + lane, _RUN), _FAR) != 0
    for run in range(runs):
        store(packed, run * _RUN, load(depth, near[run], _RUN))
    for lane in range(0, runs * _RUN, 4 * _RUN):
        for at in range(4 * _RUN):
            packed[np.uint64(lane + at)] = _crossing_chance(abs(packed[np.uint64(lane + at)]))
    for run in range(runs):
        chance, at = load(packed, run * _RUN, _RUN), name * TILE + near[run]
        store(room, at, (load(room, at, _RUN) - chance) / maximum(chance * -1 + 1, 1e-30))
    return runs


@inline
def _list_hits(room: Any, name: int, lane: Any, found: Any, count: Any) -> Any:
    """List the lanes of a run whose room is spent, and mark them as gone."""
    hits = below(load(room, name * TILE + lane, _RUN), _SPENT)
    while hits:
        hit, hits = lane + lowest_bit(hits), hits & (hits - 1)
        room[name, hit], found[0, count] = np.inf, hit
        count += 1
    return count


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
    skipped: int,
    first_name: int,
) -> int:
    """Simulate some tiles for the names from `first_name` on, and return the number of defaults.

    Each default fills a column of `found` (3, default) with its path (counted from the first tile), name and
    step, and, unless `shares` is empty, an entry there with the share of the step that had passed. A step s
    whose `slots[s]` is not negative puts the random part of the log assets in `noises` (slot, name, path),
    which leaves out the first `skipped` paths.

    `integrals` (tile, step, entry, lane) holds F's integral over each step: no entries where F is the identity,
    its diagonal, or its lower triangle. `variances` and `premiums` (name, entry) weigh those entries, except
    that with no entries `variances` has the factors' variance per year. `distances` (step + 1, name) is
    ln(asset / barrier) without its random part.
    """
    names, entries = len(own_volatility), integrals.shape[2]
    noise, room = lanes(names, np.float32), lanes(names, np.float32)
    shocks, moments = lanes(loadings.shape[1], np.float32), lanes(variances.shape[1], np.float32)
    scratch, words = lanes(4, np.float32), lanes(1, np.uint32)[0]
    normals, depth, move, variance = scratch[0], scratch[1], scratch[2], scratch[3]
    near, packed = np.empty(TILE // _RUN + 1, np.int64), lanes(1, np.float32)[0]
    # The first group of weights is applied in the main loop. Any others go through `move` and `variance`.
    wide = max(loadings.shape[1], variances.shape[1]) > GROUP or premiums.shape[1] > 0
    count, zero = 0, load(move, 0, SUM_LANES)
    for index in range(integrals.shape[0]):
        tile = first_tile + index
        noise[:] = 0
        # One uniform serves all of a name's bridges: what is left of it after a miss is uniform again.
        # It is 0 or less at default, and infinite afterwards.
        for name in range(names):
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
                if wide:
                    for lane in range(TILE):
                        move[lane], variance[lane] = 0, 0
                    _combine(move, loadings, name, shocks, GROUP)
                    _combine(move, premiums, name, moments, 0)
                    _combine(variance, variances, name, moments, GROUP)
                on_shocks, on_moments = _group(loadings, name, 0), _group(variances, name, 0)
                start, end = distances[step, name], distances[step + 1, name]
                for lane in range(0, TILE, SUM_LANES):
                    spread = _weighed(on_moments, moments, lane, entries, zero + own * own)
                    was = load(noise, name * TILE + lane, SUM_LANES)
                    change = _weighed(on_shocks, shocks, lane, factors, load(normals, lane, SUM_LANES) * own)
                    if wide:
                        spread, change = spread + load(variance, lane, SUM_LANES), change + load(move, lane, SUM_LANES)
                    now = was + (change - spread * 0.5)
                    store(noise, name * TILE + lane, now)
                    if len(shares):
                        store(normals, lane, was)  # The spent normal's place keeps the start.
                    store(depth, lane, (was + start) * maximum(now + end, 0) / maximum(spread, 1e-30))
                found_before = count
                if watch[step] == THROUGHOUT:
                    runs = _bridge(depth, room, name, near, packed)
                    for run in range(runs):
                        count = _list_hits(room, name, near[run], found, count)
                elif watch[step] == AT_END:
                    for lane in range(TILE):
                        room[name, lane] -= choose(end + noise[name, lane] <= 0, f32(2), f32(0))
                    for lane in range(0, TILE, _RUN):
                        count = _list_hits(room, name, lane, found, count)
                for at in range(found_before, count):
                    hit = found[0, at]
                    found[0, at], found[1, at], found[2, at] = index * TILE + hit, name, step
                    if len(shares):
                        width = abs(_weigh(on_moments, moments, 0, hit, own * own + variance[hit]))
                        bridge, which = (start + normals[hit], end + noise[name, hit], width), tile * TILE + hit
                        shares[at] = _crossing_share(*bridge, seed, which, first_name + name, step)
                if slots[step] >= 0:
                    first = index * TILE - skipped
                    for path in range(max(first, 0), min(first + TILE, noises.shape[2])):
                        noises[slots[step], name, np.uint64(path)] = noise[name, np.uint64(path - first)]
    return count
