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
        if name + 1 < names and units[name + 1] == units[name] and excess[name] == 0 and excess[name + 1] == 0:
            # Two names of one size in a single pass.
            other = load(probability, group[name + 1] * states + start, LANES)
            stay, move, jump = (one - p) * (one - other), p * (one - other) + other * (one - p), p * other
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
    pad = 0  # Zeros below the lattice, so that the loop needs no test.
    for name in range(names):
        pad = max(pad, 2 * min(units[name] + 1, size))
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
