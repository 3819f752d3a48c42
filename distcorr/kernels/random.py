"""Counter-based random numbers: any draw follows from the seed and four 32-bit counter words.

The last word names a stream, so that no two uses share draws. Copulas use streams 0 to 15.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from distcorr.kernels.jit import inline
from distcorr.kernels.maths import choose, f32, i32, log32, sincos32

u64 = np.uint64
_LOW = u64(0xFFFFFFFF)
_HALF = u64(32)


@inline
def _round(a: Any, b: Any, c: Any, d: Any, seed: Any, number: int) -> tuple[Any, Any, Any, Any]:
    first, second = (a & _LOW) * u64(0xD2511F53), (c & _LOW) * u64(0xCD9E8D57)
    low_key, high_key = seed + u64(number) * u64(0x9E3779B9), (seed >> _HALF) + u64(number) * u64(0xBB67AE85)
    return (second >> _HALF) ^ b ^ low_key, second, (first >> _HALF) ^ d ^ high_key, first


@inline
def philox(seed: Any, a: Any, b: Any, c: Any, d: Any) -> tuple[Any, Any, Any, Any]:
    """Philox4x32-10 (Salmon et al. 2011): four 32-bit words, held as uint64, for one counter.

    Only the low 32 bits of each counter word count.
    """
    key = u64(seed)
    w, x, y, z = u64(a), u64(b), u64(c), u64(d)
    for number in range(10):
        w, x, y, z = _round(w, x, y, z, key, number)
    return w & _LOW, x & _LOW, y & _LOW, z & _LOW


@inline
def uniform32(word: Any) -> Any:
    """A float32 in (0, 1] from a word's top 31 bits. The smallest is 2^-32."""
    return (f32(i32(word >> 1)) + f32(0.5)) * f32(2.0**-31)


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
