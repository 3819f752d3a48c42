"""Monte Carlo: independent batches of paths, gathered in replicates whose scatter gives the standard errors."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Annotated, Literal, cast, overload

import numpy as np
from pydantic import Field

from distcorr.arrays import Array, Arrays
from distcorr.errors import InputError, UnservedError
from distcorr.methods.base import Method
from distcorr.models.base import Batch, Dynamics, Request, Sample, Sampler, Simulated, Target
from distcorr.products.base import Comparing, Payoff, Revisiting
from distcorr.spec import Count, Seed, Whole

REPLICATES = 32
_BATCH_PATHS = (256, 8192)  # The defaults of the largest batch stay in the cache...
_BATCH_CELLS = 2**24  # ...and names times paths bounds its memory.
_TAPERED = 16


class MonteCarlo(Method):
    """Simulation of `paths` paths. The same `seed` gives the same bits, and every scenario the same draws.

    `steps_per_year` is for structural models. `importance` steers the factors of a model that allows it
    towards large losses.
    """

    kind: Literal["monte_carlo"] = "monte_carlo"
    paths: Annotated[Whole, Field(ge=REPLICATES, le=10**12)] = 1_000_000
    seed: Seed = 0
    steps_per_year: Annotated[Count, Field(le=10_000)] | None = None
    importance: bool = False

    def request(self, payoffs: Iterable[Payoff]) -> Request:
        asked = list(payoffs)
        if not all(payoff.sampleable for payoff in asked):
            raise UnservedError("a finite pool does not give these results")
        return Request(
            times=np.unique(np.concatenate([payoff.times for payoff in asked])),
            seed=self.seed,
            steps_per_year=self.steps_per_year,
            exact_times=any(payoff.exact_times for payoff in asked),
            equity=any(payoff.equity for payoff in asked),
        )

    def simulation(
        self, dynamics: Dynamics, payoffs: Mapping[str, Payoff], names: int, targets: Sequence[Target] = ()
    ) -> Simulation:
        """`targets` are what importance sampling steers towards."""
        if not isinstance(dynamics, Simulated):
            raise UnservedError("this model has no paths to simulate")
        if self.importance and not targets:
            raise InputError("method.importance serves tranches, basket and risk, and none is priced. Remove it.")
        request = replace(self.request(payoffs.values()), targets=tuple(targets) if self.importance else ())
        sampler = dynamics.sampler(request)
        twin = replace(request, anchor=sampler)
        variants = {
            key: {name: cast(Simulated, variant).sampler(twin) for name, variant in payoff.variants.items()}
            for key, payoff in payoffs.items()
            if isinstance(payoff, Comparing)
        }
        return Simulation(sampler, request, payoffs, batches(self.paths, names), variants)


@dataclass(frozen=True)
class Batches(Sequence[Batch]):
    """The paths cut into nearly equal batches, the same number in each replicate."""

    paths: int
    per_replicate: int

    def __len__(self) -> int:
        return REPLICATES * self.per_replicate

    @overload
    def __getitem__(self, index: int) -> Batch: ...
    @overload
    def __getitem__(self, index: slice) -> list[Batch]: ...
    def __getitem__(self, index: int | slice) -> Batch | list[Batch]:
        chosen = range(len(self))[index]
        if isinstance(chosen, range):
            return [self[each] for each in chosen]
        start, stop = (each * self.paths // len(self) for each in (chosen, chosen + 1))
        return Batch(chosen, start, stop - start)

    def replicate(self, batch: Batch) -> int:
        return batch.index // self.per_replicate

    def part(self, index: int, parts: int) -> list[Batch]:
        """One of `parts` runs of batches. Of many, the last few shorten, so that workers finish together."""
        tapered = max(min(_TAPERED, parts // 4, len(self) // parts - 1), 0)

        def before(part: int) -> int:
            """A full part weighs `tapered + 1`, and each of the last `tapered` one less than the one before."""
            return part * (tapered + 1) - sum(range(part - parts + tapered + 1))

        start, stop = (before(part) * len(self) // before(parts) for part in (index, index + 1))
        return self[start:stop]


def batches(paths: int, names: int) -> Batches:
    most = min(max(_BATCH_CELLS // names // 256 * 256, _BATCH_PATHS[0]), _BATCH_PATHS[1])
    return Batches(paths, -(-paths // (REPLICATES * most)))


@dataclass(frozen=True)
class Simulation:
    """One scenario's sampler and products. `variants` holds the samplers that each `Comparing` payoff asks for.

    Totals are arrays whose first axis runs over the replicates listed in `replicate`: `paths`, and each
    statistic's sum as "product.statistic".
    """

    sampler: Sampler
    request: Request
    payoffs: Mapping[str, Payoff]
    batches: Batches
    variants: Mapping[str, Mapping[str, Sampler]] = field(default_factory=dict)

    @property
    def two_pass(self) -> bool:
        """Whether `estimate` needs the totals of `revisit` too."""
        return bool(self._revisiting)

    @property
    def _revisiting(self) -> dict[str, Revisiting]:
        return {key: each for key, each in self.payoffs.items() if each.two_pass and isinstance(each, Revisiting)}

    @property
    def cost(self) -> float:
        """Rough nanoseconds for one pass over all the paths."""
        samplers = [self.sampler, *(each for group in self.variants.values() for each in group.values())]
        per_path = sum(each.cost for each in samplers) + sum(payoff.cost for payoff in self.payoffs.values())
        return self.batches.paths * per_path + 5e4 * len(samplers) * len(self.batches)

    def accumulate(self, chosen: Iterable[Batch]) -> Arrays:
        def summarise(batch: Batch, sample: Sample) -> Arrays:
            sums = {"paths": np.array(batch.size)}
            for key, payoff in self.payoffs.items():
                sums |= _prefixed(key, payoff.summarise(sample, self._dates[key]))
                if key in self.variants:
                    varied = {name: sampler(batch) for name, sampler in self.variants[key].items()}
                    sums |= _prefixed(key, cast(Comparing, payoff).compare(sample, varied, self._dates[key]))
            return sums

        return self._run(chosen, summarise)

    def focus(self, totals: Arrays) -> Arrays:
        """What the second pass needs of the first one's totals over all the batches."""
        found: Arrays = {}
        for key, payoff in self._revisiting.items():
            found |= _prefixed(key, payoff.focus(statistics(key, totals), totals["paths"]))
        return found

    def revisit(self, chosen: Iterable[Batch], focus: Arrays) -> Arrays:
        payoffs = self._revisiting

        def summarise(_batch: Batch, sample: Sample) -> Arrays:
            sums: Arrays = {}
            for key, payoff in payoffs.items():
                sums |= _prefixed(key, payoff.summarise_again(sample, self._dates[key], statistics(key, focus)))
            return sums

        return self._run(chosen, summarise)

    def totals(self) -> Arrays:
        """Every pass over all the batches."""
        totals = self.accumulate(self.batches)
        return totals | self.revisit(self.batches, self.focus(totals)) if self.two_pass else totals

    @cached_property
    def _dates(self) -> dict[str, Array]:
        return {key: np.searchsorted(payoff.times, self.request.times) for key, payoff in self.payoffs.items()}

    def _run(self, chosen: Iterable[Batch], summarise: Callable[[Batch, Sample], Arrays]) -> Arrays:
        rows: dict[int, Arrays] = {}
        for batch in chosen:
            _add(rows, self.batches.replicate(batch), summarise(batch, self.sampler(batch)))
        return _stacked(rows)

    def estimate(self, totals: Arrays) -> Arrays:
        """Every variable, and its standard error: by the jackknife over replicates, unless the payoff has its own."""
        results: Arrays = {}
        for key, payoff in self.payoffs.items():
            sums = statistics(payoff.builds_on, totals) | statistics(key, totals)
            if isinstance(payoff, Revisiting):
                found = payoff.estimate(sums, totals["paths"])
            else:
                found = _jackknife(payoff, sums, totals["paths"].tolist())
            payoff.review(found, self.batches.paths)
            results |= found
        return results


def _prefixed(key: str, sums: Arrays) -> Arrays:
    return {f"{key}.{name}": value for name, value in sums.items()}


def statistics(key: str, totals: Arrays) -> Arrays:
    """One payoff's part of the totals."""
    return {name.partition(".")[2]: rows for name, rows in totals.items() if name.startswith(f"{key}.")}


def merge(parts: Iterable[Arrays]) -> Arrays:
    """The totals of several runs of batches, added in the order given."""
    rows: dict[int, Arrays] = {}
    for part in parts:
        for at, replicate in enumerate(part["replicate"].tolist()):
            _add(rows, replicate, {key: values[at] for key, values in part.items() if key != "replicate"})
    return _stacked(rows)


def _add(rows: dict[int, Arrays], replicate: int, sums: Arrays) -> None:
    row = rows.setdefault(replicate, {})
    for key, value in sums.items():
        if key in row:
            row[key] += value
        else:
            row[key] = np.array(value, dtype=np.float64)


def _stacked(rows: Mapping[int, Arrays]) -> Arrays:
    keys = next(iter(rows.values()), {})
    return {"replicate": np.array(list(rows), dtype=np.int64)} | {
        key: np.stack([row[key] for row in rows.values()]) for key in keys
    }


def _jackknife(payoff: Payoff, sums: Arrays, counts: Sequence[float]) -> Arrays:
    paths, whole = sum(counts), {name: rows.sum(axis=0) for name, rows in sums.items()}
    results = dict(payoff.finish({name: total / paths for name, total in whole.items()}))
    # Deviations from the estimate are summed as they come, so that memory does not grow with the replicates.
    sampled = [name for name, variable in payoff.variables.items() if variable.sampled]
    first, second = dict.fromkeys(sampled, 0.0), dict.fromkeys(sampled, 0.0)
    for left_out, count in enumerate(counts):
        rest = payoff.refinish(
            {name: (total - sums[name][left_out]) / (paths - count) for name, total in whole.items()}
        )
        with np.errstate(invalid="ignore"):  # An infinite estimate has no error.
            for name in sampled:
                deviation = rest[name] - results[name]
                first[name], second[name] = first[name] + deviation, second[name] + deviation * deviation
    replicates = len(counts)
    for name in sampled:
        squares = np.maximum(second[name] - first[name] ** 2 / replicates, 0)
        results[f"{name}_stderr"] = np.sqrt(squares * (replicates - 1) / replicates)
    return results
