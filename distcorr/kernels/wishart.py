"""Exact noncentral Wishart steps for any real degrees of freedom from n - 1 up (Ahdida and Alfonsi 2013).

The matrix is held as a root R, with F = R R', so it stays positive semidefinite even where it is singular.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from distcorr.kernels.cir import noncentral_part
from distcorr.kernels.jit import inline, kernel
from distcorr.kernels.maths import choose
from distcorr.kernels.tiles import ARRIVAL, MOVE, TILE, fill_exponentials, fill_gammas, fill_normals, lanes


@kernel
def _rotate(root: Any, row: int, keep: int, clear: int, cosine: Any, sine: Any) -> None:
    """Turn two columns of `root` (row, column, lane) so that `row` has 0 in the column `clear`. R R' stays."""
    for lane in range(TILE):
        a, b = root[row, keep, lane], root[row, clear, lane]
        length = np.sqrt(a * a + b * b)
        inverse = choose(length > 1e-140, 1 / length, 0.0)
        cosine[lane], sine[lane] = choose(length > 1e-140, a * inverse, 1.0), b * inverse
    for each in range(root.shape[0]):
        kept, cleared = root[each, keep], root[each, clear]
        for lane in range(TILE):
            a, b = kept[lane], cleared[lane]
            kept[lane] = cosine[lane] * a + sine[lane] * b
            cleared[lane] = cosine[lane] * b - sine[lane] * a


@kernel
def _multiply(out: Any, offset: int, matrix: Any, root: Any) -> None:
    """Put `matrix` times the first n columns of `root` into the n columns of `out` from `offset` on."""
    size = len(matrix)
    for row in range(size):
        for column in range(size):
            total = out[row, offset + column]
            total[:] = 0.0
            for inner in range(size):
                weight, source = matrix[row, inner], root[inner, column]
                if weight != 0:
                    for lane in range(TILE):
                        total[lane] += weight * source[lane]


@kernel
def _square(out: Any, root: Any) -> None:
    """Put the lower triangle of R R', row by row, into `out` (entry, lane)."""
    for row in range(len(root)):
        for other in range(row + 1):
            total = out[row * (row + 1) // 2 + other]
            total[:] = 0.0
            for column in range(len(root)):
                left, right = root[row, column], root[other, column]
                for lane in range(TILE):
                    total[lane] += left[lane] * right[lane]


@inline
def _add(total: Any, weight: Any, matrix: Any) -> None:
    for entry in range(len(total)):
        for lane in range(TILE):
            total[entry, lane] += weight * matrix[entry, lane]


@kernel
def _diffuse(root: Any, scales: Any, beta: float, seed: int, tile: int, substep: int) -> None:
    """Add independent noise of variance `scales` to each row of `root` (n, n or more, lane), leaving n columns.

    Once the last column is empty in all other rows, a row's first n - 1 entries take normal steps, and the
    square of its last one is a noncentral chi-square with beta - (n - 1) degrees of freedom.
    """
    size = len(scales)
    last, spare = size - 1, beta - (size - 1)
    cosine, sine = np.empty(TILE), np.empty(TILE)
    draws = lanes(3, np.float32)
    first, second, wait = draws[0], draws[1], draws[2]
    words = np.empty(TILE, np.uint32)
    for row in range(size):
        for column in range(row + 1, root.shape[1]):
            _rotate(root, row, row, column, cosine, sine)
    for turn in range(size):
        # Each turn takes the next row up as the last of a lower triangle, in which it had stood first.
        row = (last + turn) % size
        if turn:
            for place in range(last):
                _rotate(root, (row + 1 + place) % size, place, place + 1, cosine, sine)
        scale = scales[row]
        deviation = np.sqrt(scale)
        for column in range(last):
            fill_normals(first, words, seed, tile, MOVE, row * (size + 1) + column, substep)
            entry = root[row, column]
            for lane in range(TILE):
                entry[lane] += deviation * first[lane]
        fill_gammas(sine, first, second, words, spare / 2, seed, tile, row, substep)
        fill_normals(first, words, seed, tile, MOVE, row * (size + 1) + last, substep)
        fill_normals(second, words, seed, tile, MOVE, row * (size + 1) + size, substep)
        fill_exponentials(wait, words, seed, tile, ARRIVAL, row, substep)
        entry = root[row, last]
        for lane in range(TILE):
            part = noncentral_part(entry[lane] * entry[lane], scale, wait[lane], first[lane], second[lane])[0]
            entry[lane] = np.sqrt(part + scale * spare * sine[lane])


@kernel
def wishart_paths(
    values: Any,
    integrals: Any,
    initial: Any,
    beta: float,
    carry: Any,
    scales: Any,
    axes: Any,
    lengths: Any,
    kinds: Any,
    ends: Any,
    seed: int,
    first_tile: int,
) -> None:
    """Fill `values` and `integrals` (tile, step, entry, lane) with lower triangles of F after each step and over it.

    `initial` is (lag, n, n) roots, the latest first. Step s takes `ends[s] - ends[s - 1]` substeps of the kind
    `kinds[s]`. A kind has a length, the eigenvalues `scales` and eigenvectors `axes` of its innovation, and
    `carry` (lag, n, n), the autoregressive matrices followed by the turn onto those axes. Integrals are trapezoids.
    """
    lags, size = initial.shape[:2]
    roots, work = np.empty((lags, size, size, TILE)), np.empty((size, lags * size, TILE))
    for index in range(values.shape[0]):
        for lag, row, column in np.ndindex(lags, size, size):
            roots[lag, row, column] = initial[lag, row, column]
        latest = 0
        for step in range(len(ends)):
            kind, matrix, total = kinds[step], values[index, step], integrals[index, step]
            total[:] = 0.0
            _square(matrix, roots[latest])
            for substep in range(ends[step - 1] if step else 0, ends[step]):
                _add(total, lengths[kind] / 2, matrix)
                for lag in range(lags):
                    _multiply(work, lag * size, carry[kind, lag], roots[(latest + lag) % lags])
                _diffuse(work, scales[kind], beta, seed, first_tile + index, substep)
                latest = (latest + lags - 1) % lags
                _multiply(roots[latest], 0, axes[kind], work)
                _square(matrix, roots[latest])
                _add(total, lengths[kind] / 2, matrix)
