"""The law of a sum of independent defaults on a lattice (Andersen, Sidenius and Basu 2003), eight states at once."""

from __future__ import annotations

from typing import Any

import numpy as np

from distcorr.arrays import Array, Floats
from distcorr.kernels.jit import inline, kernel
from distcorr.kernels.simd import aligned, below, load, store, total

LANES = 8  # States that share a vector.
EVERY_LANE = 2**LANES - 1
_NEGLIGIBLE = 1e-18


@inline
def negligible(laws: Any, point: Any) -> Any:
    """Whether a lattice point has so little probability in every state that it can be dropped."""
    return below(load(laws, point * LANES, LANES), _NEGLIGIBLE) == EVERY_LANE


@inline
def padding(units: Any, size: Any) -> Any:
    """How many points of zeros `build_law` needs below the lattice, so that its loops need no test."""
    pad = 0
    for name in range(units.size):
        pad = max(pad, 4 * min(units[name] + 1, size))
    return pad


@inline
def _alike(units: Any, excess: Any, first: Any, count: int) -> Any:
    """Whether there are `count` names from `first` on, and all lose the same whole number of units."""
    if first + count > units.size:
        return False
    alike = True
    for name in range(first, first + count):
        alike &= (units[name] == units[first]) & (excess[name] == 0)
    return alike


@inline
def _pair(p: Any, other: Any, one: Any) -> Any:
    """The chances of no, one and two defaults."""
    return (one - p) * (one - other), p * (one - other) + other * (one - p), p * other


@inline
def _add_four(work: Any, low: Any, high: Any, step: Any, chances: Any) -> None:
    for at in range(high * LANES, (low - 1) * LANES, -LANES):
        few = load(work, at, LANES) * chances[0] + load(work, at - step, LANES) * chances[1]
        many = load(work, at - 2 * step, LANES) * chances[2] + load(work, at - 3 * step, LANES) * chances[3]
        store(work, at, few + load(work, at - 4 * step, LANES) * chances[4] + many)


@inline
def build_law(
    probability: Any, start: Any, weights: Any, group: Any, units: Any, excess: Any, work: Any, pad: Any, size: Any
) -> Any:
    """The law of the eight states from `start`, into the zeros of `work` from `pad` on. Returns its two ends there."""
    states, names, zero = probability.shape[1], group.size, load(work, 0, LANES)
    one = zero + 1.0
    low = high = pad
    store(work, pad * LANES, weights)
    name = 0
    while name < names and low <= high:
        p = load(probability, group[name] * states + start, LANES)
        near = min(units[name], size)
        if _alike(units, excess, name, 4):  # Names of one size share a pass.
            a0, a1, a2 = _pair(p, load(probability, group[name + 1] * states + start, LANES), one)
            p = load(probability, group[name + 2] * states + start, LANES)
            b0, b1, b2 = _pair(p, load(probability, group[name + 3] * states + start, LANES), one)
            chances = a0 * b0, a0 * b1 + a1 * b0, a0 * b2 + a1 * b1 + a2 * b0, a1 * b2 + a2 * b1, a2 * b2
            high, name = min(high + 4 * near, pad + size - 1), name + 4
            _add_four(work, low, high, near * LANES, chances)
        else:
            if _alike(units, excess, name, 2):
                stay, move, jump = _pair(p, load(probability, group[name + 1] * states + start, LANES), one)
                far, name = 2 * near, name + 2
            else:
                stay, move, jump = one - p, p * (1 - excess[name]), p * excess[name]
                far, name = near + 1, name + 1
            high = min(high + far, pad + size - 1)
            for at in range(high * LANES, (low - 1) * LANES, -LANES):
                kept = load(work, at, LANES) * stay + load(work, at - near * LANES, LANES) * move
                store(work, at, kept + load(work, at - far * LANES, LANES) * jump)
        while high >= low and negligible(work, high):
            store(work, high * LANES, zero)
            high -= 1
        while low <= high and negligible(work, low):
            store(work, low * LANES, zero)
            low += 1
    return low, high


@kernel
def add_loss_law(
    probability: Floats,
    weight: Floats,
    group: Array,
    units: Array,
    excess: Floats,
    dates: Array,
    law: Floats,
    marginal: Floats,
) -> None:
    """Add to `law` (date, point) the weighted probabilities of losing 0, 1, ... units, as far as it reaches.

    Name i defaults with `probability[group[i], state]`, whose weighted sum is added to `marginal` (date, name). It
    then loses `units[i]`, or with chance `excess[i]` one unit more. Names in ascending order of units are fastest.
    Each run of eight states belongs to one of the `dates`.
    """
    size, states, names = law.shape[1], weight.size, group.size
    pad = padding(units, size)
    work = aligned((pad + size) * LANES, np.float64)
    zero = load(work, 0, LANES)
    for start in range(0, states, LANES):
        date, weights = dates[start // LANES], load(weight, start, LANES)
        for name in range(names):
            marginal[date, name] += total(load(probability, group[name] * states + start, LANES) * weights)
        low, high = build_law(probability, start, weights, group, units, excess, work, pad, size)
        for point in range(low, high + 1):
            law[date, point - pad] += total(load(work, point * LANES, LANES))
            store(work, point * LANES, zero)
