"""The Wishart model as a family. Entries off the diagonals stay at 0 unless the job gives or bounds them."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np

from distcorr.arrays import Array, Floats
from distcorr.calibration.families import VARIANCE, StochasticFamily, mean_level, normalised
from distcorr.calibration.space import UNLIMITED, Parameter, Range
from distcorr.errors import InputError
from distcorr.processes.transforms import integrated_cir_transform, integrated_wishart_transform

_DIAGONAL = {"m": Range(-20.0, -0.0005, 0.25, UNLIMITED), "q": Range(0.0005, 5.0, 0.05, UNLIMITED), "initial": VARIANCE}
_OFF_DIAGONAL = Range(0.0, 0.0, None, UNLIMITED)


class WishartFamily(StochasticFamily):
    def _parameters(self) -> list[Parameter]:
        model: Any = self.model
        given = {key: np.atleast_2d(getattr(model, key)) for key in _DIAGONAL if getattr(model, key) is not None}
        loadings = model.given_loadings(model.loadings, self.pool)
        sizes = [len(matrix) for matrix in given.values()]
        if loadings is None:
            # Given matrices are in the order of model.names.
            loadings = model.rows("m", np.eye(sizes[0]), self.pool) if given else np.eye(self.pool.size)
        self._loadings, self._size = loadings, loadings.shape[1]
        if sizes and sizes[0] != self._size:
            raise InputError(f"model.loadings has {self._size} columns, not {sizes[0]}. Give one per factor.")
        least = max(self._size - 1.0, 0.001)
        beta = Range(least, max(20.0, 2 * least), 1.0, (self._size - 1, np.inf))
        parameters = [Parameter("beta", "", beta, model.beta)]
        for key, diagonal in _DIAGONAL.items():
            for i, j in itertools.product(range(self._size), repeat=2):
                if key != "initial" or i <= j:
                    value = float(given[key][i, j]) if key in given else None
                    parameters.append(Parameter(key, f"{i + 1},{j + 1}", diagonal if i == j else _OFF_DIAGONAL, value))
        return parameters + self.own_volatility(self._size < self.pool.size)

    def _matrices(self, values: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """(individual) beta, and on (individual, factor, factor) M, Q and the initial F."""
        m, q = (self.part(values, key).reshape(-1, self._size, self._size) for key in ("m", "q"))
        initial, (rows, columns) = np.empty_like(m), np.triu_indices(self._size)
        initial[:, rows, columns] = initial[:, columns, rows] = self.part(values, "initial")
        return self.part(values, "beta")[:, 0], m, q, initial

    def _off_diagonal(self, matrices: Floats) -> bool:
        return bool((matrices * (1 - np.eye(self._size))).any())

    def _separate(self, m: Floats) -> bool:
        """Whether each name's variance is one CIR process, which entries off the diagonals of Q'Q and F leave alone."""
        one_each = (np.count_nonzero(self._loadings, axis=1) == 1).all()
        return bool(one_each and not self._off_diagonal(m) and (_diagonal(m) < 0).all())

    def _mean(self, beta: Floats, m: Floats, noise: Floats, initial: Floats) -> Floats:
        """(individual, factor, factor) the mean of F over the horizon, where `noise` is Q'Q."""
        inflow = beta[:, None, None] * noise
        if not self._off_diagonal(m):
            return mean_level(initial, inflow, -_diagonal(m)[:, :, None] - _diagonal(m)[:, None], self.horizon)
        from scipy.linalg import expm

        eye, count = np.eye(self._size), self._size**2
        system = np.zeros((len(m), count + 2, count + 2))
        system[:, :count, :count] = [np.kron(each, eye) + np.kron(eye, each) for each in m]
        system[:, :count, -2], system[:, :count, -1] = inflow.reshape(-1, count), initial.reshape(-1, count)
        system[:, -2, -1] = 1
        return np.asarray(expm(system * self.horizon)[:, :count, -1].reshape(m.shape) / self.horizon)

    def _of_assets(self, values: Floats, mean: Floats) -> Floats:
        return np.asarray(self._loadings @ mean @ self._loadings.T + self.own_covariance(values))

    def _reach(self, values: Floats) -> Floats:
        """The assets' correlation if all factors start, and are shocked, in lockstep."""
        beta, m, q, initial = self._matrices(values)
        mean = self._mean(beta, m, _in_lockstep(q.transpose(0, 2, 1) @ q), _in_lockstep(initial))
        return normalised(self._of_assets(values, mean))

    def _correlated(self, values: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """The matrices, with the pinned correlation put off the diagonals of Q'Q and F where those are open."""
        beta, m, q, initial = self._matrices(values)
        model: Any = self.model
        is_open = model.q is None and model.initial is None and np.array_equal(self._loadings, np.eye(self._size))
        if self.pinned is None or not (is_open and self._separate(m)) or any(map(self._off_diagonal, (q, initial))):
            return beta, m, q, initial
        variances, vectors = np.linalg.eigh(self.pinned / self._reach(values).clip(1e-12))
        root = vectors * np.sqrt(variances.clip(0))[:, None]
        root /= np.linalg.norm(root, axis=2, keepdims=True)
        return beta, m, root.transpose(0, 2, 1) @ q, root @ root.transpose(0, 2, 1) * _in_lockstep(initial)

    def _covariance(self, values: Floats) -> Floats:
        beta, m, q, initial = self._correlated(values)
        return self._of_assets(values, self._mean(beta, m, q.transpose(0, 2, 1) @ q, initial))

    def valid(self, values: Floats) -> Floats:
        rows, columns = np.triu_indices(self._size)
        values = values.copy()
        values[:, self._columns["initial"][rows != columns]] = 0
        return values

    def left_open(self, best: Floats, near: Floats) -> tuple[Floats, Floats, str]:
        if not self._separate(self._matrices(best)[1]):
            return super().left_open(best, near)
        reach = np.abs(self._reach(best)[0])
        return -reach, reach, f"say nothing about the correlation while M is diagonal; it is {near[0, 0, 1]:.2g} here"

    def cost(self, values: Floats) -> float:
        return 10.0 if self._separate(self._matrices(values)[1]) else 90.0 * self._size**3

    def _shared_transform(self, values: Floats, name: Array, time: Floats, nodes: Floats) -> Floats:
        beta, m, q, initial = self._matrices(values)
        if self._separate(m):
            factor = np.abs(self._loadings).argmax(axis=1)[name]
            kappa, noise, start = (
                each[:, factor, None] for each in (-2 * _diagonal(m), (q**2).sum(axis=1), _diagonal(initial))
            )
            weight = (self._loadings[name] ** 2).sum(axis=1, keepdims=True)
            theta = beta[:, None, None] * noise / kappa
            shared = integrated_cir_transform(kappa, theta, 2 * np.sqrt(noise), start, weight, time, nodes)
        else:
            shared = integrated_wishart_transform(
                beta[:, None], m[:, None], q[:, None], initial[:, None], self._loadings[name], time, nodes
            )
        if self._off_diagonal(initial):
            shared[np.linalg.eigvalsh(initial)[:, 0] < -1e-12] = np.nan
        return shared

    def fields(self, values: Floats) -> dict[str, Any]:
        fitted = dict(zip(("beta", *_DIAGONAL), (each[0] for each in self._correlated(values)), strict=True))
        return {**fitted, "loadings": self._loadings, "own_volatility": self.part(values, "own_volatility")[0]}


def _in_lockstep(covariance: Floats) -> Floats:
    deviation = np.sqrt(_diagonal(covariance))
    return deviation[:, :, None] * deviation[:, None]


def _diagonal(matrices: Floats) -> Floats:
    return np.diagonal(matrices, axis1=-2, axis2=-1)
