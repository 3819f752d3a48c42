"""What the structural models share: firms that default when their assets reach a barrier."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal, Self

import numpy as np
import pydantic
import xarray as xr

from distcorr.arrays import Array, Floats
from distcorr.errors import InputError, listed
from distcorr.market.market import Market
from distcorr.market.pool import Pool, positions
from distcorr.models.base import Facts, Model, Request, Sampler, Setting
from distcorr.models.covariance import Factors
from distcorr.processes.base import not_negative
from distcorr.spec import PerName, Several

DefaultRule = Literal["first_passage", "dates", "maturity"]


@dataclass(frozen=True)
class Firms:
    """A structural model bound to a setting. With C the integral of F up to t, and l a name's loadings,

        ln asset(t) = log_asset + log_growth(t) + tr(premium C) - v / 2 + noise,  v = l' C l + own_volatility^2 t.

    Given C, the noise is normal with covariance L C L' + diag(own_volatility^2) t. Arrays are (name) unless marked.
    """

    names: Array
    log_asset: Floats
    barrier: Floats  # Today's. A name with 0 never defaults.
    barrier_growth: Floats  # NaN where it is the short rate less the dividend. Read it through `log_barrier`.
    dividend: Floats
    loadings: Floats  # (name, factor)
    own_volatility: Floats
    factors: Factors
    default: DefaultRule
    market: Market
    horizon: float  # Where `default` is "maturity", the only time of default.
    drift: Floats | None = None  # The real-world return, in place of the short rate.
    premium: Floats | None = None  # (name, factor, factor), symmetric
    own_premium: Floats | float = 0.0  # The premium on own variance. It is part of `log_growth`.
    facts: Facts = field(default_factory=Facts)

    @property
    def real_world(self) -> bool:
        return self.drift is not None or self.premium is not None

    def log_forward(self, times: Floats) -> Floats:
        """(time, name) the integral of the short rate less the dividend."""
        return -np.log(self.market.discount(times))[:, None] - np.outer(times, self.dividend)

    def log_growth(self, times: Floats) -> Floats:
        """(time, name) the part of the assets' expected growth that does not depend on F."""
        growth = self.log_forward(times) if self.drift is None else np.outer(times, self.drift - self.dividend)
        return growth + times[:, None] * self.own_premium

    def log_barrier_growth(self, times: Floats) -> Floats:
        """(time, name) ln of the barrier over today's."""
        return np.where(np.isnan(self.barrier_growth), self.log_forward(times), np.outer(times, self.barrier_growth))

    def log_barrier(self, times: Floats) -> Floats:
        """(time, name), minus infinity for a name without debt."""
        with np.errstate(divide="ignore"):
            return np.log(self.barrier) + self.log_barrier_growth(times)

    def sampler(self, request: Request) -> Sampler:
        from distcorr.models.structural_sampler import StructuralSampler

        if request.equity:
            self.require_risk_neutral()
        return StructuralSampler(self, request)

    def law(self) -> object:
        from distcorr.models.closed_form import closed_form

        return closed_form(self)

    def require_risk_neutral(self) -> None:
        if self.real_world:
            raise InputError(
                "Options are priced risk-neutrally, but model.drift or model.risk_premium is given. "
                "Leave those out, or price the options in a job of their own."
            )


class Structural(Model):
    """The keys that `constant`, `pca` and `wishart` share.

    `drift` is the assets' real-world return, which replaces the short rate. `risk_premium` adds to that return.
    One number, or one per name, multiplies the name's variance; a row per name multiplies the factors' variances;
    a matrix D per name gives tr(D F). With `names`, parameters are matched to the portfolio by name, not by order.
    """

    default: DefaultRule = "first_passage"
    names: Annotated[tuple[str, ...], Several] | None = None
    drift: PerName | None = None
    risk_premium: PerName | None = None

    @pydantic.model_validator(mode="after")
    def _distinct_names(self) -> Self:
        if self.names is not None and len(set(self.names)) < len(self.names):
            twice = sorted({name for name in self.names if self.names.count(name) > 1})
            raise InputError(f"model.names holds {listed(twice)} more than once. List each name once.")
        return self

    @abstractmethod
    def covariance(self, pool: Pool) -> tuple[Floats, Floats, Factors]:
        """The loadings (name, factor), the own volatilities (name) and the factors, in the pool's order."""

    def bind(self, setting: Setting) -> Firms:
        from distcorr.models.barriers import with_barriers

        pool = setting.pool
        loadings, own_volatility, factors = self.covariance(pool)
        premium, own_premium = self._premium(pool, loadings, own_volatility)
        firms = Firms(
            names=pool.names,
            log_asset=np.full(pool.size, np.nan),
            barrier=pool.barrier,
            barrier_growth=pool.barrier_growth,
            dividend=pool.dividend,
            loadings=np.ascontiguousarray(loadings),
            own_volatility=own_volatility,
            factors=factors,
            default=self.default,
            market=setting.market,
            horizon=setting.horizon,
            drift=None if self.drift is None else self.per_name("drift", pool),
            premium=premium,
            own_premium=own_premium,
        )
        return with_barriers(firms, pool)

    def refuse_negative(self, *keys: str) -> None:
        for key in keys:
            if getattr(self, key) is not None:
                not_negative(getattr(self, key), f"model.{key}")

    def rows(self, key: str, value: Any, pool: Pool) -> Floats:
        """A parameter with one entry, of any shape, per name: in the pool's order. Its own labels come first."""
        if isinstance(value, xr.DataArray):
            return pool.align(value, f"model.{key}")
        values = np.asarray(value, dtype=float)
        expected, whose = (pool.size, "the portfolio") if self.names is None else (len(self.names), "model.names")
        if len(values) != expected:
            raise InputError(
                f"model.{key} has entries for {len(values)} names, but {whose} has {expected}. Give one per name."
            )
        return values if self.names is None else values[positions(pool.names, self.names, "model.names")]

    def per_name(self, key: str, pool: Pool) -> Floats:
        """(name) a parameter that is one number for all names, or one for each."""
        value = self.require(key)
        if value.ndim > 1:
            raise InputError(f"model.{key} is a table. Give one number, or one per name.")
        if value.ndim == 0:
            return np.full(pool.size, float(value))
        return self.rows(key, value, pool)

    def given_loadings(self, value: Any, pool: Pool) -> Floats | None:
        """(name, factor) the model's loadings, or else the portfolio's. A plain list is one factor."""
        if value is None:
            return pool.loadings
        if value.ndim > 2:
            raise InputError("model.loadings has more than two dimensions. Give one row per name.")
        if value.ndim == 0:
            return np.full((pool.size, 1), float(value))
        return self.rows("loadings", value, pool).reshape(pool.size, -1)

    def _premium(self, pool: Pool, loadings: Floats, own_volatility: Floats) -> tuple[Floats | None, Floats | float]:
        if self.risk_premium is None:
            return None, 0.0
        if self.risk_premium.ndim < 2:
            price = self.per_name("risk_premium", pool)
            return np.einsum("n,ni,nj->nij", price, loadings, loadings), price * own_volatility**2
        weights = self.rows("risk_premium", self.risk_premium, pool)
        return self.factor_premium(weights, loadings), 0.0

    def factor_premium(self, weights: Floats, loadings: Floats) -> Floats:
        """(name, factor, factor) the matrices D of `risk_premium`, from a row or a matrix per name."""
        count = loadings.shape[1]
        if weights.shape[1:] == (count,):
            return weights[:, :, None] * np.eye(count)
        if weights.shape[1:] == (count, count):
            return (weights + weights.transpose(0, 2, 1)) / 2
        raise InputError(
            f"model.risk_premium has entries of shape {weights.shape[1:]}, but there are {count} factors. "
            f"Give each name one number, a row of {count}, or a {count} by {count} matrix."
        )
