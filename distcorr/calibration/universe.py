"""One sample of a whole universe's defaults, on which every subset of its names is priced."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from distcorr.arrays import Array, Arrays, Floats
from distcorr.calibration.subsets import AnnealSubsets, Rules, polish
from distcorr.kernels.subsets import subset_legs
from distcorr.market.market import BASIS_POINT
from distcorr.models.base import Batch, Sample, Sampler
from distcorr.products.tranches import TranchePayoff


def list_defaults(sampler: Sampler, batches: Iterable[Batch], recovery: Floats) -> Arrays:
    """The defaults in order of path and date, and how many each path has."""
    parts = []
    for batch in batches:
        sample = sampler(batch)
        order = np.lexsort((sample.name, sample.date, sample.path))
        recovered = recovery[sample.name] if sample.recovery is None else sample.recovery
        listed = {"name": sample.name[order], "date": sample.date[order], "recovery": recovered[order].astype(float)}
        parts.append(listed | {"count": np.bincount(sample.path, minlength=batch.size)})
    return joined(parts)


def joined(parts: Sequence[Arrays]) -> Arrays:
    return {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}


@dataclass(frozen=True)
class Universe:
    """The landscape of subsets. `payoff` is bound to all names, and `sign` is -1 where the spread is maximised."""

    payoff: TranchePayoff
    tranche: int
    sign: float
    rules: Rules
    defaults: Arrays

    def strategy(self, size: int, island: int, random: np.random.Generator) -> AnnealSubsets:
        return AnnealSubsets(self.rules, size, random)

    def generation(self, points: Array) -> xr.DataArray:
        return xr.DataArray(points, dims=("individual", "name"))

    def fitness(self, generation: xr.DataArray) -> Floats:
        return self.scores(generation.values)

    def scores(self, subsets: Array) -> Floats:
        """(subset) the tranche's spread in bp, times the sign."""
        payoff, defaults, legs = self.payoff, self.defaults, self.payoff.legs
        notional = subsets * payoff.pool.notional
        low, high = payoff.points[self.tranche : self.tranche + 2]
        # A loss stays, so it is worth the weights of all dates from its own on.
        on_loss, on_write_down = (
            each[::-1].cumsum()[::-1].copy() for each in (legs.protection_weights, legs.annuity_weights)
        )
        protection, premiums = subset_legs(
            np.append(0, defaults["count"].cumsum()),
            np.array(defaults["name"]),
            np.array(defaults["date"]),
            np.array(defaults["recovery"]),
            np.ascontiguousarray((notional / notional.sum(axis=1, keepdims=True).clip(1e-300)).T),
            low,
            high,
            payoff.terms.amortize,
            on_loss,
            on_write_down,
        )
        annuity = (high - low) * len(defaults["count"]) * legs.riskless_annuity + premiums
        return np.asarray(self.sign * protection / annuity.clip(1e-9) / BASIS_POINT)

    def polish(self, _: int, inputs: Sequence[Array]) -> Arrays:
        subset, evaluations = polish(self.rules, inputs[0], self.scores)
        return {"subset": subset, "evaluations": np.array(evaluations)}


@dataclass(frozen=True)
class Restricted:
    """A universe's sampler, seen by a pool of the `chosen` names. They keep the whole matrix's repair."""

    sampler: Sampler
    chosen: Array

    @property
    def cost(self) -> float:
        return self.sampler.cost

    def __call__(self, batch: Batch) -> Sample:
        sample = self.sampler(batch)
        kept = self.chosen[sample.name]
        fields = {key: getattr(sample, key) for key in ("path", "date", "time", "recovery")}
        name = (self.chosen.cumsum(dtype=np.int32) - 1)[sample.name[kept]]
        return dataclasses.replace(sample, name=name, **{k: v[kept] for k, v in fields.items() if v is not None})
