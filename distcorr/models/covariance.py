"""The factors' covariance F of each structural model: its parameters, and the law of a name's integrated variance."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeAlias

from distcorr.arrays import Floats


@dataclass(frozen=True)
class FixedFactors:
    """F is the identity, so the loadings hold the volatilities."""


@dataclass(frozen=True)
class CIRFactors:
    """F is diagonal, and each entry follows df = kappa (theta - f) dt + sigma sqrt(f) dZ. All are (factor)."""

    kappa: Floats
    theta: Floats
    sigma: Floats
    initial: Floats


@dataclass(frozen=True)
class WishartFactors:
    """dF = (beta Q'Q + M F + F M') dt + sqrt(F) dZ Q + Q' dZ' sqrt(F). The matrices are (factor, factor)."""

    beta: float
    m: Floats
    q: Floats
    initial: Floats


Factors: TypeAlias = FixedFactors | CIRFactors | WishartFactors
