"""What every product offers: expectations over paths, and the results that follow from them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

from typing_extensions import Protocol, runtime_checkable

from distcorr.arrays import Array, Arrays, Floats, Variable
from distcorr.errors import UnservedError
from distcorr.market.market import Market
from distcorr.models.base import Dynamics, Sample, Setting
from distcorr.spec import Spec


def demand(law: object, protocol: Any, what: str) -> Any:
    """The law, if it meets one of the protocols in `models.laws`."""
    if not isinstance(law, protocol):
        raise UnservedError(f"it does not give {what} under this model")
    return law


class Payoff(ABC):
    """A product bound to a setting.

    Its statistics are expectations. Monte Carlo estimates them with `summarise`, an exact method computes them
    with `expect`, and `finish` turns either into results. Standard errors come from repeating `finish`.
    """

    times: Floats  # Ascending and distinct, in years.
    coords: Mapping[str, Any]  # As `xarray.Dataset` takes them; one for every dimension of the variables.
    variables: Mapping[str, Variable]
    main: tuple[str, ...] = ()  # The variables of the table that `run` prints; all of them if empty.
    exact_times = False  # See `Request`.
    equity = False
    sampleable = True  # False where only exact methods serve.
    two_pass = False  # See `Revisiting`.
    builds_on = ""  # The key of an earlier payoff, whose statistics `finish` gets beside this one's.
    cost = 0.0  # Rough nanoseconds per path in `summarise`, where that is not small beside the model's.

    @abstractmethod
    def summarise(self, sample: Sample, dates: Array) -> Arrays:
        """Each statistic, summed over the paths with their weights.

        `dates` maps the sample's dates to the first of `self.times` that is not before them, or past the end.
        """

    @abstractmethod
    def check(self, law: object) -> None:
        """Raise `UnservedError` unless `expect` can use this law. Nothing is computed."""

    @abstractmethod
    def expect(self, law: Any) -> Arrays:
        """Each statistic's exact mean."""

    @abstractmethod
    def finish(self, means: Arrays) -> Arrays:
        """The variables, from the statistics' means."""

    def refinish(self, means: Arrays) -> Arrays:
        """`finish` as the standard errors use it, on slightly changed means. It need only get differences right."""
        return self.finish(means)

    def review(self, results: Arrays, paths: int | None) -> None:  # noqa: B027
        """Warn about one scenario's finished results. With `paths`, they include the standard errors."""


@runtime_checkable
class Revisiting(Protocol):
    """A payoff that finds its own standard errors, and with `two_pass` sees every path twice.

    `sums` hold the statistics of each replicate on their first axis, and `counts` the replicates' paths.
    """

    def focus(self, sums: Arrays, counts: Floats) -> Arrays:
        """The little that the second pass needs of the first."""

    def summarise_again(self, sample: Sample, dates: Array, focus: Arrays) -> Arrays: ...

    def estimate(self, sums: Arrays, counts: Floats) -> Arrays:
        """The variables and their standard errors."""


@runtime_checkable
class Comparing(Protocol):
    """A payoff that also needs the same paths under nearby models, by common random numbers."""

    variants: Mapping[str, Dynamics]

    def compare(self, sample: Sample, varied: Mapping[str, Sample], dates: Array) -> Arrays:
        """Further statistics, as `Payoff.summarise` gives them."""


class Product(Spec):
    """A job section that asks for results."""

    @abstractmethod
    def last_date(self, market: Market) -> float:
        """The last date that matters, in years."""

    @abstractmethod
    def bind(self, setting: Setting) -> Payoff: ...
