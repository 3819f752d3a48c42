"""The `select` task: the subset of a universe of names that gives a tranche its lowest or highest spread."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from distcorr.arrays import Array, Arrays, Floats, Variable
from distcorr.calibration.book import spread_bp
from distcorr.calibration.evolution import TASK_COST, Sizes, evolve
from distcorr.calibration.search import Search
from distcorr.calibration.selection import Selection
from distcorr.calibration.subsets import Rules
from distcorr.calibration.universe import Restricted, Universe, joined, list_defaults
from distcorr.errors import InputError, listed, suggest, warn
from distcorr.market.market import Market
from distcorr.market.pool import Pool
from distcorr.methods.monte_carlo import MonteCarlo, Simulation, merge
from distcorr.products.tranches import TranchePayoff, Tranches
from distcorr.runtime.plan import Procedure, Runner, Stage
from distcorr.tasks.job import Job
from distcorr.tasks.run import Address, perform
from distcorr.tasks.valuation import Valuation, declared

_USUAL_DEFAULTS = 1e6  # Defaults in the common sample, unless selection.paths says otherwise.
_MOST_DEFAULTS = 5e7
_VARIABLES = {
    "selected": Variable(("name",), "1", "whether the name is chosen", "bool"),
    "name_spread_bp": Variable(("name",), "bp", "CDS spread to the tranche's maturity"),
    "chosen_name": Variable(("chosen",), "1", "the chosen names", "object"),
    "average_spread_bp": Variable((), "bp", "the chosen names' average spread, by notional"),
    "search_spread_bp": Variable((), "bp", "the winner's spread on the search's paths, which flatter it"),
    "population": Variable(("generation", "individual", "name"), "1", "every subset of the search", "bool"),
    "fitness": Variable(("generation", "individual"), "bp", "spread on the search's paths, negated to maximise"),
    "evaluations": Variable((), "1", "subsets priced by the search and the polish", "int64"),
}


def select(
    portfolio: Any,
    model: Any,
    tranches: Tranches,
    selection: Selection,
    *,
    market: Market | None = None,
    method: MonteCarlo | None = None,
    search: Search | None = None,
    out: Address | None = None,
    overwrite: bool = False,
) -> xr.Dataset:
    """Choose `selection.count` of the portfolio's names, and price the `tranches` on them.

    All subsets are compared on the same paths, which follow from `search.seed`. The winner is then priced on the
    fresh paths of `method`. The work runs now; with `out` it runs, or resumes, into that Zarr store.
    """
    sections = {"tranches": tranches, "selection": selection, "market": market, "method": method, "search": search}
    return perform(Job(task="select", portfolio=portfolio, model=model, **sections), out, overwrite)


def prepare(job: Job) -> Procedure:
    return _Select(job)


class _Select:
    def __init__(self, job: Job) -> None:
        self.job, self.selection, self.search = job, job.need("selection"), job.search or Search()
        self.tranche = _check(job)
        valuation = Valuation(job)
        self.pool = valuation.setting.pool
        payoff = job.tranches.bind(valuation.setting)
        defaulted = self.pool.require_curves().default_probability(payoff.times)
        self.spreads = spread_bp(payoff.legs, defaulted, self.pool.recovery)
        self.rules = _rules(self.selection, self.pool, self.spreads)
        per_path = max(float(defaulted[-1].sum()), 1e-9)
        self.paths = self.selection.paths or int(np.clip(_USUAL_DEFAULTS / per_path, 20_000, 200_000))
        if self.paths * per_path > _MOST_DEFAULTS:
            raise InputError(
                f"selection.paths: {self.paths:,} paths would hold about {self.paths * per_path:,.0f} defaults, over "
                f"the limit of {_MOST_DEFAULTS:,.0f}. Use fewer."
            )
        generations = min(20 + self.pool.size // 4, 60)
        cost = self.paths * (1 + per_path) * 0.6  # Rough nanoseconds per subset.
        self.sizes = Sizes.of(self.search, cost, island_size=32, islands=4, generations=generations)

    def _simulation(self, chosen: Array | None) -> Simulation:
        """The search's paths of the universe, or fresh paths of the chosen names. A sampler is never shared."""
        valuation, method = Valuation(self.job), self.job.method
        assert isinstance(method, MonteCarlo)
        if chosen is None:
            seed = int(np.random.default_rng([self.search.seed, method.seed]).integers(2**62))
            method = method.replace(seed=seed + (seed == method.seed), paths=self.paths)
            return method.simulation(valuation.dynamics, valuation.payoffs, self.pool.size)
        setting = dataclasses.replace(valuation.setting, pool=self.pool.take(np.flatnonzero(chosen)))
        whole = method.simulation(valuation.dynamics, {"tranches": self.job.tranches.bind(setting)}, self.pool.size)
        return dataclasses.replace(whole, sampler=Restricted(whole.sampler, chosen))

    def _paths(self, chosen: Array | None, parts: int, block: int, _inputs: Sequence[Any]) -> Arrays:
        simulation = self._simulation(chosen)
        part = simulation.batches.part(block, parts)
        if chosen is None:
            return list_defaults(simulation.sampler, part, self.pool.recovery)
        return simulation.accumulate(part)

    def _sample(self, runner: Runner, name: str, chosen: Array | None) -> tuple[Simulation, list[Arrays]]:
        simulation = self._simulation(chosen)
        parts = min(math.ceil(simulation.cost / TASK_COST), len(simulation.batches))
        return simulation, runner.map(Stage(name, parts, partial(self._paths, chosen, parts)))

    def __call__(self, runner: Runner) -> xr.Dataset:
        common, defaults = self._sample(runner, "common paths", None)
        payoff, sign = common.payoffs["tranches"], 1.0 if self.selection.goal == "minimize" else -1.0
        assert isinstance(payoff, TranchePayoff)
        universe = Universe(payoff, self.tranche, sign, self.rules, joined(defaults))
        course = evolve(universe, self.sizes, runner)
        subsets, evaluations = course.champions(), course.fitness.size
        if self.search.polish:
            polished = runner.map(Stage("polish", len(subsets), universe.polish, feed=subsets.__getitem__))
            subsets = np.array([block["subset"] for block in polished])
            evaluations += sum(int(block["evaluations"]) for block in polished)
        scores = universe.scores(subsets)
        chosen = subsets[scores.argmin()]
        fresh, totals = self._sample(runner, "fresh paths", chosen)
        prices, facts = fresh.estimate(merge(totals)), Valuation(self.job).dynamics.facts
        found = {
            "selected": chosen,
            "name_spread_bp": self.spreads,
            "chosen_name": self.pool.names[chosen],
            "average_spread_bp": np.average(self.spreads[chosen], weights=self.pool.notional[chosen]),
            "search_spread_bp": sign * scores.min(),
            "population": course.points,
            "fitness": course.fitness,
            "evaluations": evaluations,
        }
        self._review(sign * scores.min(), prices, fresh.batches.paths)
        variables = declared(dict(fresh.payoffs), sampled=True) | _VARIABLES | dict(facts.variables)
        coords = {**payoff.coords, **course.coords(), "name": self.pool.names, "chosen": np.arange(1, chosen.sum() + 1)}
        main = ["chosen_name", "average_spread_bp", "search_spread_bp", *payoff.main, *facts.variables]
        values = prices | found | facts.values
        return xr.Dataset({key: each.labelled(values[key]) for key, each in variables.items()}, coords, {"main": main})

    def _review(self, searched: float, prices: Arrays, paths: int) -> None:
        spread, error = (prices[key][self.tranche] for key in ("spread_bp", "spread_bp_stderr"))
        noise = error * math.sqrt(1 + paths / self.paths)
        if searched == 0 or noise > 0.1 * spread or abs(searched - spread) > max(4 * noise, 0.02 * spread):
            warn(
                f"The winner's spread is {searched:.4g} bp on the search's {self.paths:,} paths and {spread:.4g} bp on "
                "fresh ones. So few paths reach the tranche that the choice owes much to chance. Raise selection.paths."
            )


def _check(job: Job) -> int:
    """The index of the tranche whose spread decides."""
    tranches, selection, search = job.need("tranches"), job.need("selection"), job.search or Search()
    if job.need("model").kind == "paths":
        raise InputError("model: select prices its winner on fresh paths, and these are drawn already. Give a model.")
    if not isinstance(job.method, MonteCarlo) or job.method.importance:
        raise InputError('method: select compares subsets on plain paths. Use kind = "monte_carlo" without importance.')
    if tranches.implied:
        raise InputError("tranches.implied is for the price task. Remove it.")
    if search.algorithm == "cma":
        raise InputError('search.algorithm: cma moves through real numbers, not subsets. Use "anneal".')
    for key in ("bounds", "objective", "fit_barriers", "correlation", "near_best"):
        if getattr(search, key) != getattr(Search(), key):
            raise InputError(f"search.{key} is for the calibrate task. Remove it.")
    count = len(tranches.points) - 1
    if (selection.tranche or 0) > count or (selection.tranche is None and count > 1):
        raise InputError(f"selection.tranche must say which tranche's spread decides. Give a number from 1 to {count}.")
    return int(selection.tranche or 1) - 1


def _rules(selection: Selection, pool: Pool, spreads: Floats) -> Rules:
    for key in ("include", "exclude"):
        for name in getattr(selection, key):
            if name not in pool.names:
                raise InputError(f"selection.{key}: '{name}' is not in the portfolio. {suggest(name, pool.names)}")
    required, excluded = np.isin(pool.names, selection.include), np.isin(pool.names, selection.exclude)
    if (required & excluded).any():
        raise InputError(f"selection both includes and excludes {listed(pool.names[required & excluded])}. Keep one.")
    allowed = ~excluded & (pool.notional > 0)
    if not required.sum() <= selection.count <= (allowed | required).sum():
        raise InputError(
            f"selection.count is {selection.count}, but {required.sum()} names must be chosen and "
            f"{(allowed | required).sum()} may be. Give a count between the two."
        )

    def at_floor(floor: float) -> Rules:
        return Rules(selection.count, required, allowed & ~required, pool.share * (spreads - floor))

    rules = at_floor(selection.floor_bp)
    if rules.slack(rules.top(rules.surplus)) < 0:
        highest = selection.floor_bp
        for _ in range(20):  # Dinkelbach's iteration for the largest ratio.
            best = rules.top(at_floor(highest).surplus)
            highest = float(np.average(spreads[best], weights=pool.share[best]))
        raise InputError(
            f"selection.floor_bp is {selection.floor_bp:g}, but no {selection.count} names average more than "
            f"{highest:.6g} bp. Lower the floor or the count."
        )
    return rules
