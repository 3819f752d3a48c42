"""Defaults under a copula, as a list of (path, name, date, latent).

`thresholds` is (name, date) float32, ascending, padded with infinity to a multiple of `DATE_LANES`. A name is in
default once its threshold is above its latent variable. The lists have room for every name on every path, and one
tile more.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from distcorr.arrays import Array
from distcorr.kernels.factors import MATRIX, OWN, STRATA, stratum_normal, tile_order, warped
from distcorr.kernels.jit import inline, kernel
from distcorr.kernels.maths import f32, u64
from distcorr.kernels.simd import (
    MASK_LANES,
    SUM_LANES,
    aligned,
    below,
    count_bits,
    load,
    lowest_bit,
    maximum,
    minimum,
    smallest,
    store,
)
from distcorr.kernels.tiles import TILE, fill_normals

DATE_LANES = 32
ROWS = 4  # A matrix root is multiplied this many names at a time.
_PENDING = 1024  # Candidates for default that are settled together.


@inline
def _set_dates(thresholds: Any, names: Any, latents: Any, dates: Any) -> None:
    """Count each name's thresholds that are below its latent variable."""
    width = thresholds.shape[1]
    dates[:] = 0
    for start in range(0, width, DATE_LANES):
        for at in range(dates.size):
            dates[at] += count_bits(below(load(thresholds, names[at] * width + start, DATE_LANES), latents[at]))


@inline
def _settle(
    thresholds: Any, dates: Any, own_warp: Any, pending: Any, events: Any, latents: Any, first: Any, end: Any
) -> Any:
    """Give the candidates from `first` to `end` their latents and dates, drop the survivors, and return the new end.

    `pending` holds each one's position among the strata, common part, and size of own noise.
    """
    noise, common, size, latent = pending[0], pending[1], pending[2], latents[first:end]
    for at in range(latent.size):
        noise[at] = stratum_normal(noise[at], f32(STRATA))
    if own_warp.size:
        for at in range(latent.size):
            noise[at] = warped(own_warp, noise[at])
    for at in range(latent.size):
        latent[at] = common[at] + size[at] * noise[at]
    date = events[2, first:end]
    _set_dates(thresholds, events[1, first:end], latent, date)
    for at in range(date.size - 1, -1, -1):
        if date[u64(at)] >= dates:
            end -= 1
            for row in range(3):
                events[row, u64(first + at)] = events[row, u64(end)]
            latents[u64(first + at)] = latents[u64(end)]
    return end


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
    names, rank = loadings.shape
    event_path, event_name = events[0], events[1]
    # The tile's own copies are aligned. Paths that do not exist have a scale of NaN, which fails every comparison.
    shared, common = aligned(rank * TILE, f32), aligned(TILE + 1, f32)
    scales, sharpness = aligned(TILE + 1, f32), aligned(TILE, f32)
    pending = np.empty((3, _PENDING + TILE), f32)
    steps, origins, offsets = np.empty(names, np.int64), np.empty(names, np.int64), np.empty(names, f32)
    infinite = load(common, 0, MASK_LANES) + np.inf
    first = count = 0
    for start in range(0, paths, TILE):
        for lane in range(0, TILE, MASK_LANES):
            store(scales, lane, maximum(load(scale, start + lane, MASK_LANES), 1e-12))
            for factor in range(rank):
                store(shared, factor * TILE + lane, load(factors, factor * factors.shape[1] + start + lane, MASK_LANES))
        scales[min(paths - start, TILE) :] = np.nan
        for lane in range(TILE):
            sharpness[lane] = f32(1) / scales[lane]
        for name in range(names):
            steps[name], origins[name], offsets[name] = tile_order(seed, batch, start // TILE, name, OWN)
        for name in range(names):
            last, own, lowest = thresholds[name, dates - 1], residual[name], infinite
            for lane in range(0, TILE, MASK_LANES):
                part = load(shared, lane, MASK_LANES) * loadings[name, 0]
                for factor in range(1, rank):
                    part = part + load(shared, factor * TILE + lane, MASK_LANES) * loadings[name, factor]
                store(common, lane, part)
                lowest = minimum((part - last) * load(sharpness, lane, MASK_LANES), lowest)
            top = -smallest(lowest) / max(own, f32(1e-12))  # No path defaults with own noise above this.
            step, origin, stratum = u64(steps[name]), u64(origins[name]), 0
            path = origin
            while edges[u64(stratum)] < top:
                # Hits are gathered as bits first: stores at addresses that depend on a test would stall the loop.
                base, hits = stratum, 0
                while stratum < base + 64 and edges[u64(stratum)] < top:
                    hits |= int(common[path] + own * scales[path] * edges[u64(stratum)] < last) << (stratum - base)
                    stratum, path = stratum + 1, min(path + step, path + step - u64(STRATA))
                while hits:
                    hit = base + lowest_bit(hits)
                    where, at = np.uint32(np.uint32(origin + step * u64(hit)) % np.uint32(STRATA)), u64(count - first)
                    event_path[u64(count)], event_name[u64(count)] = start + where, name
                    pending[0, at], pending[1, at] = f32(hit) + offsets[name], common[where]
                    pending[2, at] = own * scales[where]
                    count, hits = count + 1, hits & (hits - 1)
            if count - first >= _PENDING or (name == names - 1 and start + TILE >= paths):
                first = count = _settle(thresholds, dates, own_warp, pending, events, latents, first, count)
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
    `ROWS` names uses, which halves the work for a triangular root. The rest of Z serves two runs of 64 paths, the
    second with its sign changed, which halves the work again. Returns the number of defaults.
    """
    names, rank = thresholds.shape[0], root.shape[1]
    event_path, event_name, event_date = events[0], events[1], events[2]
    words, normals = aligned(TILE, np.uint32), aligned(rank * MASK_LANES, f32)
    rest, latent, excess = aligned(ROWS * MASK_LANES, f32), aligned(MASK_LANES, f32), aligned(MASK_LANES, f32)
    along = np.zeros(len(root), f32)
    for row in range(len(root)):
        for column in range(rank):
            along[row] += root[row, column] * direction[column]
    count = 0
    for pair in range(0, paths, 2 * MASK_LANES):
        for group in range(rank * MASK_LANES // TILE):
            fill_normals(normals[group * TILE :], words, seed, pair // MASK_LANES, MATRIX, group, batch)
        drawn = load(normals, 0, MASK_LANES) * -direction[0]  # Z's own component along the direction, to be taken off.
        for column in range(1, rank):
            drawn = drawn - load(normals, column * MASK_LANES, MASK_LANES) * direction[column]
        store(excess, 0, drawn)
        first = count
        for row in range(0, names, ROWS):
            for lane in range(0, MASK_LANES, SUM_LANES):
                z = load(excess, lane, SUM_LANES)
                a, b, c, d = z * along[row], z * along[row + 1], z * along[row + 2], z * along[row + 3]
                for column in range(widths[row // ROWS]):
                    z = load(normals, column * MASK_LANES + lane, SUM_LANES)
                    a, b = a + z * root[u64(row), u64(column)], b + z * root[u64(row + 1), u64(column)]
                    c, d = c + z * root[u64(row + 2), u64(column)], d + z * root[u64(row + 3), u64(column)]
                store(rest, lane, a)
                store(rest, lane + MASK_LANES, b)
                store(rest, lane + 2 * MASK_LANES, c)
                store(rest, lane + 3 * MASK_LANES, d)
            for start in range(pair, min(pair + 2 * MASK_LANES, paths), MASK_LANES):
                sign = f32(1 if start == pair else -1)
                live = -1 if paths - start >= MASK_LANES else (1 << (paths - start)) - 1
                for name in range(row, min(row + ROWS, names)):
                    own = load(rest, (name - row) * MASK_LANES, MASK_LANES) * sign
                    whole = (own + load(leading, start, MASK_LANES) * along[name]) * load(scale, start, MASK_LANES)
                    store(latent, 0, whole)
                    hits = live & below(whole, thresholds[name, dates - 1])
                    at, count = count, count + count_bits(hits)
                    while True:  # A few are written whether or not there are so many, which the processor can foresee.
                        for _ in range(4):
                            path = lowest_bit(hits) & (MASK_LANES - 1)
                            event_path[u64(at)], event_name[u64(at)] = start + path, name
                            latents[u64(at)] = latent[u64(path)]
                            at, hits = at + 1, hits & (hits - 1)
                        if not hits:
                            break
        _set_dates(thresholds, event_name[first:count], latents[first:count], event_date[first:count])
    return count
