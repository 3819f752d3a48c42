"""Default probabilities at the leaves of a tree."""

from __future__ import annotations

from distcorr.arrays import Floats
from distcorr.kernels.jit import kernel
from distcorr.kernels.maths import choose, normal_cdf64


@kernel
def leaf_probabilities(mean: Floats, slopes: Floats, deviation: Floats, moves: Floats, out: Floats) -> None:
    """Fill `out` (name, state) with P(mean + slopes moves + deviation Z <= 0), where the deviation may be 0.

    `slopes` is (name, move) and `moves` is (move, state).
    """
    for name in range(len(mean)):
        row = out[name]
        row[:] = mean[name]
        for move in range(len(moves)):
            slope = slopes[name, move]
            for state in range(len(row)):
                row[state] += slope * moves[move, state]
        if deviation[name] > 0:
            scale = -1 / deviation[name]
            for state in range(len(row)):
                row[state] = normal_cdf64(scale * row[state])
        else:
            for state in range(len(row)):
                row[state] = choose(row[state] <= 0, 1.0, 0.0)
