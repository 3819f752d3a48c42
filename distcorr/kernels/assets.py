"""Log assets step by step, given the factors' integrals, and the defaults that they cause."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from distcorr.kernels.bridge import crosses, crossing_share, may_cross
from distcorr.kernels.jit import inline, kernel
from distcorr.kernels.maths import choose, f32, u64
from distcorr.kernels.simd import MASK_LANES, SUM_LANES, aligned, below, load, lowest_bit, maximum, store
from distcorr.kernels.tiles import (
    FACTOR_NOISE,
    NORMAL_WORDS,
    OWN_NOISE,
    TILE,
    fill_normals,
    fill_words,
    lanes,
    normals_of,
)

#: Weights come in groups of this many columns, padded with zeros.
GROUP = 4
#: How a step looks for defaults.
UNWATCHED, AT_END, THROUGHOUT = range(3)
_COIN_WORDS = TILE // 2  # Each holds the coins of two bridges.
_MASKS = TILE // MASK_LANES  # Integers whose bits say something of each path in a tile.
_LEAST_POSITIVE = np.finfo(np.float32).tiny


@inline
def _group(weights: Any, name: int, at: int) -> tuple[Any, Any, Any, Any]:
    return weights[name, at], weights[name, at + 1], weights[name, at + 2], weights[name, at + 3]


@inline
def _weighed(group: Any, rows: Any, at: int, used: int, total: Any) -> Any:
    """A vector `total`, plus a group of weights times `rows` (row, lane) from the offset `at` on. `used` rows count."""
    total = total + load(rows, at, SUM_LANES) * group[0] + load(rows, TILE + at, SUM_LANES) * group[1]
    total = total + load(rows, 2 * TILE + at, SUM_LANES) * group[2]
    return total + load(rows, 3 * TILE + at, SUM_LANES) * group[3] if used >= GROUP else total


@inline
def _combine(total: Any, weights: Any, name: int, rows: Any, first: int) -> None:
    """Add a name's weights, from the column `first` on, times `rows` (row, lane) to `total`."""
    for at in range(first, weights.shape[1], GROUP):
        group = _group(weights, name, at)
        if (group[0] != 0) | (group[1] != 0) | (group[2] != 0) | (group[3] != 0):
            for lane in range(0, TILE, SUM_LANES):
                store(total, lane, _weighed(group, rows, at * TILE + lane, GROUP, load(total, lane, SUM_LANES)))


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
def _factor_step(
    shocks: Any, moments: Any, words: Any, integral: Any, factors: int, length: float, seed: int, tile: int, step: int
) -> None:
    """Put one step's `integral` (entry, lane) in `moments` as float32, and draw `shocks` with that covariance."""
    entries = len(integral)
    for entry in range(entries):
        for lane in range(TILE):  # Denormal numbers would slow every name's step.
            moments[entry, lane] = choose(abs(integral[entry, lane]) > 1e-24, integral[entry, lane], 0.0)
    if not entries:
        moments[0] = length
    for factor in range(factors):
        fill_normals(shocks[factor], words, seed, tile, FACTOR_NOISE, factor, step)
        if entries <= factors:
            shock, moment = shocks[factor], moments[factor if entries else 0]
            for lane in range(TILE):
                shock[lane] *= np.sqrt(abs(moment[lane]))
    if entries > factors:
        _correlate(shocks, factors, integral)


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
    noise, alive = lanes(names, np.float32), np.empty((names, _MASKS), np.int64)
    shocks, moments = lanes(loadings.shape[1], np.float32), lanes(variances.shape[1], np.float32)
    scratch, words = lanes(4, np.float32), aligned(NORMAL_WORDS + _COIN_WORDS, np.uint32)
    normals, before, move, variance = scratch[0], scratch[1], scratch[2], scratch[3]
    coins, suspects = words[NORMAL_WORDS:].view(np.uint16), np.empty(_MASKS, np.int64)
    # The first group of weights is applied in the main loop. Any others go through `move` and `variance`.
    wide = max(loadings.shape[1], variances.shape[1]) > GROUP or premiums.shape[1] > 0
    count, zero = 0, load(move, 0, SUM_LANES)
    for index in range(integrals.shape[0]):
        tile = first_tile + index
        noise[:], alive[:] = 0, -1
        for step in range(len(lengths)):
            root_length, bridged = f32(math.sqrt(lengths[step])), watch[step] == THROUGHOUT
            drawn = NORMAL_WORDS + (_COIN_WORDS if bridged else 0)
            _factor_step(shocks, moments, words, integrals[index, step], factors, lengths[step], seed, tile, step)
            for name in range(names):
                own = own_volatility[name] * root_length
                if own > 0 or bridged:
                    fill_words(words, drawn, seed, tile, OWN_NOISE, first_name + name, step)
                if own > 0:
                    normals_of(normals, words)
                if wide:
                    for lane in range(TILE):
                        move[lane], variance[lane] = 0, 0
                    _combine(move, loadings, name, shocks, GROUP)
                    _combine(move, premiums, name, moments, 0)
                    _combine(variance, variances, name, moments, GROUP)
                on_shocks, on_moments = _group(loadings, name, 0), _group(variances, name, 0)
                start, end = distances[step, name], distances[step + 1, name]
                # Move every path, and flag the live ones that may have defaulted. Then look at those one by one.
                for part in range(_MASKS):
                    near = 0
                    for bit in range(0, MASK_LANES, SUM_LANES):
                        lane = part * MASK_LANES + bit
                        spread = _weighed(on_moments, moments, lane, entries, zero + own * own)
                        was = load(noise, name * TILE + lane, SUM_LANES)
                        change = _weighed(on_shocks, shocks, lane, factors, load(normals, lane, SUM_LANES) * own)
                        if wide:
                            spread = spread + load(variance, lane, SUM_LANES)
                            change = change + load(move, lane, SUM_LANES)
                        now = was + (change - spread * 0.5)
                        store(noise, name * TILE + lane, now)
                        if bridged:
                            spread = maximum(spread, 1e-30)
                            store(before, lane, was + start)
                            store(variance, lane, spread)
                            near |= may_cross(was + start, now + end, spread, load(coins, lane, SUM_LANES)) << bit
                        else:
                            near |= below(now + end, _LEAST_POSITIVE) << bit
                    suspects[part] = near & alive[name, part]
                for part in range(_MASKS if watch[step] != UNWATCHED else 0):
                    left = suspects[part]
                    while left:
                        bit, left = lowest_bit(left), left & (left - 1)
                        hit = u64(part * MASK_LANES + bit)
                        bridge = before[hit], end + noise[name, hit], variance[hit]
                        where: Any = seed, tile * TILE + np.int64(hit), first_name + name, step
                        if bridged and not crosses(*bridge, coins[hit], *where):
                            continue
                        alive[name, part] ^= 1 << bit
                        found[0, count], found[1, count], found[2, count] = index * TILE + np.int64(hit), name, step
                        if len(shares):
                            shares[count] = crossing_share(*bridge, *where)
                        count += 1
                if slots[step] >= 0:
                    first = index * TILE - skipped
                    for path in range(max(first, 0), min(first + TILE, noises.shape[2])):
                        noises[slots[step], name, u64(path)] = noise[name, u64(path - first)]
    return count
