"""What CIR and Wishart processes share as the covariance of assets: a sampler's form, and the joint transform."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from distcorr.arrays import Array, Floats
from distcorr.errors import InputError
from distcorr.kernels.tiles import TILE
from distcorr.processes.base import Process, not_negative, numbers


@dataclass(frozen=True)
class Stepper:
    """A kernel bound to its times. A matrix is packed into entries: its diagonal, or its lower triangle by rows."""

    kernel: Callable[..., None]
    arguments: tuple[Any, ...]
    steps: int
    initial: Floats  # (entry)
    cost: float  # Rough nanoseconds per path.

    def __call__(self, seed: int, first_tile: int, tiles: int) -> tuple[Floats, Floats]:
        """(tile, step, entry, lane) the value after each step, and the integral over it."""
        values, integrals = np.empty((2, tiles, self.steps, len(self.initial), TILE))
        self.kernel(values, integrals, *self.arguments, seed, first_tile)
        return values, integrals


class Affine(Process):
    """A covariance F in continuous time whose transforms follow from a Riccati equation."""

    @abstractmethod
    def stepper(self, times: Floats, section: str = "process") -> Stepper:
        """The sampler for these ascending, positive times. Messages name the keys of `section`."""

    @abstractmethod
    def _start(self) -> Floats:
        """F at time 0, as a matrix."""

    @abstractmethod
    def _riccati(self, weight: Array, source: Array) -> tuple[Array, complex]:
        """The rates of change of B and c in E exp(tr(B F) + c), where `source` is the weight on F's integral."""

    def joint_transform(
        self,
        time: float,
        *,
        log_asset: ArrayLike = 0.0,
        on_log_asset: ArrayLike = 0.0,
        on_log_asset_integral: ArrayLike = 0.0,
        on_covariance: ArrayLike = 0.0,
        on_covariance_integral: ArrayLike = 0.0,
        drift: ArrayLike = 0.0,
        risk_premium: ArrayLike | None = None,
        loadings: ArrayLike | None = None,
        own_volatility: ArrayLike = 0.0,
    ) -> complex:
        """E exp(a' X + b' (integral of X) + tr(C F) + tr(G (integral of F))) at `time` (Arian 2010, 4.5.1).

        The `on_` arguments are a, b, C and G, real or complex. One number stands for the same weight on each name,
        or for a multiple of the identity. Log assets X start at `log_asset` and have the covariance
        L F L' + diag(own_volatility^2), where L is `loadings`, by default the identity. Asset i has the expected
        return drift_i + tr(D_i F), where D is `risk_premium` (name, factor, factor). With the short rate for the
        drift and no premium, the measure is the risk-neutral one. The result is real if the arguments are.
        """
        from scipy.integrate import solve_ivp

        start = self._start()
        size = len(start)
        rows = np.eye(size) if loadings is None else numbers(loadings, "loadings")
        if rows.ndim != 2 or rows.shape[1] != size:
            raise InputError(f"loadings has the shape {rows.shape}. Give each name a row of {size}.")
        names = (len(rows),)
        final, running = (
            _shaped(on_log_asset, names, "on_log_asset"),
            _shaped(on_log_asset_integral, names, "on_log_asset_integral"),
        )
        weight = matrix_argument(on_covariance, size, "on_covariance")
        source = matrix_argument(on_covariance_integral, size, "on_covariance_integral")
        own_variance, growth = _shaped(own_volatility, names, "own_volatility") ** 2, _shaped(drift, names, "drift")
        tilt = -0.5 * rows[:, :, None] * rows[:, None, :]
        if risk_premium is not None:
            premium = _shaped(risk_premium, tilt.shape, "risk_premium", single=False)
            tilt = tilt + (premium + premium.swapaxes(1, 2)) / 2

        def slopes(elapsed: float, state: Array) -> Array:
            exposure = final + elapsed * running
            common = exposure @ rows
            forcing = source + np.outer(common, common) / 2 + np.tensordot(exposure, tilt, 1)
            change, level = self._riccati(state[1:].reshape(size, size), forcing)
            return np.append(level + exposure @ (growth + (exposure - 1) * own_variance / 2), change)

        span = float(_shaped(not_negative(time, "time"), (), "time"))
        state = np.append(0, weight).astype(np.result_type(final, running, weight, source))
        with np.errstate(over="ignore", invalid="ignore"):
            solution = solve_ivp(slopes, (0, span), state, method="DOP853", rtol=1e-11, atol=1e-13)
        if not solution.success:
            raise InputError(
                f"the transform is infinite from {solution.t[-1]:.3g} years on. Use smaller weights or a shorter time."
            )
        state = solution.y[:, -1]
        today = (final + span * running) @ _shaped(log_asset, names, "log_asset")
        value: complex = np.exp(today + state[0] + state[1:] @ start.ravel()).item()
        return value


def _shaped(value: ArrayLike, shape: tuple[int, ...], place: str, single: bool = True) -> Array:
    """Real or complex numbers of this shape. With `single`, one number is repeated."""
    if np.iscomplexobj(value):
        given: Array = numbers(np.real(np.asarray(value)), place) + 1j * numbers(np.imag(np.asarray(value)), place)
    else:
        given = numbers(value, place)
    if given.shape != shape and not (single and given.ndim == 0):
        raise InputError(f"{place} has the shape {given.shape}. Give {'one number, or ' * single}the shape {shape}.")
    return np.broadcast_to(given, shape)


def matrix_argument(value: ArrayLike, size: int, place: str) -> Array:
    """The symmetric U in tr(U F). One number stands for that multiple of the identity."""
    matrix = _shaped(value, (size, size), place)
    return (matrix + matrix.T) / 2 if np.ndim(value) else matrix * np.eye(size)
