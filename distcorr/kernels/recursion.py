"""The law of a sum of independent defaults on a lattice (Andersen, Sidenius and Basu 2003), eight states at once."""

from __future__ import annotations

from typing import Any

import numpy as np

from distcorr.arrays import Array, Floats
from distcorr.kernels.jit import inline, kernel
from distcorr.kernels.simd import aligned, below, load, store, total

_LANES = 8
_NEGLIGIBLE = 1e-18  # Lattice points with less probability than this in every state are dropped.


@inline
def build_law(
    probability: Any, start: Any, weights: Any, group: Any, units: Any, excess: Any, work: Any, pad: Any, size: Any
) -> Any:
    """The law of the eight states from `start`, into the zeros of `work` from `pad` on. Returns its two ends there."""
    states, names, zero = probability.shape[1], group.size, load(work, 0, _LANES)
    one = zero + 1.0
    low = high = pad
    store(work, pad * _LANES, weights)
    name = 0
    while name < names and low <= high:
        p = load(probability, group[name] * states + start, _LANES)
        near = min(units[name], size)
        if name + 1 < names and units[name + 1] == units[name] and excess[name] == 0 and excess[name + 1] == 0:
            # Two names of one size in a single pass.
            other = load(probability, group[name + 1] * states + start, _LANES)
            stay, move, jump = (one - p) * (one - other), p * (one - other) + other * (one - p), p * other
            far, name = 2 * near, name + 2
        else:
            stay, move, jump = one - p, p * (1 - excess[name]), p * excess[name]
            far, name = near + 1, name + 1
        high = min(high + far, pad + size - 1)
        for at in range(high * _LANES, (low - 1) * _LANES, -_LANES):
            kept = load(work, at, _LANES) * stay + load(work, at - near * _LANES, _LANES) * move
            store(work, at, kept + load(work, at - far * _LANES, _LANES) * jump)
        while high >= low and below(load(work, high * _LANES, _LANES), _NEGLIGIBLE) == 255:
            store(work, high * _LANES, zero)
            high -= 1
        while low <= high and below(load(work, low * _LANES, _LANES), _NEGLIGIBLE) == 255:
            store(work, low * _LANES, zero)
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
    work = aligned((pad + size) * _LANES, np.float64)
    zero = load(work, 0, _LANES)
    for start in range(0, states, _LANES):
        date, weights = dates[start // _LANES], load(weight, start, _LANES)
        for name in range(names):
            marginal[date, name] += total(load(probability, group[name] * states + start, _LANES) * weights)
        low, high = build_law(probability, start, weights, group, units, excess, work, pad, size)
        for point in range(low, high + 1):
            law[date, point - pad] += total(load(work, point * _LANES, _LANES))
            store(work, point * _LANES, zero)
