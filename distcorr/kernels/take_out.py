"""What each name's default adds to a capped loss, by taking the name out of the pool's law on an exact lattice.

With L' the loss of the others, E f(L) = (1 - p) E f(L') + p E f(L' + u). So the put E (x - L')+ follows from the
pool's puts at x, x - u, ..., and the call from its calls at x + u, x + 2u, ... The first is stable for p up to a
half and the second beyond, so each state takes its own.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from distcorr.arrays import Array, Floats
from distcorr.kernels.jit import inline, kernel
from distcorr.kernels.recursion import EVERY_LANE, LANES, build_law, padding
from distcorr.kernels.simd import aligned, below, load, store, total


@inline
def _tabulate(work: Any, low: Any, high: Any, step: Any, table: Any) -> Any:
    """From `low` to `high` the puts, or with a `step` of -1 from `low` down the calls. Returns the law's mass."""
    mass = value = load(work, 0, LANES)
    for at in range(low * LANES, (high + step) * LANES, step * LANES):
        store(table, at, value)
        mass = mass + load(work, at, LANES)
        value = value + mass
    return mass


@inline
def _difference(table: Any, at: Any, count: Any, step: Any, ratio: Any) -> Any:
    """The series over `count` entries that ends at `at`, less the one that ends a `step` earlier."""
    last = before = ratio * 0.0
    for index in range(count - 1, -1, -1):
        last, before = load(table, (at - index * step) * LANES, LANES) + last * ratio, last
    return last - before


@kernel
def add_taken_out(
    probability: Floats,
    weight: Floats,
    group: Array,
    units: Array,
    dates: Array,
    points: Floats,
    multipliers: Floats,
    out: Floats,
) -> None:
    """Add to `out` (multiplier, date, point, name) the sum over states of weight * multipliers[:, group, state] * d.

    d is E min(L' + u, point) - min(L', point). The first five arguments are as in `add_loss_law`, with no excess.
    """
    states, names, largest = weight.size, group.size, units.max()
    reach, whole_pool, excess = int(points.max()) + 2, units.sum() + 1, np.zeros(names)
    pad = padding(units, whole_pool)
    room = (2 * pad + max(reach, whole_pool)) * LANES
    work, puts, calls = aligned(room, np.float64), aligned(room, np.float64), aligned(room, np.float64)
    zero, shares = load(work, 0, LANES), np.zeros(5 * LANES)
    for start in range(0, states, LANES):
        likely = False  # Only then is the law needed beyond the points.
        for name in range(names):
            likely |= below(load(probability, group[name] * states + start, LANES), 0.5) != EVERY_LANE
        size = whole_pool if likely else reach
        low, high = build_law(probability, start, load(weight, start, LANES), group, units, excess, work, pad, size)
        if low > high:
            continue
        mass = _tabulate(work, low - largest, high + largest, 1, puts)
        if likely:
            _tabulate(work, high + largest, low - largest, -1, calls)
        for at in range(low, high + 1):
            store(work, at * LANES, zero)
        for name in range(names):
            row, unit = group[name] * states + start, units[name]
            for lane in range(LANES):
                p = probability[group[name], start + lane]
                up, scale = 1.0 * (p < 0.5), 1 / max(p, 1 - p)
                shares[lane], shares[LANES + lane] = (1 - scale) * up, scale * up
                shares[2 * LANES + lane], shares[3 * LANES + lane] = (1 - scale) * (1 - up), scale * (1 - up)
                shares[4 * LANES + lane] = unit * (1 - up)
            sides = below(load(probability, row, LANES), 0.5)
            for column in range(points.size):
                whole, found = int(points[column]), zero
                for later in range(1 + (points[column] > whole)):
                    x, move = pad + whole + later, zero
                    if x - unit >= high:
                        move = mass * float(unit)
                    elif x + unit > low:
                        if sides != 0:
                            series = _difference(puts, x, (x - low) // unit + 1, unit, load(shares, 0, LANES))
                            move = series * load(shares, LANES, LANES)
                        if sides != EVERY_LANE:
                            ratio = load(shares, 2 * LANES, LANES)
                            series = _difference(calls, x, (high - x) // unit + 1, -unit, ratio)
                            move = move + mass * load(shares, 4 * LANES, LANES)
                            move = move - series * load(shares, 3 * LANES, LANES)
                    found = found + move * (1 - abs(points[column] - whole - later))
                for index in range(len(multipliers)):
                    factor = load(multipliers, index * probability.size + row, LANES)
                    out[index, dates[start // LANES], column, name] += total(found * factor)
