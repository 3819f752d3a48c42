"""The law of the angle whose squared sine is Beta(a, b): a table to sample it, and rules to integrate over it."""

from __future__ import annotations

import functools
import math

import numpy as np
from scipy import special

from distcorr.arrays import Array, Floats
from distcorr.models.latent import tabulate


@functools.lru_cache(maxsize=64)
def angle_warp(a: float, b: float) -> Array:
    def angle(rho: Floats) -> Floats:
        return np.asarray(np.arcsin(np.sqrt(rho)))

    return tabulate(
        lambda tail: angle(special.betaincinv(a, b, tail)), lambda tail: angle(special.betainccinv(a, b, tail))
    )


def fine_rule(a: float, b: float, nodes: int) -> tuple[Floats, Floats]:
    """Angles and weights by the trapezoid rule in the Beta variable's logit, where no shape makes it singular."""
    deviation = math.sqrt(1 / a + 1 / b)
    scale = min(1.0, deviation)
    ends = [math.asinh((40 / shape + 12 * deviation) / scale) for shape in (a, b)]
    grid = np.linspace(-ends[0], ends[1], nodes)
    logits = math.log(a / b) + scale * np.sinh(grid)
    density = a * special.log_expit(logits) + b * special.log_expit(-logits)
    mass = np.exp(density - density.max()) * np.cosh(grid)
    return np.arctan(np.exp(np.clip(logits / 2, -300, 300))), mass / mass.sum()


@functools.lru_cache(maxsize=64)
def gauss_rule(a: float, b: float, nodes: int) -> tuple[Floats, Floats]:
    """The angle's own Gauss rule, by Lanczos's method. Like Gauss-Jacobi, it is exact at the density's poles."""
    from scipy.linalg import eigh_tridiagonal

    angles, mass = fine_rule(a, b, 300 + 20 * nodes)
    basis, vector = np.zeros((nodes, angles.size)), np.sqrt(mass)
    diagonal, beside = np.zeros(nodes), np.zeros(nodes)
    for step in range(nodes):
        basis[step], vector = vector, angles * vector
        diagonal[step] = np.sum(vector * basis[step])
        for _ in range(2):  # Twice, so that the basis stays orthogonal.
            vector -= np.einsum("i,ij->j", np.einsum("ij,j->i", basis[: step + 1], vector), basis[: step + 1])
        beside[step] = np.sqrt(np.sum(vector * vector))
        vector /= beside[step]
    values, vectors = eigh_tridiagonal(diagonal, beside[:-1], lapack_driver="stev")
    return values, vectors[0] ** 2
