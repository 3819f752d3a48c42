"""Counting the pairs of names that default on the same path."""

from __future__ import annotations

import numpy as np

from distcorr.arrays import Array, Floats
from distcorr.kernels.jit import kernel


@kernel
def add_pairs(path: Array, name: Array, period: Array, weight: Floats, out: Floats) -> None:
    """Add each path's weight to `out` (period, name, other), in the period of the later of two defaults.

    Each pair is counted once, on either side of the diagonal. The work grows with the defaults, not with the names.
    """
    latest, earlier = np.full(len(weight), -1), np.empty(len(path), np.int64)  # A linked list for each path.
    for this in range(len(path)):
        other = earlier[this] = latest[path[this]]
        latest[path[this]] = this
        while other >= 0:
            out[max(period[this], period[other]), name[this], name[other]] += weight[path[this]]
            other = earlier[other]
