"""Sums over a list of defaults for tail risk. A default counts if `dates` maps its date to 0."""

from __future__ import annotations

import numpy as np

from distcorr.arrays import Array, Floats
from distcorr.kernels.jit import kernel
from distcorr.kernels.maths import u64


@kernel
def path_losses(paths: int, path: Array, which: Array, date: Array, dates: Array, amounts: Floats) -> Floats:
    """(path) the sum of `amounts[which]`."""
    losses = np.zeros(paths)
    for event in range(path.size):
        losses[u64(path[event])] += amounts[u64(which[event])] * (dates[u64(date[event])] == 0)
    return losses


@kernel
def add_by_name(
    path: Array,
    name: Array,
    which: Array,
    date: Array,
    dates: Array,
    amounts: Floats,
    weights: Floats,
    wanted: Array,
    sums: Floats,
) -> None:
    """Add to (column, name) `amounts[which]` times the `weights` (path, column) of the paths that are `wanted`."""
    for event in range(path.size):
        at = u64(path[event])
        if wanted[at] and dates[u64(date[event])] == 0:
            for column in range(weights.shape[1]):
                sums[column, u64(name[event])] += weights[at, column] * amounts[u64(which[event])]
