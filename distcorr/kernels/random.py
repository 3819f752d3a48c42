"""Counter-based random numbers: any draw follows from the seed and four 32-bit counter words.

The last word names a stream, so that no two uses share draws. Copulas use streams 0 to 15.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from distcorr.kernels.jit import inline
from distcorr.kernels.maths import choose, f32, i32, log32, sincos32, u64
from distcorr.kernels.simd import convert, load, recast, store

_LOW = u64(0xFFFFFFFF)
_WORD_BITS = u64(32)
_GENERATORS = 4  # They run side by side, in the lanes of one vector.
RUN_COUNTERS = 2 * _GENERATORS
_LANES = np.arange(_GENERATORS, dtype=u64)


@inline
def _round(a: Any, b: Any, c: Any, d: Any, key: Any, number: int) -> tuple[Any, Any, Any, Any]:
    first, second = (a & _LOW) * u64(0xD2511F53), (c & _LOW) * u64(0xCD9E8D57)
    low_key, high_key = key + u64(number) * u64(0x9E3779B9), (key >> _WORD_BITS) + u64(number) * u64(0xBB67AE85)
    return (second >> _WORD_BITS) ^ b ^ low_key, second, (first >> _WORD_BITS) ^ d ^ high_key, first


@inline
def _rounds(key: Any, a: Any, b: Any, c: Any, d: Any) -> tuple[Any, Any, Any, Any]:
    for number in range(10):
        a, b, c, d = _round(a, b, c, d, key, number)
    return a & _LOW, b & _LOW, c & _LOW, d & _LOW


@inline
def philox(seed: Any, a: Any, b: Any, c: Any, d: Any) -> tuple[Any, Any, Any, Any]:
    """Philox4x32-10 (Salmon et al. 2011): four 32-bit words, held as uint64, for one counter.

    Only the low 32 bits of each counter word count.
    """
    return _rounds(u64(seed), u64(a), u64(b), u64(c), u64(d))


@inline
def _half_state(seed: Any, a: Any, b: Any, c: Any, d: Any) -> tuple[Any, Any]:
    """Two 64-bit words for each generator, from the counters whose first word runs from `a` on."""
    lanes = load(_LANES, 0, _GENERATORS)
    w, x, y, z = _rounds(u64(seed), lanes + a, lanes * 0 + b, lanes * 0 + c, lanes * 0 + d)
    return (w << 32) | x, (y << 32) | z


@inline
def fill_run(words: Any, count: int, seed: Any, a: Any, b: Any, c: Any, d: Any) -> None:
    """Put `count` random uint32 in `words`, a multiple of 8. It uses up `RUN_COUNTERS` counters from `a` on.

    Philox gives the whole state of four SFC64 generators (Doty-Humphrey), whose words cost a quarter as much.
    """
    x, y = _half_state(seed, a, b, c, d)
    z, steps = _half_state(seed, a + _GENERATORS, b, c, d)
    for at in range(0, count, 2 * _GENERATORS):
        drawn = x + steps + y
        x, y, z, steps = y ^ (y >> 11), z + (z << 3), ((z << 24) | (z >> 40)) + drawn, steps + 1
        store(words, at, recast(drawn, np.uint32))


@inline
def uniform32(word: Any) -> Any:
    """A float32 in (0, 1] from a word's top 31 bits, or a vector from a vector. The smallest is 2^-32."""
    return convert(convert(word >> 1, i32), f32) * f32(2.0**-31) + f32(2.0**-32)


@inline
def uniform64(high: Any, low: Any) -> Any:
    """A float64 in (0, 1) from 52 bits of two words."""
    return (np.int64((u64(high) << u64(20)) | (u64(low) >> u64(12))) + 0.5) * 2.0**-52


@inline
def normal_pair(first: Any, second: Any) -> tuple[Any, Any]:
    """Two independent float32 normals from two words, by Box and Muller. The tails end at 6.66."""
    radius = np.sqrt(abs(f32(2) * log32(uniform32(first))))
    sine, cosine = sincos32(f32(i32(second)) * f32(math.pi * 2.0**-32))
    return radius * sine, choose(first & 1, radius, -radius) * cosine
