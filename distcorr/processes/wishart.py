"""The Wishart process: a covariance matrix that moves in continuous time."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
import pydantic
from numpy.typing import ArrayLike
from scipy.linalg import expm

from distcorr.arrays import Array, Arrays, Floats, Variable
from distcorr.processes import matrices
from distcorr.processes.affine import Affine, Stepper
from distcorr.processes.base import Walk, by_path, numbers, substep_ends
from distcorr.spec import NonNegative, Numbers

Matrix = Annotated[Numbers, pydantic.AfterValidator(lambda value: np.atleast_2d(value))]

# A substep is at most this share of the fastest time of reversion, and of the time so far. Steps are exact at any
# length; these keep the variance of the trapezoid rule's integral within 0.4% of the true one.
_OF_REVERSION = 0.2
_OF_ELAPSED = 1 / 12


class Wishart(Affine):
    """dF = (beta Q'Q + M F + F M') dt + sqrt(F) dZ Q + Q' dZ' sqrt(F), for n by n matrices and real beta >= n - 1."""

    kind: Literal["wishart"] = "wishart"
    beta: NonNegative
    m: Matrix
    q: Matrix
    initial: Matrix

    @pydantic.model_validator(mode="after")
    def _in_domain(self) -> Self:
        for key in ("m", "q", "initial"):
            matrices.check_square(getattr(self, key), len(self.m), f"process.{key}")
        matrices.check_freedom(self.beta, len(self.m), "process.beta")
        matrices.check_covariance(self.initial, "process.initial")
        return self

    def _transition(self, time: float) -> tuple[Floats, Floats]:
        """exp(M t), and the innovation: the integral of exp(M s) Q'Q exp(M' s) up to t.

        Van Loan's block exponential overflows for stiff M, so it is taken over a short time and then doubled.
        """
        size = len(self.m)
        doublings = math.ceil(math.log2(max(np.abs(self.m).sum() * time, 1)))
        blocks = expm(
            np.block([[self.m, self.q.T @ self.q], [np.zeros((size, size)), -self.m.T]]) * time / 2**doublings
        )
        carry = blocks[:size, :size]
        innovation = blocks[:size, size:] @ carry.T
        for _ in range(doublings):
            carry, innovation = carry @ carry, innovation + carry @ innovation @ carry.T
        return carry, (innovation + innovation.T) / 2

    def _law(self, time: float) -> tuple[Floats, Floats]:
        """The centre and the innovation of the noncentral Wishart law at this time."""
        carry, innovation = self._transition(time)
        return carry @ self.initial @ carry.T, innovation

    def mean(self, time: ArrayLike) -> Floats:
        return matrices.at_each(time, lambda each: np.tensordot([1, self.beta], self._law(each), 1))

    def covariance(self, time: ArrayLike) -> Floats:
        """(..., n, n, n, n) the covariance of F_ij and F_kl."""
        return matrices.at_each(time, lambda each: matrices.noncentral_covariance(self.beta, *self._law(each)))

    def variance(self, time: ArrayLike) -> Floats:
        return np.asarray(np.einsum("...ijij->...ij", self.covariance(time)))

    def laplace(self, u: ArrayLike, time: ArrayLike) -> Floats:
        """E exp(-tr(u F)), for a positive semidefinite matrix u. One number is that multiple of the identity."""
        weight = matrices.laplace_weight(u, len(self.m))

        def transform(each: float) -> float:
            centre, innovation = self._law(each)
            on_centre, level = matrices.noncentral_exponents(self.beta, innovation, weight)
            return math.exp(-np.sum(on_centre * centre) - level)

        return matrices.at_each(time, transform)

    def integral_mean(self, time: ArrayLike) -> Floats:
        """The expected integral of F from 0 to `time`."""
        from scipy.integrate import quad_vec

        return matrices.at_each(time, lambda each: quad_vec(self.mean, 0, each, epsrel=1e-11)[0])

    def integral_laplace(self, u: ArrayLike, time: ArrayLike) -> Floats:
        """E exp(-tr(u * the integral of F)), with u as in `laplace`."""
        weight = matrices.laplace_weight(u, len(self.m))
        return matrices.at_each(time, lambda each: self.joint_transform(each, on_covariance_integral=-weight))

    def risk_neutral(self, price_of_risk: ArrayLike) -> Self:
        """The process after a change of measure by exp(tr(G dF)), G being `price_of_risk`: M gains 2 Q'Q G'."""
        price = np.atleast_2d(numbers(price_of_risk, "price_of_risk"))
        matrices.check_square(price, len(self.m), "price_of_risk")
        return self.replace(m=self.m + 2 * self.q.T @ self.q @ price.T)

    def _start(self) -> Floats:
        return self.initial

    def _riccati(self, weight: Array, source: Array) -> tuple[Array, complex]:
        noise = self.q.T @ self.q
        change = weight @ self.m + self.m.T @ weight + 2 * weight @ noise @ weight + source
        return change, self.beta * np.sum(weight * noise)

    def variables(self) -> Mapping[str, Variable]:
        return {
            "value": Variable(matrices.MATRIX_DIMS, "1/year", "Wishart process"),
            "integral": Variable(matrices.MATRIX_DIMS, "1", "integral of the process from time 0"),
            "correlation": matrices.CORRELATION,
        }

    def coords(self) -> dict[str, Any]:
        return matrices.matrix_coords(len(self.m))

    def stepper(self, times: Floats, section: str = "process") -> Stepper:
        with np.errstate(over="ignore", invalid="ignore"):
            matrices.check_bounded(self.mean(times[-1]), f"{section}.m")
        lengths = np.diff(times, prepend=0.0)
        rate = np.maximum(2 * np.linalg.norm(self.m, 2) / _OF_REVERSION, 1 / (_OF_ELAPSED * times))
        ends = substep_ends(lengths * rate, f"{section}.m")
        distinct, kinds = np.unique(lengths / np.diff(ends, prepend=0), return_inverse=True)
        carry, innovations = (np.array(each) for each in zip(*map(self._transition, distinct), strict=True))
        return matrices.noncentral_stepper(
            self.beta, self.initial[None], carry[:, None], innovations, distinct, kinds, ends
        )

    def walk(self, times: Floats) -> Walk:
        stepper = self.stepper(times)

        def tiles(seed: int, first: int, count: int) -> Arrays:
            values, integrals = stepper(seed, first, count)
            value = matrices.unpack(by_path(values, stepper.initial))
            integral = matrices.unpack(by_path(integrals.cumsum(axis=1), 0.0))
            return {"value": value, "integral": integral, "correlation": matrices.to_correlation(value)}

        return Walk(tiles, 2 * stepper.cost)
