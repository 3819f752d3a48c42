"""The structural models as families: their free parameters, and their transforms for a whole generation.

`values` is always (individual, parameter), with the family's parameters first. Quotes on single names say little
about correlation, so each family takes the correlation that the user pins, and comes as near to it as it can
without moving any name's own law.
"""

from __future__ import annotations

import itertools
import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from distcorr.arrays import Array, Floats
from distcorr.calibration.space import UNLIMITED, Parameter, Range, entries
from distcorr.errors import InputError
from distcorr.market.pool import Pool
from distcorr.models.structural import Structural
from distcorr.processes.transforms import integrated_cir_transform

VARIANCE = Range(1e-5, 1.0, knee=0.01)
_VOLATILITY = Range(0.005, 2.0, knee=0.1)
_CIR = {"kappa": Range(0.001, 20, 0.5), "theta": VARIANCE, "sigma": Range(0.001, 10, 0.3), "initial": VARIANCE}


class Family(ABC):
    """`pinned` is the (name, other) correlation to reach over `horizon` years."""

    def __init__(self, model: Structural, pool: Pool, pinned: Floats | None, horizon: float) -> None:
        self.model, self.pool, self.pinned, self.horizon = model, pool, pinned, horizon
        self.parameters = self._parameters()
        keys = np.array([each.key for each in self.parameters])
        self._columns = {key: np.flatnonzero(keys == key) for key in keys}

    @property
    def correlation_is_open(self) -> bool:
        """Whether the job says nothing of the correlation, by a pin, by loadings or by the Wishart Q."""
        given = self.model.given_loadings(getattr(self.model, "loadings", None), self.pool)
        loaded = given is not None and hasattr(self.model, "loadings")
        return self.pool.size > 1 and self.pinned is None and not loaded and getattr(self.model, "q", None) is None

    def part(self, values: Floats, key: str) -> Floats:
        return values[:, self._columns[key]]

    def per_name(self, key: str, default: Range) -> list[Parameter]:
        given = None if getattr(self.model, key) is None else self.model.per_name(key, self.pool)
        return entries(key, self.pool.names, default, given)

    def correlation(self, values: Floats) -> Floats:
        """(individual, name, other) of log assets over the horizon."""
        return normalised(self._covariance(values))

    def alike(self, points: Floats, names: Array) -> Array:
        """(individual) which points, with coordinates `names`, number their factors as the first one does."""
        return np.ones(len(points), dtype=bool)

    def valid(self, values: Floats) -> Floats:
        """Values like these that the model accepts."""
        return values

    def left_open(self, best: Floats, near: Floats) -> tuple[Floats, Floats, str]:
        """(name, other) the lowest and highest correlations that fit as well, and what the quotes say of them.

        `best` is the best fit's values, on (1, parameter), and `near` the near-best fits' correlations.
        """
        size = np.abs(near).max(axis=0)
        return -size, size, "cannot tell the sign of a correlation, and say little about its size"

    @abstractmethod
    def _parameters(self) -> list[Parameter]: ...

    @abstractmethod
    def _covariance(self, values: Floats) -> Floats:
        """(individual, name, other) the expected covariance, on average over the horizon."""

    @abstractmethod
    def fields(self, values: Floats) -> dict[str, Any]:
        """The first individual's keys of the model section."""


class StochasticFamily(Family):
    """Random factors, and beside them each name's own constant volatility."""

    def own_volatility(self, needed: bool) -> list[Parameter]:
        default = Range(0.0, 1.0, knee=0.1)
        return self.per_name("own_volatility", default if needed else default.at(0.0))

    def own_covariance(self, values: Floats) -> Floats:
        return self.part(values, "own_volatility")[..., None] ** 2 * np.eye(self.pool.size)

    def transform(self, values: Floats, name: Array, time: Floats, nodes: Floats) -> Floats:
        """(individual, pair, node) E exp(-node * integrated variance), for pairs of a name and a time."""
        transform, own = self._shared_transform(values, name, time, nodes), self.part(values, "own_volatility")
        if own.any():
            transform *= np.exp(np.maximum(-(own[:, name] ** 2 * time)[..., None] * nodes, -300.0))
        return transform

    @abstractmethod
    def cost(self, values: Floats) -> float:
        """Rough nanoseconds for one name, time and node of the transform, for individuals like these."""

    @abstractmethod
    def _shared_transform(self, values: Floats, name: Array, time: Floats, nodes: Floats) -> Floats: ...


def normalised(covariance: Floats) -> Floats:
    """(..., name, other) correlations. Unlike `to_correlation` they stay finite where a variance is 0."""
    scale = np.sqrt(np.diagonal(covariance, axis1=-2, axis2=-1)).clip(1e-150)
    return np.asarray(covariance / scale[..., :, None] / scale[..., None, :])


def mean_level(initial: Floats, inflow: Floats, speed: Floats, horizon: float) -> Floats:
    """The average over the horizon of f, where df/dt = inflow - speed f."""
    x = np.where(np.abs(speed * horizon) < 1e-6, 1e-6, speed * horizon)
    memory = -np.expm1(-x) / x
    return np.asarray(initial * memory + inflow * horizon * (1 - memory) / x)


class ConstantFamily(Family):
    def _parameters(self) -> list[Parameter]:
        return self.per_name("volatility", _VOLATILITY)

    def left_open(self, best: Floats, near: Floats) -> tuple[Floats, Floats, str]:
        everything = np.ones_like(near[0])
        return -everything, everything, "say nothing about the correlation under this model, and it is set to 0"

    def _covariance(self, values: Floats) -> Floats:
        return np.tile(np.eye(self.pool.size) if self.pinned is None else self.pinned, (len(values), 1, 1))

    def fields(self, values: Floats) -> dict[str, Any]:
        return {"volatility": self.part(values, "volatility")[0], "correlation": self._covariance(values)[0]}


class PCAFamily(StochasticFamily):
    """Loadings that the job does not give are orthonormal, and are fitted as the angles of plane rotations."""

    def _parameters(self) -> list[Parameter]:
        model: Any = self.model
        size, given = self.pool.size, model.given_loadings(model.loadings, self.pool)
        counts = [np.size(getattr(model, key)) for key in _CIR if np.ndim(getattr(model, key))]
        columns = max(counts, default=model.factors or min(size, 2)) if given is None else given.shape[1]
        self.count = model.factors or columns
        if self.count > columns or any(count != columns for count in counts):
            raise InputError(
                "model: factors, loadings, kappa, theta, sigma and initial disagree on the number of factors. "
                "Give each one number, or one per factor."
            )
        # One name's loadings would only rescale its factors.
        self._given = np.ones((1, self.count)) if given is None and size == 1 else given
        short, long = sorted((size, self.count))
        self._planes = [(i, j) for i in range(short) for j in range(i + 1, long)] if self._given is None else []
        parameters = []
        for key, default in _CIR.items():
            fixed = None if getattr(model, key) is None else np.full(columns, getattr(model, key))
            parameters += entries(key, range(1, self.count + 1), default, fixed)
        for number, (column, _) in enumerate(self._planes, start=1):
            # Names' signs are set afterwards, so the first column need not have any.
            parameters.append(
                Parameter("angle", str(number), Range(-math.pi / 2 * (column > 0), math.pi / 2, None, UNLIMITED))
            )
        return parameters + self.own_volatility(self.count < size)

    def _unsigned(self, values: Floats) -> Floats:
        if self._given is not None:
            return np.tile(self._given[:, : self.count], (len(values), 1, 1))
        short, long = sorted((self.pool.size, self.count))
        frame = np.tile(np.eye(long, short), (len(values), 1, 1))
        for (i, j), angle in zip(self._planes[::-1], self.part(values, "angle").T[::-1], strict=True):
            cos, sin = np.cos(angle)[:, None], np.sin(angle)[:, None]
            frame[:, i], frame[:, j] = cos * frame[:, i] - sin * frame[:, j], sin * frame[:, i] + cos * frame[:, j]
        return frame if self.pool.size == long else frame.transpose(0, 2, 1)

    def _signed(self, values: Floats) -> tuple[Floats, Floats]:
        """The loadings, and the factors' mean variances."""
        kappa, theta, _, initial = (self.part(values, key) for key in _CIR)
        loadings, level = self._unsigned(values), mean_level(initial, kappa * theta, kappa, self.horizon)
        if self._given is None:
            with_first = np.einsum("inf,if,if->in", loadings, loadings[:, 0], level)
            loadings[with_first * (1.0 if self.pinned is None else self.pinned[0]) < 0] *= -1
        return loadings, level

    def _covariance(self, values: Floats) -> Floats:
        loadings, level = self._signed(values)
        return np.asarray((loadings * level[:, None]) @ loadings.transpose(0, 2, 1) + self.own_covariance(values))

    def left_open(self, best: Floats, near: Floats) -> tuple[Floats, Floats, str]:
        """A name's own law has only the squares of its loadings, so each of their signs is open."""
        loadings, level = self._signed(best)
        reach = normalised(
            (abs(loadings) * level[:, None]) @ abs(loadings).transpose(0, 2, 1) + self.own_covariance(best)
        )
        return super().left_open(best, np.concatenate([near, reach]))

    def cost(self, values: Floats) -> float:
        return 10.0 * self.count

    def _shared_transform(self, values: Floats, name: Array, time: Floats, nodes: Floats) -> Floats:
        kappa, theta, sigma, initial = (self.part(values, key)[:, None] for key in _CIR)
        weight = self._unsigned(values)[:, name] ** 2
        return integrated_cir_transform(kappa, theta, sigma, initial, weight, time, nodes)

    def fields(self, values: Floats) -> dict[str, Any]:
        fitted = {key: self.part(values, key)[0] for key in (*_CIR, "own_volatility")}
        return {**fitted, "loadings": self._signed(values)[0][0], "factors": None}

    def alike(self, points: Floats, names: Array) -> Array:
        """Renumbering the factors gives the same model, which must not count as a spread of fits."""
        same, position = super().alike(points, names), {name: at for at, name in enumerate(names)}
        if self._given is not None and self.pool.size > 1:
            return same
        for pair in itertools.combinations(range(1, self.count + 1), 2):
            both = [[position.get(f"{key}[{factor}]") for factor in pair] for key in _CIR]
            one, other = np.array([each for each in both if None not in each], dtype=int).reshape(-1, 2).T
            gap = points[:, one] - points[:, other]
            same &= gap @ gap[0] >= 0
        return same
