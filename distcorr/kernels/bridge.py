"""Whether and when a Brownian bridge reaches zero within a step.

From the distance `before` to the distance `after`, it does so with the chance exp(-2 before after / variance). The
uniform that decides this begins with a coin of 16 bits. Those nearly always settle it, so the rest is drawn on demand.
"""

from __future__ import annotations

import math
from typing import Any

from distcorr.kernels.jit import inline, kernel
from distcorr.kernels.maths import f32, i32
from distcorr.kernels.random import normal_pair, uniform64
from distcorr.kernels.simd import below, convert, recast
from distcorr.kernels.tiles import CROSSING, CROSSING_TIME, inverse_gaussian, path_words

_COIN_BITS = 16
_HALF_LN2 = math.log(2) / 2


@inline
def may_cross(before: Any, after: Any, variance: Any, coins: Any) -> Any:
    """A bit for each lane of the vectors, set wherever `crosses` could hold and in few other places.

    A float's bits, read as an integer, are a scaled logarithm that is never too high. The 1e-4 covers rounding.
    """
    bits = convert(recast(convert(coins, f32), i32), f32)
    reach = f32(_HALF_LN2 * (127 + _COIN_BITS) + 1e-4) - bits * f32(_HALF_LN2 / 2**23)
    return below(before * after, reach * variance)


@inline
def crosses(before: Any, after: Any, variance: Any, coin: Any, seed: int, path: int, name: int, step: int) -> Any:
    if after <= 0:
        return True
    excess = math.exp(-2.0 * before * after / variance) * 2**_COIN_BITS - coin
    if not 0 < excess < 1:
        return excess >= 1
    a, b, _, _ = path_words(seed, path, CROSSING, name, step)
    return uniform64(a, b) < excess


@kernel
def crossing_share(before: float, after: float, variance: float, seed: int, path: int, name: int, step: int) -> float:
    """How far into its step the bridge first reaches zero, given that it does. The odds are inverse Gaussian."""
    a, b, c, d = path_words(seed, path, CROSSING_TIME, name, step)
    before, after = max(before, 1e-12), max(abs(after), 1e-12)
    odds = before / after * inverse_gaussian(variance / (before * after), normal_pair(a, b)[0], uniform64(c, d))
    return float(odds / (1 + odds))
