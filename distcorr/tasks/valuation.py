"""One scenario of a price job, bound and ready to compute."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from distcorr.arrays import Arrays, Floats, Variable
from distcorr.errors import InputError, UnservedError
from distcorr.methods import METHODS
from distcorr.methods.base import ExactMethod, Method
from distcorr.methods.monte_carlo import MonteCarlo, Simulation, statistics
from distcorr.models.base import Setting, Target
from distcorr.products import PRODUCTS
from distcorr.products.base import Payoff
from distcorr.products.positions import Positions
from distcorr.products.tranches import TranchePayoff
from distcorr.tasks.job import Job
from distcorr.tasks.steering import Weights, targets


def _bind_products(job: Job) -> tuple[Setting, dict[str, Payoff]]:
    if not job.products:
        raise InputError(f"The job asks for nothing. Add one or more of the sections {', '.join(PRODUCTS)}.")
    horizon = max(product.last_date(job.market) for product in job.products.values())
    setting = Setting(job.market, job.need("portfolio").pool(job.market), horizon, job.need("model").random_recovery)
    payoffs = {name: product.bind(setting) for name, product in job.products.items()}
    if isinstance(tranches := payoffs.get("tranches"), TranchePayoff) and tranches.terms.implied:
        from distcorr.calibration.implied import Smile
        from distcorr.methods.analytic import Analytic

        inverse = job.method if job.method.kind == "large_pool" else Analytic()
        assert isinstance(inverse, ExactMethod)
        payoffs["tranches"] = Smile(tranches, setting, inverse)
    return setting, payoffs


def declared(payoffs: dict[str, Payoff], sampled: bool) -> dict[str, Variable]:
    """The products' variables, and if they are `sampled` the standard errors."""
    variables: dict[str, Variable] = {}
    for payoff in payoffs.values():
        for name, variable in payoff.variables.items():
            variables[name] = variable
            if sampled and variable.sampled:
                variables[f"{name}_stderr"] = replace(variable, long_name=f"standard error of {name}")
    return variables


def _shown(payoff: Payoff) -> Iterable[str]:
    return payoff.main or (() if payoff.builds_on else payoff.variables)


class Valuation:
    """`simulation` is None under an exact method."""

    def __init__(self, job: Job) -> None:
        self.job = job
        self.setting, self.payoffs = _bind_products(job)
        self.dynamics = job.need("model").bind(self.setting)
        self._targets: list[Target] = []
        self._prices = 1  # How many exact prices a scenario costs.
        self._add_riders()
        try:
            self.simulation, self._law = self._route(job.method)
        except UnservedError as error:
            able = [kind for kind in METHODS if kind != job.method.kind and self._serves(kind)]
            remedy = f"Set method.kind to {' or '.join(able)}." if able else "No method can: change the model."
            raise InputError(f"method: {job.method.kind} cannot serve this job, as {error}. {remedy}") from None

    def _add_riders(self) -> None:
        """The results that need more than a product's own section."""
        job, terms = self.job, self.job.tranches
        for key in ("sensitivities", "positions"):
            if terms is not None and getattr(terms, key) and job.task != "price":
                raise InputError(f"tranches.{key} is for the price task. Remove it.")
        if terms is not None and terms.sensitivities:
            from distcorr.tasks.sensitivities import Sensitivities

            self.payoffs["sensitivities"] = rider = Sensitivities(job, self.setting, self.dynamics)
            self._prices = rider.prices
        if terms is not None and terms.positions:
            tranches = self.payoffs["tranches"]
            plain = tranches if isinstance(tranches, TranchePayoff) else terms.bind(self.setting)
            self.payoffs["positions"] = Positions(plain, shocked=job.scenarios is not None)
        if isinstance(job.method, MonteCarlo) and job.method.importance:
            self._targets = targets(job, self.setting)
            self.payoffs["weights"] = Weights(np.array([self.setting.horizon]), job.method.paths)

    def _route(self, method: Method) -> tuple[Simulation | None, Any]:
        if isinstance(method, MonteCarlo):
            return method.simulation(self.dynamics, self.payoffs, self.setting.pool.size, self._targets), None
        assert isinstance(method, ExactMethod)
        law = method.law(self.dynamics, self.setting)
        if "risk" in self.payoffs:
            from distcorr.methods.by_name import by_name

            law = by_name(law)
        for payoff in self.payoffs.values():
            payoff.check(law)
        return None, law

    def _serves(self, kind: str) -> bool:
        try:
            self._route(METHODS[kind](kind=kind))
        except InputError:
            return False
        return True

    @property
    def variables(self) -> dict[str, Variable]:
        return declared(self.payoffs, self.simulation is not None) | dict(self.dynamics.facts.variables)

    @property
    def coords(self) -> dict[str, Any]:
        coords = {name: value for payoff in self.payoffs.values() for name, value in payoff.coords.items()}
        if any("name" in variable.dims for variable in self.variables.values()):
            coords.setdefault("name", Variable(("name",), "1", "name").labelled(self.setting.pool.names))
        return coords

    @property
    def main(self) -> list[str]:
        names = [name for payoff in self.payoffs.values() for name in _shown(payoff)]
        return [*names, *self.dynamics.facts.variables]

    @property
    def cost(self) -> float:
        """Rough nanoseconds, from the job alone."""
        binding = 2e6 + 500 * self.setting.pool.size
        if self.simulation is not None:
            return binding + self.simulation.cost
        assert isinstance(self.job.method, ExactMethod)
        dates = sum(len(payoff.times) for payoff in self.payoffs.values() if not payoff.builds_on)
        dates += 20 * ("risk" in self.payoffs)  # Its recursion runs over every loss, on a finer lattice.
        return binding + self._prices * self.job.method.cost(self.dynamics, self.setting, dates)

    def legs(self, totals: Arrays | None = None) -> Floats:
        """The positions' `unit_legs`, against which profits are measured. By Monte Carlo, those of each replicate."""
        positions = self.payoffs["positions"]
        assert isinstance(positions, Positions)
        tranches = positions.tranches
        if self.simulation is None:
            return tranches.unit_legs(tranches.expect(self._law))
        totals = totals or self.simulation.accumulate(self.simulation.batches)
        sums = statistics("tranches", totals)
        means = ({name: rows[at] / count for name, rows in sums.items()} for at, count in enumerate(totals["paths"]))
        return np.stack([tranches.unit_legs(each) for each in means])

    def results(self, totals: Arrays | None = None, unshocked: Floats | None = None) -> Arrays:
        """Every variable. A simulation whose paths were run in other blocks passes their `totals`.

        `unshocked` is what `legs` gave for the job without its scenarios.
        """
        results = dict(self.dynamics.facts.values)
        if self.simulation is not None:
            totals = totals or self.simulation.totals()
            if unshocked is not None:
                totals = totals | {"positions.unshocked": unshocked * totals["paths"][:, None, None]}
            return results | self.simulation.estimate(totals)
        means: dict[str, Arrays] = {"": {}}
        for key, payoff in self.payoffs.items():
            means[key] = means[payoff.builds_on] | payoff.expect(self._law)
            if key == "positions" and unshocked is not None:
                means[key]["unshocked"] = unshocked
            found = payoff.finish(means[key])
            payoff.review(found, None)
            results |= found
        return results
