"""What one name's default adds to the capped loss min(L, cap), summed over paths and weighted by two legs.

`losses` is (path, payment), and `legs` (payment, 2).
"""

from __future__ import annotations

import numpy as np

from distcorr.arrays import Array, Floats
from distcorr.kernels.jit import kernel


@kernel
def running_losses(paths: int, payments: int, path: Array, payment: Array, amount: Floats) -> Floats:
    """(path, payment) the loss so far, from defaults up to the last payment."""
    losses = np.zeros((paths, payments))
    for event in range(path.size):
        for at in range(payment[event], payments):
            losses[path[event], at] += amount[event]
    return losses


@kernel
def moves_of_some(
    losses: Floats,
    weight: Floats,
    legs: Floats,
    caps: Floats,
    names: int,
    path: Array,
    name: Array,
    start: Array,
    stop: Array,
    changes: Floats,
) -> Floats:
    """(name, cap, 2) where, for each listed event, the path's loss moves by `changes` from `start` to `stop`."""
    sums = np.zeros((names, caps.size, 2))
    for event in range(path.size):
        where, change = path[event], changes[event]
        for column in range(caps.size):
            first, second = 0.0, 0.0
            for at in range(start[event], stop[event]):
                gap = caps[column] - losses[where, at]
                if gap <= min(change, 0.0):  # The loss never falls, so nothing changes later either.
                    break
                move = min(change, gap) - min(0.0, gap)
                first, second = first + move * legs[at, 0], second + move * legs[at, 1]
            sums[name[event], column, 0] += weight[where] * first
            sums[name[event], column, 1] += weight[where] * second
    return sums


@kernel
def moves_of_all(losses: Floats, weight: Floats, legs: Floats, caps: Floats, sizes: Floats) -> Floats:
    """(size, cap, 2) where each of the ascending `sizes` in turn is added to every loss."""
    # A size adds min(size, gap): the gaps are gathered by the number of sizes that they exceed.
    weights, gaps = np.zeros((sizes.size + 1, caps.size, 2)), np.zeros((sizes.size + 1, caps.size, 2))
    for path in range(len(losses)):
        first, second = 0.0, 0.0
        for at in range(len(legs)):
            first, second = first + weight[path] * legs[at, 0], second + weight[path] * legs[at, 1]
            if at + 1 < len(legs) and losses[path, at + 1] == losses[path, at]:
                continue
            for column in range(caps.size):
                gap = caps[column] - losses[path, at]
                if gap > 0:
                    rank = sizes.size if gap > sizes[-1] else np.searchsorted(sizes, gap)
                    weights[rank, column, 0] += first
                    weights[rank, column, 1] += second
                    gaps[rank, column, 0] += first * gap
                    gaps[rank, column, 1] += second * gap
            first, second = 0.0, 0.0
    sums = np.empty((sizes.size, caps.size, 2))
    for column in range(caps.size):
        for leg in range(2):
            within, beyond = 0.0, weights[:, column, leg].sum()
            for rank in range(sizes.size):
                within, beyond = within + gaps[rank, column, leg], beyond - weights[rank, column, leg]
                sums[rank, column, leg] = within + sizes[rank] * beyond
    return sums
