"""Expectations over the pool without each name in turn, for the price of a few recursions.

The law of the names before name i is built forwards, and the expected payoff over the names after it backwards.
Their convolution leaves name i out. Nothing is divided, so it is stable at any default probability.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from distcorr.arrays import Array, Floats
from distcorr.kernels.jit import inline, kernel
from distcorr.kernels.recursion import LANES, negligible
from distcorr.kernels.simd import aligned, load, store, total

_KEPT = 2**16  # Lattice points of laws held at once. Beyond that, runs of laws are rebuilt from checkpoints.


@inline
def _aligned(points: Any) -> Any:
    return aligned(points * LANES, np.float64)


@inline
def _add_name(laws: Any, old: Any, new: Any, low: Any, high: Any, size: Any, p: Any, near: Any, excess: Any) -> Any:
    """The law at offset `old`, which lives from `low` to `high`, with one more name, at offset `new`."""
    if low > high:
        return low, high
    zero = p * 0.0
    stay, move, jump = zero + 1.0 - p, p * (1 - excess), p * excess
    for point in range(low - near - 1, low):
        store(laws, (old + point) * LANES, zero)
    last = min(high + near + 1, size - 1)
    for point in range(high + 1, last + 1):
        store(laws, (old + point) * LANES, zero)
    for point in range(low, last + 1):
        at = (old + point) * LANES
        kept = load(laws, at, LANES) * stay + load(laws, at - near * LANES, LANES) * move
        store(laws, (new + point) * LANES, kept + load(laws, at - (near + 1) * LANES, LANES) * jump)
    while last >= low and negligible(laws, new + last):
        last -= 1
    while low <= last and negligible(laws, new + low):
        low += 1
    return low, last


@inline
def _step_back(
    value: Any, mixed: Any, pad: Any, top: Any, bottom: Any, p: Any, near: Any, excess: Any, terms: Any
) -> None:
    """From `top` down to `bottom`: the name's terms into `mixed`, and then the name itself into `value`."""
    stay, own, less, least = p * 0.0 + 1.0 - p, terms[0], terms[1], terms[2]
    if excess == 0:
        for x in range(top, bottom - 1, -1):
            at = (pad + x) * LANES
            a, b = load(value, at, LANES), load(value, at - near * LANES, LANES)
            store(mixed, (x + 1) * LANES, a * own + b * less)
            store(value, at, a * stay + b * p)
        return
    move, jump = p * (1 - excess), p * excess
    for x in range(top, bottom - 1, -1):
        at = (pad + x) * LANES
        a, b = load(value, at, LANES), load(value, at - near * LANES, LANES)
        c = load(value, at - (near + 1) * LANES, LANES)
        store(mixed, (x + 1) * LANES, a * own + b * less + c * least)
        store(value, at, a * stay + b * move + c * jump)


@inline
def _convolved(laws: Any, law: Any, low: Any, high: Any, mixed: Any, point: Any) -> Any:
    """The mean of `mixed` at the point less the loss, under the law at offset `law`."""
    whole, zero = int(point), load(mixed, 0, LANES)
    lower, upper, last = zero, zero, min(high, whole + 1)
    for loss in range(low, last + 1):
        chance = load(laws, (law + loss) * LANES, LANES)
        lower = lower + chance * load(mixed, (whole - loss + 1) * LANES, LANES)
        upper = upper + chance * load(mixed, (whole - loss + 2) * LANES, LANES)
    return lower + (upper - lower) * (point - whole)


@kernel
def add_without_each(
    probability: Floats,
    weight: Floats,
    group: Array,
    units: Array,
    excess: Floats,
    payoff: Floats,
    points: Floats,
    terms: Floats,
    multipliers: Floats,
    out: Floats,
) -> None:
    """Add to `out` (multiplier, point, name) the sum over states of weight * multipliers[:, group, state] * E d.

    With L the loss of the other names, u the name's own units and x = point - L, d is the product of `terms[name]`
    and payoff(x), payoff(x - u), payoff(x - u - 1). The last term is 0 for a name without excess. `payoff` is 0
    below 0, linear between whole numbers, and tabulated up to the last of the ascending `points` and one more. The
    first five arguments are those of `add_loss_law`.
    """
    reach, states, names = payoff.size, weight.size, group.size
    pad = min(units.max(), reach) + 1
    size = reach + pad  # Taking a name out brings losses from beyond the points back within them.
    row = pad + size
    run = names if names * row <= _KEPT else int(np.sqrt(names)) + 1
    runs = (names + run - 1) // run
    # Row k holds the law before the first name of run k, and the later rows those within the run at hand.
    laws, ends = _aligned((runs + run + 1) * row), np.empty((names + 1, 2), np.int64)
    value, mixed = _aligned(pad + reach), _aligned(reach + 1)
    zero = load(value, 0, LANES)
    for start in range(0, states, LANES):
        store(laws, pad * LANES, load(weight, start, LANES))
        ends[0, 0], ends[0, 1] = 0, 0
        for x in range(reach):
            store(value, (pad + x) * LANES, zero + payoff[x])
        for turn in range(2 * runs - 1):
            block = min(turn, 2 * runs - 2 - turn)
            first, stop = block * run, min(block * run + run, names)
            for name in range(first, min(stop, names - 1)):
                old = block if name == first else runs + name - first
                new = block + 1 if name + 1 == stop else runs + name + 1 - first
                p = load(probability, group[name] * states + start, LANES)
                near, low, high = min(units[name], reach), ends[name, 0], ends[name, 1]
                low, high = _add_name(laws, old * row + pad, new * row + pad, low, high, size, p, near, excess[name])
                ends[name + 1, 0], ends[name + 1, 1] = low, high
            for name in range(stop - 1, first - 1 if turn >= runs - 1 else stop - 1, -1):
                low, high = ends[name, 0], ends[name, 1]
                if low > high:
                    continue
                p = load(probability, group[name] * states + start, LANES)
                near, done = min(units[name], reach), reach
                for column in range(points.size - 1, -1, -1):  # Only what the earlier names' losses can reach.
                    whole = int(points[column])
                    top, bottom = min(done - 1, whole + 1 - low + pad), max(whole - high - pad, 0)
                    _step_back(value, mixed, pad, top, bottom, p, near, excess[name], terms[name])
                    done = min(done, bottom)
                law = (block if name == first else runs + name - first) * row + pad
                for column in range(points.size):
                    found = _convolved(laws, law, low, high, mixed, points[column])
                    for index in range(len(multipliers)):
                        offset = (index * multipliers.shape[1] + group[name]) * states + start
                        out[index, column, name] += total(found * load(multipliers, offset, LANES))
