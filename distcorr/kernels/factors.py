"""Stratified normal draws of a copula's common factors.

Paths are handled in tiles of 256. A draw that is spread over a tile takes its strata in the order
a k + b modulo the prime 257, with random a and b. Such orders are uniform on pairs, so the variance is that of a
fully shuffled Latin hypercube, but any stratum's path is found at once.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from distcorr.arrays import Array
from distcorr.kernels.jit import inline, kernel
from distcorr.kernels.maths import choose, f32, i32, normal_quantile32
from distcorr.kernels.random import philox, uniform32
from distcorr.kernels.tiles import TILE

STRATA = 257
REACH = 8.0  # A warp tabulates a function of a normal draw, evenly from -REACH to REACH.
_LEADING, _SPREAD, OWN, MATRIX = range(4)  # Streams.


@inline
def tile_order(seed: Any, batch: Any, tile: Any, variable: Any, stream: Any) -> tuple[Any, Any, Any]:
    """The step a, the start b, and the offset within each stratum, of one variable on one tile."""
    step, start, offset, _ = philox(seed, tile, variable, batch, stream)
    return 1 + np.int64(step >> 24), (np.int64(start) * STRATA) >> 32, uniform32(offset)


@inline
def stratum_normal(position: Any, strata: Any) -> Any:
    """The normal at a float32 position between 0 and `strata`."""
    above = strata - position
    return normal_quantile32(position / strata, choose(above > f32(1e-5), above, f32(1e-5)) / strata)


@inline
def warped(table: Any, normal: Any) -> Any:
    position = (min(max(normal, f32(-REACH)), f32(REACH - 1e-3)) + f32(REACH)) * f32((table.size - 1) / (2 * REACH))
    cell = np.uint32(i32(position))
    return table[cell] + (position - f32(cell)) * (table[cell + 1] - table[cell])


@kernel
def warp(table: Array, normals: Array) -> Array:
    """A tabulated function of each normal draw."""
    out = np.empty_like(normals)
    for index in range(normals.size):
        out[index] = warped(table, normals[index])
    return out


@kernel
def factor_normals(seed: int, batch: int, paths: int, bands: int, out: Array) -> None:
    """Fill (factor, path) float32 with independent normals. The rows are a whole number of tiles long.

    The paths are cut into `bands` runs of tiles. The first factor is stratified in ascending order along each
    band; the last one takes one slice of its law in each; the others are spread over every tile. So the first and
    last factors vary little within a tile.
    """
    factors, tiles = out.shape[0], out.shape[1] // TILE
    bands = min(bands, tiles)
    for band in range(bands):
        first, last = band * tiles // bands, (band + 1) * tiles // bands
        start, size = first * TILE, min(last * TILE, paths) - first * TILE
        row = out[0, start : last * TILE]
        for path in range(row.size):
            offset = philox(seed, start + path, 0, batch, _LEADING)[0]
            stratum = min(path, size - 1)
            below = (f32(i32(stratum)) + uniform32(offset)) / f32(size)
            above = (f32(i32(size - 1 - stratum)) + uniform32(offset ^ 0xFFFFFFFF)) / f32(size)
            row[path] = normal_quantile32(below, above)
        for factor in range(1, factors):
            before, width = (start, size) if factor == factors - 1 else (0, paths)
            low, high, scale = f32(before / paths), f32(1 - (before + width) / paths), f32(width / paths / STRATA)
            for tile in range(first, last):
                step, origin, shift = tile_order(seed, batch, tile, factor, _SPREAD)
                rest = max(f32(1) - shift, f32(2.0**-25))
                row = out[factor, tile * TILE : (tile + 1) * TILE]
                for path in range(TILE):
                    place = f32(np.uint32(np.uint32(step * path + origin) % np.uint32(STRATA)))
                    below, above = low + (place + shift) * scale, high + (f32(TILE) - place + rest) * scale
                    row[path] = normal_quantile32(below, above)
