"""Sums over paths of what tranches and baskets lose, from a list of defaults."""

from __future__ import annotations

import numpy as np

from distcorr.arrays import Array, Floats
from distcorr.kernels.jit import kernel
from distcorr.kernels.maths import u64
from distcorr.kernels.simd import aligned, largest, load, maximum, minimum, store, total
from distcorr.kernels.tiles import TILE

_LANES = 64


@kernel
def tranche_losses(
    path: Array,
    which: Array,
    date: Array,
    amounts: Array,
    payments: Array,
    weight: Array,
    points: Array,
    scratch: Array,
) -> Floats:
    """(payment, tranche) weighted sums of the loss between neighbouring `points`.

    A default loses `amounts[which]` at `payments[date]`. `weight` is padded to whole tiles. `scratch` is
    (tile, payment + 1, TILE) float32 zeros, and is left so; its last row takes the defaults after maturity.
    """
    rows = scratch.shape[1]
    flat = scratch.reshape(-1)
    for event in range(path.size):
        at = u64(path[event])
        cell = ((at // u64(TILE)) * u64(rows) + u64(payments[u64(date[event])])) * u64(TILE) + at % u64(TILE)
        flat[cell] += amounts[u64(which[event])]
    sums = np.zeros((rows - 1, points.size - 1))
    running, zeros = aligned(TILE, np.float32), aligned(_LANES, np.float32)
    zero = load(zeros, 0, _LANES)
    for tile in range(weight.size // TILE):
        running[:] = 0
        for payment in range(rows - 1):
            row, worst = (tile * rows + payment) * TILE, zero
            for lane in range(0, TILE, _LANES):
                loss = load(running, lane, _LANES) + load(flat, row + lane, _LANES)
                store(running, lane, loss)
                store(flat, row + lane, zero)
                worst = maximum(worst, loss)
            reach = largest(worst)
            for tranche in range(points.size - 1):
                attachment, width = points[tranche], points[tranche + 1] - points[tranche]
                if attachment >= reach:
                    break
                part = zero
                for lane in range(0, TILE, _LANES):
                    inside = minimum(maximum(load(running, lane, _LANES) - attachment, zero), width)
                    part = part + inside * load(weight, tile * TILE + lane, _LANES)
                sums[payment, tranche] += total(part)
        scratch[tile, rows - 1] = 0
    return sums


@kernel
def rank_losses(
    paths: int, path: Array, order: Floats, payment: Array, amount: Floats, weight: Floats, ranks: Array, payments: int
) -> Floats:
    """(2, payment, rank) weighted sums of k-th defaults in each period, and of their amounts.

    A path's defaults happen by ascending `order`. Where several tie, each is as likely to be the k-th.
    """
    ends = np.zeros(paths + 1, np.int64)
    for event in range(path.size):
        ends[path[event] + 1] += 1
    for index in range(paths):
        ends[index + 1] += ends[index]
    filled, events = ends[:-1].copy(), np.empty(path.size, np.int64)
    for event in range(path.size):
        start, at = ends[path[event]], filled[path[event]]
        filled[path[event]] += 1
        while at > start and order[events[at - 1]] > order[event]:
            events[at] = events[at - 1]
            at -= 1
        events[at] = event
    sums = np.zeros((2, payments + 1, ranks.size))
    for index in range(paths):
        start, stop = ends[index], ends[index + 1]
        for column in range(ranks.size):
            if start + ranks[column] > stop:
                continue
            trigger = events[start + ranks[column] - 1]
            tied, paid = 0, 0.0
            for at in range(start, stop):
                if order[events[at]] == order[trigger]:
                    tied, paid = tied + 1, paid + amount[events[at]]
            sums[0, payment[trigger], column] += weight[index]
            sums[1, payment[trigger], column] += weight[index] * paid / tied
    return sums[:, :payments]
