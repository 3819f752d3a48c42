"""The factors' covariance F under each structural model.

`steady` gives F where it never moves. Where it can move, `transform` gives E exp(-node * integral of l' F l) on
(time, name, node), for each name's loadings l.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from distcorr.arrays import Floats
from distcorr.processes.transforms import integrated_cir_transform, integrated_wishart_transform


@dataclass(frozen=True)
class FixedFactors:
    """F is the identity, so the loadings hold the volatilities."""

    def steady(self, count: int) -> Floats | None:
        return np.eye(count)


@dataclass(frozen=True)
class CIRFactors:
    """F is diagonal, and each entry follows df = kappa (theta - f) dt + sigma sqrt(f) dZ. All are (factor)."""

    kappa: Floats
    theta: Floats
    sigma: Floats
    initial: Floats

    def steady(self, count: int) -> Floats | None:
        moves = (self.sigma * self.initial).any() or (self.kappa * (self.theta - self.initial)).any()
        return None if moves else np.diag(self.initial)

    def transform(self, loadings: Floats, times: Floats, nodes: Floats) -> Floats:
        weight = loadings**2
        return integrated_cir_transform(self.kappa, self.theta, self.sigma, self.initial, weight, times[:, None], nodes)


@dataclass(frozen=True)
class WishartFactors:
    """dF = (beta Q'Q + M F + F M') dt + sqrt(F) dZ Q + Q' dZ' sqrt(F). The matrices are (factor, factor)."""

    beta: float
    m: Floats
    q: Floats
    initial: Floats

    def steady(self, count: int) -> Floats | None:
        return None if self.q.any() or (self.m @ self.initial).any() else self.initial

    def transform(self, loadings: Floats, times: Floats, nodes: Floats) -> Floats:
        return integrated_wishart_transform(self.beta, self.m, self.q, self.initial, loadings, times[:, None], nodes)


Factors: TypeAlias = FixedFactors | CIRFactors | WishartFactors
