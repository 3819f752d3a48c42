"""Where `simulate` gets any range of paths from: a structural model, any other model, or a bare process."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any, Protocol

import numpy as np

from distcorr.arrays import Array, Arrays, Floats, Variable
from distcorr.errors import InputError
from distcorr.methods.monte_carlo import Batches, MonteCarlo
from distcorr.models.base import Batch, Request, Simulated
from distcorr.models.covariance import CIRFactors, WishartFactors
from distcorr.models.structural import Firms
from distcorr.models.structural_sampler import STEPS_PER_YEAR, Simulator, Stretch, equity_of, step_times
from distcorr.processes import matrices
from distcorr.processes.base import TIME, Process, by_path

_DEFAULT_TIME = Variable(("path", "name"), "years", "time of default, infinite for a survivor")
_BY_NAME = ("path", "time", "name")
_FEW_NAMES = 10  # Beyond this many, the correlations would be most of the data, and are kept only on request.


class Source(Protocol):
    variables: Mapping[str, Variable]  # All that it can give.
    usual: list[str]  # What it gives unless `paths.keep` says otherwise.
    known: dict[str, Any]  # The coordinates, and the variables that are the same on every path.
    cost: float  # Rough nanoseconds per path.

    def paths(self, start: int, stop: int, keep: Collection[str]) -> Arrays: ...


class ProcessSource:
    def __init__(self, process: Process, dates: Floats, method: MonteCarlo) -> None:
        own_rate = process.steps_per_year()
        if own_rate and method.steps_per_year and not np.isclose(own_rate, method.steps_per_year):
            raise InputError(
                f"method.steps_per_year is {method.steps_per_year}, but this process takes {own_rate:g} steps a year. "
                "Remove it, and set process.period."
            )
        self._process, self._seed = process, method.seed
        self._times = step_times(dates, own_rate or method.steps_per_year or STEPS_PER_YEAR["first_passage"])
        self.variables = process.variables()
        self.usual = list(self.variables)
        self.known = {"time": TIME.labelled(np.append(0.0, self._times)), **process.coords()}
        self.cost = process.walk(self._times).cost

    def paths(self, start: int, stop: int, keep: Collection[str]) -> Arrays:
        return self._process.walk(self._times).paths(self._seed, start, stop, keep)


class DefaultSource:
    """Default times from a model's own sampler, on the batches that `price` would use.

    A sampler may stratify within a batch, which orders its paths. They are shuffled, so that any slice is fair.
    """

    def __init__(self, dynamics: Simulated, names: Array, dates: Floats, seed: int, batches: Batches) -> None:
        self._dynamics, self._names, self._batches = dynamics, len(names), batches
        self._request = Request(dates, seed, exact_times=True)
        sampler = dynamics.sampler(self._request)
        variables = {"default_time": _DEFAULT_TIME}
        if sampler(Batch(0, 0, 1)).recovery is not None:
            variables["recovery"] = Variable(("path", "name"), "1", "recovery at default, NaN for a survivor")
        self.variables: Mapping[str, Variable] = variables
        self.usual, self.cost = list(variables), sampler.cost
        self.known: dict[str, Any] = {}

    def paths(self, start: int, stop: int, keep: Collection[str]) -> Arrays:
        sampler = self._dynamics.sampler(self._request)
        blanks = {"default_time": np.inf, "recovery": np.nan}
        drawn = {name: np.full((stop - start, self._names), blanks[name]) for name in keep}
        for batch in covering(self._batches, start, stop):
            sample = sampler(batch)
            order = np.random.default_rng([self._request.seed, batch.index]).permutation(batch.size)
            path = batch.start - start + order[sample.path]
            inside = (path >= 0) & (path < stop - start)
            for name, values in (("default_time", sample.time), ("recovery", sample.recovery)):
                if name in keep and values is not None:
                    drawn[name][path[inside], sample.name[inside]] = values[inside]
        return drawn


def covering(batches: Batches, start: int, stop: int) -> list[Batch]:
    """The batches that hold the paths `start` to `stop - 1`."""
    first, last = (((path + 1) * len(batches) - 1) // batches.paths for path in (start, stop - 1))
    return batches[first : last + 1]


class FirmSource:
    def __init__(self, firms: Firms, dates: Floats, method: MonteCarlo) -> None:
        self._firms, self._request = firms, Request(dates, method.seed, method.steps_per_year, exact_times=True)
        bare = Simulator(firms, self._request, np.empty(0))
        self._edges, self.cost = np.append(0.0, bare.times), bare.cost
        self._barrier = np.exp(firms.log_barrier(self._edges))
        variables = {
            "default_time": _DEFAULT_TIME,
            "asset": Variable(_BY_NAME, "currency", "asset value, which goes on after default"),
            "equity": Variable(_BY_NAME, "currency", "asset less barrier, zero after default"),
            "correlation": Variable((*_BY_NAME, "other"), "1", "instantaneous correlation of log assets"),
        }
        rank = {CIRFactors: 3, WishartFactors: 4}.get(type(firms.factors))
        if rank:
            dims = matrices.MATRIX_DIMS[:rank]
            variables["factors"] = Variable(dims, "1/year", "covariance of the factors")
            variables["factor_integral"] = Variable(dims, "1", "integral of the factors' covariance from time 0")
        self.variables: Mapping[str, Variable] = variables
        self.usual = ["default_time", "asset", *["factors"] * bool(rank)]
        self.usual += ["correlation"] * (len(firms.names) <= _FEW_NAMES)
        self.known = {
            "time": TIME.labelled(self._edges),
            "other": firms.names,
            **matrices.matrix_coords(firms.loadings.shape[1]),
            "barrier": Variable(_BY_NAME[1:], "currency", "default barrier").labelled(self._barrier),
            "discount": Variable(("time",), "1", "discount factor").labelled(firms.market.discount(self._edges)),
        }

    def paths(self, start: int, stop: int, keep: Collection[str]) -> Arrays:
        asset_times = self._edges[1:] if {"asset", "equity"} & set(keep) else np.empty(0)
        simulator, drawn = Simulator(self._firms, self._request, asset_times), {}
        for stretch in simulator.stretches(start, stop):
            for name, values in self._read(simulator, stretch, keep).items():
                if name not in drawn:
                    drawn[name] = np.empty((stop - start, *values.shape[1:]))
                drawn[name][stretch.start - start : stretch.stop - start] = values
        return drawn

    def _read(self, simulator: Simulator, stretch: Stretch, keep: Collection[str]) -> Arrays:
        firms, size = self._firms, stretch.stop - stretch.start
        found = {"default_time": np.full((size, len(firms.names)), np.inf)}
        found["default_time"][stretch.path, stretch.name] = stretch.time
        if len(stretch.asset):
            found["asset"] = np.empty((size, len(self._edges), len(firms.names)))
            found["asset"][:, 0], found["asset"][:, 1:] = np.exp(firms.log_asset), stretch.asset.transpose(2, 0, 1)
        if "equity" in keep:
            alive = found["default_time"][:, None, :] > self._edges[:, None]
            found["equity"] = equity_of(found["asset"], self._barrier, alive)
        if simulator.stepper and {"factors", "correlation"} & set(keep):
            found["factors"] = self._unpacked(stretch, stretch.factors, simulator.stepper.initial)
        if "factor_integral" in keep:
            found["factor_integral"] = self._unpacked(stretch, stretch.integrals.cumsum(axis=1), 0.0)
        if "correlation" in keep:
            correlation = self._correlation(found.get("factors"))
            found["correlation"] = np.broadcast_to(correlation, (size, len(self._edges), *correlation.shape[-2:]))
        return {name: found[name] for name in keep}

    def _unpacked(self, stretch: Stretch, tiled: Floats, initial: Floats | float) -> Floats:
        skipped = stretch.start % tiled.shape[-1]
        entries = by_path(tiled, initial)[skipped : skipped + stretch.stop - stretch.start]
        return matrices.unpack(entries) if isinstance(self._firms.factors, WishartFactors) else entries

    def _correlation(self, factors: Floats | None) -> Floats:
        loadings = weighted = self._firms.loadings
        if factors is not None:
            weighted = loadings @ factors if factors.ndim == 4 else loadings * factors[:, :, None, :]
        covariance = weighted @ loadings.T
        covariance += np.diag(self._firms.own_volatility**2)
        return matrices.to_correlation(covariance)
