"""What every model offers: defaults on batches of paths, and exact laws where it has them."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
from typing_extensions import Protocol, runtime_checkable

from distcorr.arrays import Array, Arrays, Floats, Variable
from distcorr.errors import InputError
from distcorr.market.market import Market
from distcorr.market.pool import Pool
from distcorr.models.laws import Mixture
from distcorr.spec import Spec


@dataclass(frozen=True)
class Setting:
    """One scenario's market and pool. `horizon` is the job's last date, in years."""

    market: Market
    pool: Pool
    horizon: float
    random_recovery: bool = False  # The model's: see `Model.random_recovery`.


@dataclass(frozen=True)
class Target:
    """What importance sampling should measure well, of the sum of `amounts` (name) over the defaults up to `time`."""

    time: float
    amounts: Floats
    bands: tuple[tuple[float, float], ...] = ()  # A tranche's two points, or a threshold twice.
    levels: tuple[float, ...] = ()  # The tails beyond these quantiles.


@dataclass(frozen=True)
class Request:
    """What a job asks of a sampler."""

    times: Floats  # Ascending, distinct and positive, in years. Defaults are counted up to each.
    seed: int
    steps_per_year: int | None = None
    exact_times: bool = False  # Fill `Sample.time`.
    equity: bool = False  # Fill `Sample.equity`.
    targets: tuple[Target, ...] = ()  # If there are any, a copula steers its factors and fills `Sample.weight`.
    anchor: Sampler | None = None  # A sampler of a nearby model, whose factors and weights are to be repeated.


@dataclass(frozen=True)
class Batch:
    """Paths `start` to `start + size - 1`. Batches are independent; the paths within one need not be."""

    index: int
    start: int
    size: int


@dataclass(frozen=True)
class Sample:
    """The defaults on one batch of paths, in any order. The arrays may be reused for the next batch."""

    paths: int
    path: Array  # (default) int32, counted within the batch
    name: Array  # (default) int32
    date: Array  # (default) int32: the first of the request's times that is not before the default
    time: Floats | None = None  # (default) years
    recovery: Floats | None = None  # (default) where it is not the pool's
    weight: Floats | None = None  # (path) likelihood ratios, where they are not 1
    equity: Array | None = None  # (date, name, path) zero after default

    def path_weights(self) -> Floats:
        """(path) `weight`, or else ones."""
        return np.ones(self.paths) if self.weight is None else self.weight

    def exposures(self, pool: Pool) -> tuple[Array, Floats, Floats]:
        """(default) each one's row in two tables: of its share of the pool's notional, and of its recovery.

        The tables are the pool's own, unless recoveries are random: then every default has a row.
        """
        if self.recovery is None:
            return self.name, pool.share, pool.recovery
        return np.arange(self.name.size, dtype=np.int32), pool.share[self.name], self.recovery


class Sampler(Protocol):
    @property
    def cost(self) -> float:
        """Rough nanoseconds per path, from the job's sizes alone. It sets the size of blocks."""

    def __call__(self, batch: Batch) -> Sample: ...


@dataclass(frozen=True)
class Facts:
    """What a model found out while it was bound, such as a repair's distance. They join the results."""

    variables: Mapping[str, Variable] = field(default_factory=dict)
    values: Arrays = field(default_factory=dict)


class Dynamics(Protocol):
    """A model bound to a setting. The protocols that it also meets decide which methods serve it."""

    @property
    def facts(self) -> Facts: ...


@runtime_checkable
class Simulated(Protocol):
    def sampler(self, request: Request) -> Sampler: ...


@runtime_checkable
class ClosedForm(Protocol):
    def law(self) -> object:
        """An object that meets some of the protocols in `models.laws`. Making it is cheap."""


@runtime_checkable
class Factored(Protocol):
    def mixture(self) -> Mixture:
        """The names as independent given one factor, or `UnservedError`. Making it is cheap."""


@runtime_checkable
class Composite(Protocol):
    def combine(self, law_of: Callable[[Dynamics], Any]) -> object:
        """A law put together from a method's laws of other models."""


class Model(Spec):
    """The `model` section. Parameters that are left out can be fitted; pricing needs them all."""

    section: ClassVar[str] = "model"
    steerable: ClassVar[bool] = False  # Whether its sampler steers towards `Request.targets`.
    kind: str

    @property
    def random_recovery(self) -> bool:
        """Whether its samples carry recoveries of their own, of which the pool's are the means."""
        return False

    @abstractmethod
    def bind(self, setting: Setting) -> Dynamics:
        """Check the parameters against the pool, and prepare what every method shares."""

    def require(self, key: str) -> Any:
        """A parameter's value, which must have been given."""
        value = getattr(self, key)
        if value is None:
            raise InputError(f"model.{key} is missing. Give it, or take it from a fit with model.from.")
        return value
