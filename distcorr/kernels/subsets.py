"""A tranche's legs on many subsets of one universe, from one list of the universe's defaults."""

from __future__ import annotations

import numpy as np

from distcorr.arrays import Array, Floats
from distcorr.kernels.jit import kernel


@kernel
def subset_legs(
    starts: Array,
    name: Array,
    date: Array,
    recovery: Floats,
    share: Floats,
    attachment: float,
    detachment: float,
    amortize: bool,
    on_loss: Floats,
    on_write_down: Floats,
) -> tuple[Floats, Floats]:
    """(subset) twice: the value of the tranche's losses, and of its lost premiums, summed over the paths.

    Path p's defaults are `starts[p]` to `starts[p + 1] - 1`, in order of date. `share` is (name, subset), 0 outside
    the subset. `on_loss` and `on_write_down` (date) value one unit of the pool. Subsets are the vector lanes, so
    no result depends on its neighbours.
    """
    count, width = share.shape[1], detachment - attachment
    protection, premiums = np.zeros(count), np.zeros(count)
    lost, recovered = np.empty(count), np.empty(count)
    for path in range(len(starts) - 1):
        lost[:] = -attachment
        recovered[:] = detachment - 1
        for default in range(starts[path], starts[path + 1]):
            shares, severity = share[name[default]], 1 - recovery[default]
            paid, forgone = on_loss[date[default]], on_write_down[date[default]]
            for subset in range(count):
                before = lost[subset]
                after = before + shares[subset] * severity
                hit = min(max(after, 0.0), width) - min(max(before, 0.0), width)
                lost[subset] = after
                protection[subset] += paid * hit
                premiums[subset] += forgone * hit
            if amortize:
                for subset in range(count):
                    before = recovered[subset]
                    after = before + shares[subset] * (1 - severity)
                    recovered[subset] = after
                    premiums[subset] += forgone * (min(max(after, 0.0), width) - min(max(before, 0.0), width))
    return protection, premiums
