"""The Jacobi process: a correlation that reverts to its mean and stays in range."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Literal, Self

import numpy as np
import pydantic
from numpy.typing import ArrayLike
from scipy.special import exprel

from distcorr.arrays import Arrays, Floats, Variable
from distcorr.errors import InputError
from distcorr.kernels.tiles import TILE
from distcorr.processes.base import Process, Walk, not_negative, numbers, substep_ends
from distcorr.spec import NonNegative, Number, Positive

# A substep is at most this share of 1 / sigma^2, which keeps the variance within 0.1% of the true one.
_OF_DIFFUSION = 0.04
_FORGOTTEN = 36.0  # After this many times of reversion, nothing of the start is left in a float64.
_MOST_TRIALS = 1e15  # With more, a substep's noise is lost in rounding.


class Jacobi(Process):
    """d rho = kappa (theta - rho) dt + sigma sqrt((rho - lower) (1 - rho)) dZ, where `lower` is 0 or -1."""

    kind: Literal["jacobi"] = "jacobi"
    kappa: Positive
    theta: Number
    sigma: NonNegative = 1.0
    initial: Number
    lower: Literal[0, -1] = 0

    @pydantic.model_validator(mode="after")
    def _in_domain(self) -> Self:
        hint = ", or set process.lower = -1" if self.lower == 0 else ""
        if not self.lower < self.theta < 1:
            raise InputError(
                f"process.theta is {self.theta:g}. Give a value strictly between {self.lower} and 1{hint}."
            )
        if not self.lower <= self.initial <= 1:
            raise InputError(f"process.initial is {self.initial:g}. Give a value from {self.lower} to 1{hint}.")
        return self

    def _share(self, value: float) -> float:
        """A value's place in the range, from 0 to 1. The place is a Jacobi process with the same kappa and sigma."""
        return (value - self.lower) / (1 - self.lower)

    def mean(self, time: ArrayLike) -> Floats:
        return self.theta + (self.initial - self.theta) * np.exp(-self.kappa * not_negative(time, "time"))

    def variance(self, time: ArrayLike) -> Floats:
        years, gap = not_negative(time, "time"), self.initial - self.theta
        # The variance decays at 2 kappa + sigma^2, and is fed by a quadratic in the mean's remaining gap.
        feeds = ((self.theta - self.lower) * (1 - self.theta), gap * (1 + self.lower - 2 * self.theta), -(gap**2))
        terms = [
            feed * np.exp(-power * self.kappa * years) * exprel(-((2 - power) * self.kappa + self.sigma**2) * years)
            for power, feed in enumerate(feeds)
        ]
        return np.asarray(np.maximum(self.sigma**2 * years * sum(terms), 0))

    def stationary_shapes(self) -> tuple[float, float]:
        """The two shapes of the stationary Beta law, which is stretched over the range."""
        if self.sigma**2 == 0:
            raise InputError("process.sigma is 0, so the process settles at theta and has no density. Raise it.")
        total, share = 2 * self.kappa / self.sigma**2, self._share(self.theta)
        return total * share, total * (1 - share)

    def stationary_density(self, value: ArrayLike) -> Floats:
        from scipy.stats import beta

        return np.asarray(beta.pdf(numbers(value, "value"), *self.stationary_shapes(), self.lower, 1 - self.lower))

    def variables(self) -> Mapping[str, Variable]:
        return {"value": Variable(("path", "time"), "1", "Jacobi process")}

    def walk(self, times: Floats) -> Walk:
        lengths = np.diff(times, prepend=0.0)
        remembered = self.kappa * lengths < _FORGOTTEN
        ends = substep_ends(remembered * lengths * self.sigma**2 / _OF_DIFFUSION, "process.sigma")
        counts = np.diff(ends, prepend=0)

        def tile(seed: int, number: int) -> Floats:
            generator = np.random.Generator(np.random.Philox(key=np.array([seed, number], np.uint64)))
            shares = [np.full(TILE, self._share(self.initial))]
            for length, count in zip(lengths, counts, strict=True):
                share = shares[-1]
                for _ in range(count):
                    share = self._step(share, length / count, generator)
                shares.append(share)
            values: Floats = self.lower + (1 - self.lower) * np.stack(shares, axis=1)
            values[:, 0] = self.initial
            return values

        def tiles(seed: int, first: int, count: int) -> Arrays:
            return {"value": np.concatenate([tile(seed, first + each) for each in range(count)])}

        return Walk(tiles, 250.0 * ends[-1])

    def _step(self, share: Floats, length: float, generator: np.random.Generator) -> Floats:
        """One substep. The exact law is a Beta whose shapes gain the successes and failures of a random number of
        trials (Jenkins and Spanò 2017). Any such number keeps the stationary law. This one gives the exact mean.
        """
        reversion = min(self.kappa * length, _FORGOTTEN)
        decay, odds = math.exp(-reversion), math.expm1(reversion)
        if 2 * self.kappa >= _MOST_TRIALS * self.sigma**2 * odds:
            return share * decay + self._share(self.theta) * (1 - decay)
        first, second = self.stationary_shapes()
        total = first + second
        trials = total / odds
        fewer = math.floor(trials)
        chance_of_more = (trials - fewer) * (fewer + 1 + total) / (trials + total)
        drawn = fewer + (generator.random(TILE) < chance_of_more)
        successes = generator.binomial(drawn, np.clip(share, 0, 1))
        return generator.beta(first + successes, second + (drawn - successes))
