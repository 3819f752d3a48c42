"""A copula bound to a pool: a name has defaulted once its latent variable is below its probability's quantile."""

from __future__ import annotations

from dataclasses import dataclass

from distcorr.errors import UnservedError
from distcorr.market.pool import Pool
from distcorr.models.base import Facts, Request, Sampler
from distcorr.models.copula_mixture import CopulaMixture
from distcorr.models.copula_sampler import CopulaSampler
from distcorr.models.dependence import Dependence
from distcorr.models.latent import Latent


@dataclass(frozen=True)
class Copula:
    pool: Pool
    dependence: Dependence
    latent: Latent

    def __post_init__(self) -> None:
        self.pool.require_curves()

    @property
    def facts(self) -> Facts:
        return self.dependence.facts

    def sampler(self, request: Request) -> Sampler:
        return CopulaSampler(self.pool, self.dependence, self.latent, request)

    def mixture(self) -> CopulaMixture:
        loading = self.dependence.single_loading()
        if loading is None:
            raise UnservedError("it needs one common factor: a flat correlation from 0 to 1, or one loading per name")
        return CopulaMixture(self.pool.require_curves(), loading, self.latent)
