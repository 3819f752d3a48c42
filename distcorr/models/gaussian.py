"""The Gaussian copula (Li 2000)."""

from __future__ import annotations

from typing import Literal

from distcorr.models.base import Setting
from distcorr.models.copula import Copula
from distcorr.models.dependence import Correlated
from distcorr.models.latent import Latent


class Gaussian(Correlated):
    """The Gaussian copula.

    Give `correlation` (a pairwise number, a matrix or a file) or `loadings` (name by factor, signed), or neither
    to use the portfolio's loading columns. `factorization` chooses a matrix's root. An indefinite matrix is refused
    unless `repair` is "spectral" or "nearest".
    """

    kind: Literal["gaussian"] = "gaussian"

    def bind(self, setting: Setting) -> Copula:
        return Copula(setting.pool, self.dependence(setting.pool), Latent())
