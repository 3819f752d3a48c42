"""The square-root process of Cox, Ingersoll and Ross, and its integral."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Literal, Self

import numpy as np
import pydantic
from numpy.typing import ArrayLike
from scipy.special import exprel

from distcorr.arrays import Array, Arrays, Floats, Variable
from distcorr.errors import InputError
from distcorr.kernels.cir import cir_paths
from distcorr.processes.affine import Affine, Stepper
from distcorr.processes.base import Walk, by_path, not_negative, numbers, substep_ends
from distcorr.processes.transforms import integrated_cir_transform
from distcorr.spec import Numbers

_KEYS = ("kappa", "theta", "sigma", "initial")
# A substep is at most this share of 1 / kappa, and of the time so far. Only the integral's law needs that.
_OF_REVERSION = 0.75
_OF_ELAPSED = 0.25


class CIR(Affine):
    """df = kappa (theta - f) dt + sigma sqrt(f) dZ, inside or outside the Feller condition.

    Each parameter is one number, or a list with one for each of several independent factors. With a list, the
    factor is the last axis of every result.
    """

    kind: Literal["cir"] = "cir"
    kappa: Numbers
    theta: Numbers
    sigma: Numbers
    initial: Numbers

    @pydantic.model_validator(mode="after")
    def _in_domain(self) -> Self:
        for key in _KEYS:
            value = not_negative(getattr(self, key), f"process.{key}")
            if value.shape not in ((), self._shape):
                raise InputError(
                    f"process.{key} has the shape {value.shape}. Give one number, or a list as long as the others."
                )
        return self

    @property
    def _shape(self) -> tuple[int, ...]:
        return max(getattr(self, key).shape[:1] for key in _KEYS)  # type: ignore[no-any-return]

    def _per_factor(self, value: Floats) -> Floats:
        """An argument, repeated for each factor."""
        return np.multiply.outer(value, np.ones(self._shape))

    def _transition(self, time: ArrayLike) -> tuple[Floats, Floats, Floats]:
        """f is `scale` times a noncentral chi-square. Its mean is the start's `remains` plus the `inflow`."""
        years = self._per_factor(not_negative(time, "time"))
        span = years * exprel(-self.kappa * years)
        return self.initial * np.exp(-self.kappa * years), self.kappa * self.theta * span, self.sigma**2 * span / 4

    def mean(self, time: ArrayLike) -> Floats:
        remains, inflow, _ = self._transition(time)
        return remains + inflow

    def variance(self, time: ArrayLike) -> Floats:
        remains, inflow, scale = self._transition(time)
        return 2 * scale * (2 * remains + inflow)

    def laplace(self, u: ArrayLike, time: ArrayLike) -> Floats:
        """E exp(-u f) for u from 0 up. The arguments broadcast."""
        remains, inflow, scale = self._transition(time)
        weight = self._per_factor(not_negative(u, "u"))
        damping = 2 * weight * scale
        transform: Floats = np.exp(-weight * (remains / (1 + damping) + inflow / exprel(np.log1p(damping))))
        return transform

    def density(self, value: ArrayLike, time: ArrayLike) -> Floats:
        """The transition density. The arguments broadcast."""
        from scipy.stats import ncx2

        remains, inflow, scale = self._transition(time)
        if not (scale > 0).all() or not (inflow > 0).all():
            raise InputError("a CIR process has a density only where kappa, theta, sigma and time are above 0.")
        return np.asarray(
            ncx2.pdf(self._per_factor(numbers(value, "value")), inflow / scale, remains / scale, 0, scale)
        )

    def integral_mean(self, time: ArrayLike) -> Floats:
        """The expected integral of f from 0 to `time`."""
        years = self._per_factor(not_negative(time, "time"))
        mean: Floats = years * (self.theta + (self.initial - self.theta) * exprel(-self.kappa * years))
        return mean

    def integral_variance(self, time: ArrayLike) -> Floats:
        from scipy.integrate import quad_vec

        given = not_negative(time, "time")

        def from_shock(share: float) -> Any:  # The closed form cancels to noise where kappa * time is small.
            left = self._per_factor(given * (1 - share))
            return (self.sigma * left * exprel(-self.kappa * left)) ** 2 * self.mean(given * share)

        return np.asarray(self._per_factor(given) * quad_vec(from_shock, 0, 1, epsrel=1e-12)[0])

    def integral_laplace(self, u: ArrayLike, time: ArrayLike) -> Floats:
        """E exp(-u * the integral of f) for u from 0 up. The arguments broadcast."""
        weight, years = self._per_factor(not_negative(u, "u")), self._per_factor(not_negative(time, "time"))
        kappa, theta, sigma, initial = (getattr(self, key)[..., None] for key in _KEYS)
        return integrated_cir_transform(kappa, theta, sigma, initial, weight[..., None], years, np.ones(1))[..., 0]

    def _start(self) -> Floats:
        return np.diag(np.atleast_1d(self.mean(0)))

    def _riccati(self, weight: Array, source: Array) -> tuple[Array, complex]:
        own = np.diag(weight)
        change = own * (self.sigma**2 * own / 2 - self.kappa) + np.diag(source)
        return np.diag(change), np.sum(self.kappa * self.theta * own)

    def variables(self) -> Mapping[str, Variable]:
        dims = ("path", "time", "factor")[: 2 + len(self._shape)]
        return {
            "value": Variable(dims, "1/year", "CIR process"),
            "integral": Variable(dims, "1", "integral of the process from time 0"),
        }

    def coords(self) -> dict[str, Any]:
        return {"factor": np.arange(1, self._shape[0] + 1)} if self._shape else {}

    def stepper(self, times: Floats, section: str = "process") -> Stepper:
        kappa, theta, sigma, initial = np.broadcast_arrays(*(np.atleast_1d(getattr(self, key)) for key in _KEYS))
        lengths = np.diff(times, prepend=0.0)
        rate = np.maximum(kappa.max() / _OF_REVERSION, 1 / (_OF_ELAPSED * times))
        ends = substep_ends(lengths * rate, f"{section}.kappa")
        counts = np.diff(ends, prepend=0)
        constants = np.repeat(_constants(kappa, theta, sigma, (lengths / counts)[:, None]), counts, axis=0)
        start = initial.copy()
        return Stepper(cir_paths, (start, constants, ends), len(times), start, 15.0 * len(start) * ends[-1])

    def walk(self, times: Floats) -> Walk:
        stepper = self.stepper(times)

        def tiles(seed: int, first: int, count: int) -> Arrays:
            values, integrals = stepper(seed, first, count)
            drawn = {"value": by_path(values, stepper.initial), "integral": by_path(integrals.cumsum(axis=1), 0.0)}
            return {name: each.reshape(*each.shape[:2], *self._shape) for name, each in drawn.items()}

        return Walk(tiles, 2 * stepper.cost)


def _constants(kappa: Floats, theta: Floats, sigma: Floats, h: Floats) -> Floats:
    """(step, factor, constant) for steps of length h, in the order in which the kernel reads them.

    Given its ends, a step's integral is a term in their sum plus a number of bridge terms (Glasserman and Kim 2011).
    The last four constants are the mean and the variance of each.
    """
    span = h * exprel(-kappa * h)
    small = kappa * h < 0.06
    square, a = (kappa * h / 2) ** 2, np.where(small, 1.0, kappa * h / 2)
    coth, csch2 = 1 / np.tanh(a), 1 / np.sinh(a) ** 2
    end_mean = np.where(small, 1 / 3 - square * (2 / 45 - square * 2 / 315), (coth - a * csch2) / (2 * a))
    end_variance = np.where(small, 1 / 45 - square * 2 / 315, (coth + a * csch2 * (1 - 2 * a * coth)) / (8 * a**3))
    bridge_mean = np.where(small, 1 / 12 - square * (1 / 180 - square / 1890), (a * coth - 1) / (4 * a**2))
    bridge_variance = np.where(small, 1 / 360 - square / 1890, (a * coth + a**2 * csch2 - 2) / (16 * a**4))
    columns = np.broadcast_arrays(
        np.exp(-kappa * h),
        sigma**2 * span / 4,
        kappa * theta * span,
        2 * kappa * theta / np.maximum(sigma**2, 1e-60),
        end_mean * h,
        end_variance * sigma**2 * h**3,
        4 * bridge_mean * h**2 / span,
        4 * bridge_variance * sigma**2 * h**4 / span,
    )
    return np.stack(columns, axis=-1)
