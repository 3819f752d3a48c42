"""The nearby models and pools whose prices give sensitivities."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from distcorr.arrays import Floats
from distcorr.errors import InputError, UnservedError, collect_warnings
from distcorr.market.hazard import HazardCurves
from distcorr.market.market import BASIS_POINT
from distcorr.methods.monte_carlo import MonteCarlo
from distcorr.models.base import Dynamics, Setting
from distcorr.models.copula import Copula
from distcorr.tasks.entries import PER_NAME, columns_of, is_symmetric, like, with_entry
from distcorr.tasks.job import Job

CORRELATION_STEP = 0.01
_RELATIVE_STEP = 0.02  # Of a parameter. One that is 0 moves by `_ABSOLUTE_STEP`.
_ABSOLUTE_STEP = 0.005
_SPREAD_STEP = 0.2  # Of a name's hazard rate, to each side, for up to 100,000 paths.
_NOT_PARAMETERS = ("correlation", "loadings")  # They move in `Bumps.correlation`.


@dataclass(frozen=True)
class Bracket:
    """The model on either side of one of its values, which differs by `width` between the two."""

    low: Dynamics
    high: Dynamics
    width: float


@dataclass(frozen=True)
class Bumps:
    """Each method raises `UnservedError`, with the reason, where the job has no such thing to move."""

    job: Job
    setting: Setting
    dynamics: Dynamics

    def spreads(self) -> tuple[dict[str, Dynamics], Floats]:
        """Every name "wider", for paths also "tighter", and (name) the basis points between the two.

        A name's curve depends on its own quotes alone, so one pool serves for all. Too few paths change for 1 bp, so
        they take a longer step with the same middle. It shrinks with the paths so as to balance bias and noise.
        """
        pool, columns = self.setting.pool, columns_of(self.job)
        structural = hasattr(self.dynamics, "barrier")
        if pool.curves is None or (structural and not np.isnan(pool.barrier).any()):
            raise UnservedError("its defaults come from given barriers, not from spreads")
        quoted, curves = columns.filled("spread_bp") | columns.filled("tenor"), pool.curves
        if quoted.any():
            shift = columns.get("spread_shift_bp", 0.0) + quoted
            curves = self.job.need("portfolio").replace(spread_shift_bp=shift).pool(self.job.market).curves
        flat = np.divide(BASIS_POINT, 1 - pool.recovery, out=np.zeros(pool.size), where=~quoted & (pool.recovery < 1))
        hazard = pool.curves.hazard
        rise = curves.hazard + flat * columns.get("spread_scale", 1.0) - hazard

        def moved(steps: float | Floats) -> Dynamics:
            shifted = HazardCurves(curves.starts, np.maximum(hazard + steps * rise, 0))
            return self._bound({}, replace(self.setting, pool=replace(pool, curves=shifted)))

        if not isinstance(self.job.method, MonteCarlo):
            return {"wider": moved(1.0)}, np.ones(pool.size)
        room = np.divide(hazard, np.abs(rise), out=np.zeros(hazard.shape), where=rise != 0).min(axis=0)
        width = np.maximum(2 * _SPREAD_STEP * min(1, 1e5 / self.job.method.paths) ** 0.2 * room, 1)
        return {"wider": moved((1 + width) / 2), "tighter": moved((1 - width) / 2)}, width

    def correlation(self) -> Bracket:
        """The value is the mean correlation over pairs of names."""
        model, dynamics = self.job.need("model"), self.dynamics
        given = getattr(model, "correlation", None)
        if model.kind == "jacobi":
            bracket = self._around("theta", lambda move: {"theta": model.theta + move}, CORRELATION_STEP)
            low, high = (float(each.facts.values["mean_correlation"]) for each in (bracket.low, bracket.high))
            return replace(bracket, width=high - low)
        if model.kind == "base_correlation":
            return self._correlated(lambda move: {"correlations": np.array(model.correlations) + move})
        if given is not None and not np.ndim(given):
            # Below 0 a flat correlation is a full matrix, which has other draws and no recursion.
            return self._correlated(lambda move: {"correlation": _same_side(float(given), move)})
        if self.setting.pool.size < 2 or (given is None and not isinstance(dynamics, Copula)):
            raise UnservedError("it has no correlation of its own")
        root = dynamics.dependence.loadings if isinstance(dynamics, Copula) else vars(dynamics)["loadings"]
        if given is None:
            mean = _mean_product(root)
            if mean < 1e-6:
                raise UnservedError("its loadings give no positive mean correlation to scale")
            step = min(CORRELATION_STEP, mean / 2)
            return self._around("loadings", lambda move: {"loadings": root * np.sqrt(1 + move / mean)}, step)
        root = root / np.maximum(np.linalg.norm(root, axis=1, keepdims=True), 1e-300)
        matrix, room, names = root @ root.T, max(1 - _mean_product(root), 1e-9), self.setting.pool.names
        np.fill_diagonal(matrix, 1)

        def blended(move: float) -> dict[str, Any]:
            # Towards the matrix of ones, on which way no matrix stops being valid.
            values = xr.DataArray(matrix + move / room * (1 - matrix), {"name": names, "other": names})
            return {"correlation": values, "repair": "none"}

        return self._correlated(blended)

    def parameters(self) -> dict[str, Bracket]:
        """By label. Each entry of a list or matrix moves alone; a key with a value per name moves for all at once."""
        found = {label: self._around(label, change, step) for label, change, step in self._parameter_moves()}
        if not found:
            raise UnservedError("it has no parameters beside its correlations")
        return found

    def _parameter_moves(self) -> Iterator[tuple[str, Callable[[float], dict[str, Any]], float]]:
        for field, value in self.job.need("model"):
            if field in _NOT_PARAMETERS or not isinstance(value, float | np.ndarray | xr.DataArray):
                continue
            values = np.asarray(value)
            if not values.ndim or field in (*PER_NAME, "risk_premium"):
                yield field, _shifting(field, value), _step(float(np.abs(values).mean()))
                continue
            for index in np.ndindex(values.shape):
                if not is_symmetric(field, values) or index[0] <= index[1]:
                    label = f"{field}[{','.join(str(at + 1) for at in index)}]"
                    size = float(abs(values[index]) or np.abs(values).max())
                    yield label, _shifting_entry(field, value, index), _step(size)

    def _correlated(self, change: Callable[[float], dict[str, Any]]) -> Bracket:
        return self._around("correlation", change, CORRELATION_STEP)

    def _around(self, label: str, change: Callable[[float], dict[str, Any]], step: float) -> Bracket:
        """A step to each side, or at the edge of the model's domain to one side."""
        sides, fault = {}, ""
        for move in (-step, step):
            try:
                sides[move] = self._bound(change(move), self.setting)
            except InputError as error:
                fault = str(error).rstrip(".")
        if not sides:
            raise UnservedError(f"its {label} can move neither up nor down ({fault})")
        if len(sides) == 1:
            sides[0.0] = self._bound(change(0.0), self.setting)
        return Bracket(sides[min(sides)], sides[max(sides)], max(sides) - min(sides))

    def _bound(self, changes: dict[str, Any], setting: Setting) -> Dynamics:
        with collect_warnings():  # They would repeat the job's own.
            model = self.job.need("model")
            dynamics: Dynamics = (model.replace(**changes) if changes else model).bind(setting)
        return dynamics


def _same_side(correlation: float, move: float) -> float:
    if (correlation + move < 0) != (correlation < 0):
        raise InputError("the correlation would change its sign")
    return correlation + move


def _mean_product(root: Floats) -> float:
    """The mean, over pairs of different rows, of their product."""
    names = len(root)
    return float((np.sum(root.sum(axis=0) ** 2) - np.sum(root**2)) / (names * (names - 1)))


def _step(size: float) -> float:
    return float(_RELATIVE_STEP * size or _ABSOLUTE_STEP)


def _shifting(field: str, value: Any) -> Callable[[float], dict[str, Any]]:
    return lambda move: {field: like(value, np.asarray(value) + move)}


def _shifting_entry(field: str, value: Any, index: tuple[int, ...]) -> Callable[[float], dict[str, Any]]:
    return lambda move: {field: with_entry(field, value, index, np.asarray(value)[index] + move)}
