"""Expectations over a name's integrated variance I, from its Laplace transform phi(u) = E exp(-u I).

Given I, a default probability or a call is an elementary function g(I). Its Fourier integral writes g as a mixture
of exp(-u I) with u = (k^2 + 1/4) / 2. Here the mixture is cut down to fixed nodes, evenly spaced in asinh(2k), and its
weights are fitted to g itself by least squares. Then E g(I) = sum of weight * phi(node) under every model, however
slowly phi decays, and the error is at most the misfit. That falls like exp(-pi^2 / (4 spacing)).
"""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from distcorr.arrays import Floats

_LARGEST_VARIANCE = 400.0  # Beyond it, every exponential has died out.
_RANK = 1e-15
_TRANSFORM_ERROR = 1e-13  # Relative rounding in a transform.


@dataclass(frozen=True, eq=False)
class VarianceBasis:
    nodes: Floats  # (node) ascending from 0
    variances: Floats  # (variance) where g is to be tabulated, ascending from 0
    # The singular value decomposition of exp(-variance * node). The factors must be applied in turn:
    # their product is too ill-conditioned to be formed.
    left: Floats  # (variance, rank)
    right: Floats  # (rank, node), divided by the singular values
    exponentials: Floats  # (node, variance)

    def weights(self, values: Floats) -> Floats:
        """(..., node) the weights of phi, from g on (..., variance)."""
        return (values @ self.left) @ self.right

    def expectation(self, values: Floats, transform: Floats, stiffness: float = 0.0) -> tuple[Floats, Floats]:
        """E g(I) and an estimate of its error, from g on (..., variance) and phi on (..., node).

        A transform that was stepped gathers rounding in proportion to its `stiffness`: its fastest rate times the time.
        """
        weights = self.weights(values)
        misfit = abs(weights @ self.exponentials - values)
        # P(I <= v) is at most e phi(1 / v), so a misfit at small variances may not matter.
        beyond = np.searchsorted(self.nodes, 1 / np.maximum(self.variances, 1 / self.nodes[-1]), side="right") - 1
        reach = np.minimum(np.e * transform, 1.0)[..., beyond]
        rounding = (_TRANSFORM_ERROR + 1e-15 * stiffness) * (abs(weights) * transform).sum(axis=-1)
        return (weights * transform).sum(axis=-1), (misfit * reach).max(axis=-1) + rounding


def quick_basis() -> VarianceBasis:
    """For fitting: 64 nodes, and errors of about 1e-7 of the assets wherever I is above 1e-6."""
    return _basis(64, 0.16, 1e-2)


def fine_basis() -> VarianceBasis:
    """For pricing: 256 nodes, and errors of about 1e-13 wherever I is above 1e-12."""
    return _basis(256, 0.08, 1e-6)


@functools.cache
def _basis(count: int, spacing: float, least_emphasis: float) -> VarianceBasis:
    nodes = np.append(0.0, np.cosh(spacing * np.arange(count - 1)) ** 2 / 8)
    small = np.arange(np.log(0.01 / nodes[-1]), 0.0, spacing)
    large = np.arange(0.0, np.log(_LARGEST_VARIANCE), spacing / 3)  # Nodes crowd together near u = 1/8.
    variances = np.append(0.0, np.exp(np.append(small, large)))
    exponentials = np.exp(-np.minimum(np.outer(nodes, variances), 100.0))
    # What happens at variances too small for the last node must not spoil the fit elsewhere.
    emphasis = np.maximum((variances / (variances + 100 / nodes[-1])) ** 3, least_emphasis * (variances > 0))[:, None]
    with threadpool_limits(1):  # The same bits in every process.
        left, singular, right = np.linalg.svd(emphasis * exponentials.T, full_matrices=False)
    kept = singular > _RANK * singular[0]
    return VarianceBasis(nodes, variances, emphasis * left[:, kept], right[kept] / singular[kept, None], exponentials)
