"""One scenario of a price job, bound and ready to compute."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from distcorr.arrays import Arrays, Variable
from distcorr.errors import InputError, UnservedError
from distcorr.methods import METHODS
from distcorr.methods.base import ExactMethod, Method
from distcorr.methods.monte_carlo import MonteCarlo, Simulation
from distcorr.models.base import Setting
from distcorr.products import PRODUCTS
from distcorr.products.base import Payoff
from distcorr.products.tranches import TranchePayoff
from distcorr.tasks.job import Job


def bind_products(job: Job) -> tuple[Setting, dict[str, Payoff]]:
    if not job.products:
        raise InputError(f"The job asks for nothing. Add one or more of the sections {', '.join(PRODUCTS)}.")
    horizon = max(product.last_date(job.market) for product in job.products.values())
    setting = Setting(job.market, job.need("portfolio").pool(job.market), horizon)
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


class Valuation:
    """`simulation` is None under an exact method."""

    def __init__(self, job: Job) -> None:
        self.job = job
        self.setting, self.payoffs = bind_products(job)
        self.dynamics = job.need("model").bind(self.setting)
        try:
            self.simulation, self._law = self._route(job.method)
        except UnservedError as error:
            able = [kind for kind in METHODS if kind != job.method.kind and self._serves(kind)]
            remedy = f"Set method.kind to {' or '.join(able)}." if able else "No method can: change the model."
            raise InputError(f"method: {job.method.kind} cannot serve this job, as {error}. {remedy}") from None

    def _route(self, method: Method) -> tuple[Simulation | None, Any]:
        if isinstance(method, MonteCarlo):
            return method.simulation(self.dynamics, self.payoffs, self.setting.pool.size), None
        assert isinstance(method, ExactMethod)
        law = method.law(self.dynamics, self.setting)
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
        names = [name for payoff in self.payoffs.values() for name in payoff.main or payoff.variables]
        return [*names, *self.dynamics.facts.variables]

    @property
    def cost(self) -> float:
        """Rough nanoseconds, from the job alone."""
        binding = 2e6 + 500 * self.setting.pool.size
        if self.simulation is not None:
            return binding + self.simulation.cost
        assert isinstance(self.job.method, ExactMethod)
        dates = sum(len(payoff.times) for payoff in self.payoffs.values())
        return binding + self.job.method.cost(self.dynamics, self.setting, dates)

    def results(self, totals: Arrays | None = None) -> Arrays:
        """Every variable. A simulation whose paths were run in other blocks passes their `totals`."""
        results = dict(self.dynamics.facts.values)
        if self.simulation is not None:
            return results | self.simulation.estimate(totals or self.simulation.accumulate(self.simulation.batches))
        for payoff in self.payoffs.values():
            found = payoff.finish(payoff.expect(self._law))
            payoff.review(found, None)
            results |= found
        return results
