"""A one-factor Gaussian copula whose recoveries fall with the factor, and keep each name's expected loss.

A name with loading b and latent variable X recovers N(mu + dispersion * xi), where xi = (M - b X) / sqrt(1 - b^2) is
the part of the factor M that X does not reveal. As xi is standard normal and independent of X, the mean recovery is
the same whenever the name defaults, and its CDS spreads do not move.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Annotated, Literal, NoReturn

import numpy as np
from pydantic import Field
from scipy import special

from distcorr.arrays import Array, Floats
from distcorr.errors import InputError, UnservedError
from distcorr.kernels.quadrature import normal_cdf_in_place
from distcorr.models.base import Request, Sampler, Setting
from distcorr.models.copula import Copula
from distcorr.models.copula_sampler import CopulaSampler
from distcorr.models.dependence import Correlated, Dependence
from distcorr.models.latent import Latent
from distcorr.spec import Number

_MOST_LOADING = 0.9999  # At 1 the latent variable is the factor, and leaves nothing of it for the recovery.


class StochasticRecovery(Correlated):
    """The Gaussian copula on one factor, with recoveries that are low when many names default.

    Give `correlation`, or one loading per name. The portfolio's recoveries are the means. At a `dispersion` of 0 they
    are fixed; at 1, a mean of 0.5 is uniform from 0 to 1.
    """

    kind: Literal["stochastic_recovery"] = "stochastic_recovery"
    dispersion: Annotated[Number, Field(ge=0, le=100)] | None = None

    @property
    def random_recovery(self) -> bool:
        return True

    def bind(self, setting: Setting) -> Copula:
        given = self.dependence(setting.pool)
        loading = given.single_loading()
        if loading is None or loading.min() < 0 or loading.max() > _MOST_LOADING:
            raise InputError(
                "model: stochastic_recovery needs one common factor. Give a flat correlation from 0 to "
                f"{_MOST_LOADING**2:.4f}, or one loading per name from 0 to {_MOST_LOADING}."
            )
        dependence = Dependence(loading[:, None], facts=given.facts)
        return _Recovering(setting.pool, dependence, Latent(), self.require("dispersion"))


@dataclass(frozen=True)
class _Recovering(Copula):
    dispersion: float

    def sampler(self, request: Request) -> Sampler:
        loading = self.dependence.loadings[:, 0]
        centre = math.hypot(1, self.dispersion) * special.ndtri(self.pool.recovery)
        slope = self.dispersion / np.sqrt(1 - loading * loading)

        def recovery(name: Array, factor: Array, latent: Array) -> Floats:
            return normal_cdf_in_place(centre[name] + slope[name] * (factor - loading[name] * latent))

        return CopulaSampler(self.pool, self.dependence, self.latent, request, recovery)

    def mixture(self) -> NoReturn:
        raise UnservedError("it needs fixed recoveries")
