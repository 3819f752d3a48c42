"""Defaults under a copula, as a list of (path, name, date, latent).

`thresholds` is (name, date) float32, ascending, padded with infinity to a multiple of `DATE_LANES`. A name is in
default once its threshold is above its latent variable. The lists have room for every name on every path, and one
tile more.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from distcorr.arrays import Array
from distcorr.kernels.factors import MATRIX, OWN, STRATA, TILE, stratum_normal, tile_order, warped
from distcorr.kernels.jit import inline, kernel
from distcorr.kernels.maths import f32
from distcorr.kernels.random import normal_pair, philox
from distcorr.kernels.simd import below, count_bits, largest, load, lowest_bit, maximum, store

DATE_LANES = 32
ROWS = 4  # A matrix root is multiplied this many names at a time.
_COLUMNS = 64
_PENDING = 1024
u64 = np.uint64  # Unsigned indices spare Numba's test for negative ones.


@inline
def _first_date(thresholds: Any, name: Any, latent: Any) -> Any:
    width = thresholds.shape[1]
    passed = count_bits(below(load(thresholds, name * width, DATE_LANES), latent))
    for start in range(DATE_LANES, width, DATE_LANES):
        passed += count_bits(below(load(thresholds, name * width + start, DATE_LANES), latent))
    return passed


@kernel
def factor_defaults(
    seed: int,
    batch: int,
    paths: int,
    factors: Array,
    scale: Array,
    loadings: Array,
    residual: Array,
    thresholds: Array,
    dates: int,
    edges: Array,
    own_warp: Array,
    events: Array,
    latents: Array,
) -> int:
    """Defaults where latent = loadings[name] . factors[:, path] + residual[name] * scale[path] * own noise.

    A name's own noise takes each of a tile's strata once, and `edges` holds the strata's lower ends. Only the
    strata low enough for a default on some path of the tile are visited, so survivors cost almost nothing.
    `own_warp`, unless it is empty, turns normal noise into another law. Returns the number of defaults.
    """
    names, stride = loadings.shape[0], factors.shape[1]
    event_path, event_name, event_date = events[0], events[1], events[2]
    common, bound = np.zeros(TILE + 16, f32), np.full(TILE + 16, -np.inf, f32)
    sharpness, ceiling = np.empty(TILE, f32), np.empty(TILE, f32)
    noise, drift = np.empty(_PENDING + 2 * TILE, f32), np.empty(_PENDING + 2 * TILE, f32)
    steps, origins, offsets = np.empty(names, np.int64), np.empty(names, np.int64), np.empty(names, f32)
    count, pending = 0, 0
    path: Any
    for start in range(0, paths, TILE):
        for path in range(TILE):
            sharpness[path] = f32(1) / max(scale[start + path], f32(1e-12))
            ceiling[path] = 0 if start + path < paths else np.inf
        for name in range(names):
            steps[name], origins[name], offsets[name] = tile_order(seed, batch, start // TILE, name, OWN)
        for name in range(names):
            # The name defaults on the paths where its own noise is below `bound`.
            last, inverse = thresholds[name, dates - 1], f32(1) / max(residual[name], f32(1e-12))
            highest = load(bound, TILE, 16)
            for lane in range(0, TILE, 64):
                shared = load(factors, start + lane, 64) * loadings[name, 0]
                for factor in range(1, loadings.shape[1]):
                    shared = shared + load(factors, factor * stride + start + lane, 64) * loadings[name, factor]
                store(common, lane, shared)
                store(bound, lane, (shared - last) * load(sharpness, lane, 64) * -inverse - load(ceiling, lane, 64))
            for lane in range(0, TILE, 16):
                highest = maximum(load(bound, lane, 16), highest)
            top, step, path, position = largest(highest), steps[name], origins[name], offsets[name]
            stratum = 0
            while edges[u64(stratum)] < top:
                event_path[u64(count + pending)], event_name[u64(count + pending)] = start + path, name
                noise[u64(pending)], drift[u64(pending)] = f32(stratum) + position, common[u64(path)]
                pending += edges[u64(stratum)] < bound[u64(path)]
                stratum += 1
                path = np.int64(min(u64(path + step), u64(path + step - STRATA)))  # Modulo, without a branch.
            if pending < _PENDING and (name < names - 1 or start + TILE < paths):
                continue
            # Settle the candidates together, so that their quantiles are computed in full vectors.
            for index in range(pending):
                noise[index] = stratum_normal(noise[index], f32(STRATA))
            if own_warp.size:
                for index in range(pending):
                    noise[index] = warped(own_warp, noise[index])
            first = count
            for index in range(pending):
                where, who = event_path[u64(first + index)], event_name[u64(first + index)]
                drift[index] += residual[u64(who)] * scale[u64(where)] * noise[index]
            for index in range(pending):
                where, who = event_path[u64(first + index)], event_name[u64(first + index)]
                date = _first_date(thresholds, who, drift[index])
                event_path[u64(count)], event_name[u64(count)] = where, who
                event_date[u64(count)], latents[u64(count)] = date, drift[index]
                count += date < dates
            pending = 0
    return count


@kernel
def matrix_defaults(
    seed: int,
    batch: int,
    paths: int,
    leading: Array,
    scale: Array,
    root: Array,
    widths: Array,
    direction: Array,
    thresholds: Array,
    dates: int,
    events: Array,
    latents: Array,
) -> int:
    """Defaults where latent = scale[path] * root[name] . Z, and Z's component along `direction` is `leading[path]`.

    `root` is padded with zeros to multiples of `ROWS` both ways. `widths` gives the columns that each run of
    `ROWS` names uses, which halves the work for a triangular root. Returns the number of defaults.
    """
    names, rank = thresholds.shape[0], root.shape[1]
    event_path, event_name, event_date = events[0], events[1], events[2]
    size = rank * _COLUMNS
    quarter = size // 4
    words, normals = np.empty((4, quarter), np.uint32), np.empty((4, quarter), f32)
    block = np.zeros(ROWS * _COLUMNS, f32)
    count = 0
    for start in range(0, paths, _COLUMNS):
        for at in range(quarter):
            words[0, at], words[1, at], words[2, at], words[3, at] = philox(seed, at, start, batch, MATRIX)
        for at in range(quarter):
            normals[0, at], normals[1, at] = normal_pair(words[0, at], words[1, at])
            normals[2, at], normals[3, at] = normal_pair(words[2, at], words[3, at])
        gap = load(leading, start, _COLUMNS)
        for column in range(rank):
            gap = gap - load(normals, column * _COLUMNS, _COLUMNS) * direction[column]
        for column in range(rank):
            store(normals, column * _COLUMNS, load(normals, column * _COLUMNS, _COLUMNS) + gap * direction[column])
        live = -1 if paths - start >= _COLUMNS else (1 << (paths - start)) - 1
        first = count
        for row in range(0, names, ROWS):
            z = load(normals, 0, _COLUMNS)
            a, b, c, d = z * root[row, 0], z * root[row + 1, 0], z * root[row + 2, 0], z * root[row + 3, 0]
            for column in range(1, widths[row // ROWS]):
                z = load(normals, column * _COLUMNS, _COLUMNS)
                a, b = a + z * root[u64(row), u64(column)], b + z * root[u64(row + 1), u64(column)]
                c, d = c + z * root[u64(row + 2), u64(column)], d + z * root[u64(row + 3), u64(column)]
            z = load(scale, start, _COLUMNS)
            store(block, 0, a * z)
            store(block, _COLUMNS, b * z)
            store(block, 2 * _COLUMNS, c * z)
            store(block, 3 * _COLUMNS, d * z)
            for name in range(row, min(row + ROWS, names)):
                offset = (name - row) * _COLUMNS
                hits = live & below(load(block, offset, _COLUMNS), thresholds[name, dates - 1])
                while hits:
                    path = lowest_bit(hits)
                    event_path[u64(count)], event_name[u64(count)] = start + path, name
                    latents[u64(count)] = block[u64(offset + path)]
                    count += 1
                    hits &= hits - 1
        for index in range(first, count):
            event_date[u64(index)] = _first_date(thresholds, event_name[u64(index)], latents[u64(index)])
    return count
