"""Laplace transforms of integrated variance, for many parameter sets and arguments at once.

The leading axes of all parameters broadcast against each other, and the result has those axes and then `nodes`.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from distcorr.arrays import Floats
from distcorr.kernels.riccati import add_cir_exponents, wishart_transforms


def integrated_cir_transform(
    kappa: ArrayLike,
    theta: ArrayLike,
    sigma: ArrayLike,
    initial: ArrayLike,
    weight: ArrayLike,
    time: ArrayLike,
    nodes: Floats,
) -> Floats:
    """E exp(-node * I), where I is the integral up to `time` of the sum of weight * f over independent CIR factors.

    The last axis of the first five parameters is the factor. `time` has no such axis. Nothing may be negative.
    """
    columns = np.broadcast_arrays(kappa, theta, sigma, initial, weight, np.asarray(time)[..., None])
    parameters = np.stack(columns, axis=-1, dtype=float)
    exponent = np.zeros((*parameters.shape[:-2], len(nodes)))
    add_cir_exponents(_rows(parameters, 2), np.array(nodes, dtype=float), exponent.reshape(-1, len(nodes)))
    return np.exp(np.maximum(exponent, -300.0, out=exponent), out=exponent)  # Subnormal numbers are slow.


def integrated_wishart_transform(
    beta: ArrayLike, m: Floats, q: Floats, initial: Floats, loadings: Floats, time: ArrayLike, nodes: Floats
) -> Floats:
    """E exp(-node * I), where I is the integral up to `time` of l' F l for a Wishart process F.

    `m`, `q` and `initial` end in (n, n), and the loadings l in (n). The nodes must ascend from 0 or more. Values below
    1e-18 may be given as 0. The result is NaN where an explosive M overflows.
    """
    noise = np.swapaxes(q, -1, -2) @ q
    if m.shape[-1] == 1:  # This is a CIR process, and beta may be so small that a determinant would underflow.
        kappa = -2 * m[..., 0]
        if (kappa > 0).all():
            theta = np.asarray(beta)[..., None] * noise[..., 0] / kappa
            return integrated_cir_transform(kappa, theta, 2 * abs(q[..., 0]), initial[..., 0], loadings**2, time, nodes)
    weight = loadings[..., :, None] * loadings[..., None, :]
    matrices = np.stack(np.broadcast_arrays(m, noise, initial, weight), axis=-3, dtype=float)
    scalars = np.stack(np.broadcast_arrays(beta, time), axis=-1, dtype=float)
    shape = np.broadcast_shapes(scalars.shape[:-1], matrices.shape[:-3])
    out = np.zeros((*shape, len(nodes)))
    wishart_transforms(
        _rows(np.broadcast_to(scalars, (*shape, 2)).copy(), 1),
        _rows(np.broadcast_to(matrices, (*shape, *matrices.shape[-3:])).copy(), 3),
        np.array(nodes, dtype=float),
        out.reshape(-1, len(nodes)),
    )
    return out


def _rows(values: Floats, kept: int) -> Floats:
    """All but the last `kept` axes as one, in the one memory layout that the kernels are compiled for."""
    return np.ascontiguousarray(values.reshape(-1, *values.shape[-kept:]))
