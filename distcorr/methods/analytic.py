"""Exact results: a model's closed forms, or recursion given its one factor."""

from __future__ import annotations

from typing import Literal

from distcorr.errors import UnservedError
from distcorr.methods.base import ExactMethod
from distcorr.methods.recursion import RecursionLaw
from distcorr.models.base import ClosedForm, Composite, Dynamics, Factored, Setting
from distcorr.models.copula import Copula


class Analytic(ExactMethod):
    """Recursion for one-factor copulas, and closed forms for structural models. It has no sampling error."""

    kind: Literal["analytic"] = "analytic"

    def law(self, dynamics: Dynamics, setting: Setting) -> object:
        if isinstance(dynamics, Composite):
            return dynamics.combine(lambda part: self.law(part, setting))
        if isinstance(dynamics, ClosedForm):
            return dynamics.law()
        if isinstance(dynamics, Factored):
            return RecursionLaw(dynamics.mixture(), setting.pool.size)
        raise UnservedError("this model has no closed form")

    def cost(self, dynamics: Dynamics, setting: Setting, dates: int) -> float:
        names = setting.pool.size
        slices = 30 if isinstance(dynamics, Copula) and dynamics.latent.mixed else 1
        sizes = 1 if setting.pool.loss.min() == setting.pool.loss.max() else 5
        return float(dates * (5e4 + slices * sizes * (300 * names + 4 * names**2)))
