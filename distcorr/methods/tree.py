"""The tree of Escobar, Götz, Seco and Zagst, for independent factors and default at maturity."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from distcorr.arrays import Array, Floats
from distcorr.errors import UnservedError, warn
from distcorr.kernels.leaves import leaf_probabilities
from distcorr.kernels.recursion import LANES
from distcorr.methods.base import ExactMethod
from distcorr.methods.recursion import RecursionLaw
from distcorr.methods.trinomial import NEGLIGIBLE, WORKING_COPIES, Eigenvalue, Leaves, grow
from distcorr.models.base import Dynamics, Setting
from distcorr.models.closed_form import SingleLaw
from distcorr.models.covariance import CIRFactors, FixedFactors
from distcorr.models.laws import Conditional
from distcorr.models.structural import Firms
from distcorr.runtime.limits import check_limit
from distcorr.spec import Count

_FEW = 2_000_000  # With more states, eigenvalue nodes that give nearly the same drift are merged.
_PIECE = 2**18  # Names times states in one piece of the mixture.
_TOLERANCE = 0.05  # Of a name's default probability, or of its survival probability where that is smaller.
_FLOOR = 1e-3  # Errors are measured against no smaller probability.

_grow = functools.lru_cache(maxsize=16)(grow)


class Tree(ExactMethod):
    """A trinomial tree of `steps` steps for each factor and its eigenvalue, for `pca` or `constant`.

    The assets' drift depends on the integrated eigenvalues. `drift = "node"` takes their mean at each node.
    `drift = "path"` follows every path of the eigenvalues, whose number triples with each step.
    """

    kind: Literal["tree"] = "tree"
    steps: Annotated[Count, Field(le=2000)] = 100
    drift: Literal["node", "path"] = "node"

    def law(self, dynamics: Dynamics, setting: Setting) -> RecursionLaw:
        return RecursionLaw(self._mixture(dynamics), setting.pool.size)

    def cost(self, dynamics: Dynamics, setting: Setting, dates: int) -> float:
        mixture, names = self._mixture(dynamics), setting.pool.size
        return 3e5 * self.steps * len(mixture.leaves) + mixture.size * names * (10 + names / 8)

    def _mixture(self, firms: Dynamics) -> TreeMixture:
        if not isinstance(firms, Firms) or not isinstance(firms.factors, CIRFactors | FixedFactors):
            raise UnservedError("it needs the independent factors of the pca or the constant model")
        if firms.default != "maturity":
            raise UnservedError(f'it needs model.default = "maturity", not "{firms.default}"')
        factors = firms.factors
        if isinstance(factors, CIRFactors):
            parameters = np.column_stack([factors.kappa, factors.theta, factors.sigma, factors.initial])
        else:
            parameters = np.tile([0.0, 1.0, 0.0, 1.0], (firms.loadings.shape[1], 1))
        leaves = [_grow(Eigenvalue(*each), firms.horizon, self.steps, self.drift == "path") for each in parameters]
        if self.drift == "node" and math.prod(len(each.probability) for each in leaves) > _FEW:
            largest = abs(firms.loadings).max(axis=0)
            slopes = abs(_on_integral(firms)).max(axis=0) / np.where(largest > 0, largest, 1e-6)
            leaves = [each.merged(slope) for each, slope in zip(leaves, slopes, strict=True)]
        return TreeMixture(firms, leaves)


def _on_integral(firms: Firms) -> Floats:
    """(name, factor) what a unit of integrated eigenvalue adds to log assets."""
    premium = 0.0 if firms.premium is None else np.diagonal(firms.premium, axis1=1, axis2=2)
    return premium - firms.loadings**2 / 2


class TreeMixture:
    """Every combination of the factors' leaves that is not negligible. Given one, the names are independent."""

    def __init__(self, firms: Firms, leaves: list[Leaves]) -> None:
        self.firms, self.leaves, self.exact = firms, leaves, SingleLaw(firms)
        self.runs: list[_Runs] = []
        probability = np.ones(1)
        for index, factor in enumerate(leaves):
            self.runs.append(_Runs.after(probability, factor))
            place = f"method.steps, with {len(leaves)} factors"
            if index == len(leaves) - 1:
                check_limit("tree", self.size, place)
            else:  # These states are held in memory, while the final ones come in pieces.
                check_limit("tree", WORKING_COPIES * self.size, place)
                state, _, chance = self.runs[-1].split(np.arange(self.size))
                probability = probability[state] * chance

    @property
    def size(self) -> int:
        return int(self.runs[-1].starts[-1])

    def conditionals(self, time: float) -> Iterator[Conditional]:
        names = len(self.firms.names)
        if not self.exact.watched(time):
            yield Conditional(np.zeros((1, LANES)), np.eye(LANES)[0], np.zeros(names, np.int64))
            return
        length = max(1, _PIECE // (names * LANES)) * LANES
        marginal = np.zeros(names)
        for start in range(0, self.size, length):
            piece = self._piece(start, min(start + length, self.size))
            marginal += np.einsum("ns,s->n", piece.probability, piece.weight)
            yield piece
        self._review(marginal)

    def _piece(self, start: int, stop: int) -> Conditional:
        firms, maturity = self.firms, np.array([self.firms.horizon])
        state = np.arange(start, stop + (start - stop) % LANES)
        weight = (state < stop).astype(float)
        state = np.minimum(state, stop - 1)
        moves = np.empty((2, len(self.leaves), len(state)))
        for index in reversed(range(len(self.leaves))):
            state, leaf, chance = self.runs[index].split(state)
            factor = self.leaves[index]
            weight *= chance
            moves[:, index] = factor.component[leaf], factor.integral[leaf]
        own = firms.own_volatility * np.sqrt(maturity)
        mean = firms.log_asset + (firms.log_growth(maturity) - firms.log_barrier(maturity))[0] - own**2 / 2
        slopes, probability = np.hstack([firms.loadings, _on_integral(firms)]), np.empty((len(own), len(weight)))
        leaf_probabilities(mean, slopes, own, moves.reshape(-1, len(weight)), probability)
        return Conditional(probability, weight, np.arange(len(own)))

    def _review(self, marginal: Floats) -> None:
        """Each name's default probability has a closed form, which shows how coarse the tree is."""
        firms = self.firms
        if firms.premium is not None and self.exact.variance is None:
            return
        exact, _ = self.exact.probability_from(self.exact.distance, firms.horizon, self.exact.average(firms.horizon))
        error = abs(marginal - exact) / np.maximum(np.minimum(exact, 1 - exact), _FLOOR)
        worst = int(error.argmax())
        if error[worst] > _TOLERANCE:
            warn(
                f"The tree is coarse: it gives {firms.names[worst]} a default probability of {marginal[worst]:.4g}, "
                f"where the closed form is {exact[worst]:.4g}. Use more method.steps, or monte_carlo."
            )


@dataclass(frozen=True)
class _Runs:
    """Each earlier state is followed by a run of one factor's likeliest leaves. The last stands for the rest too."""

    starts: Array  # Where each earlier state's run begins, and where the last one ends.
    chances: Floats  # (2, leaf) the probability of a leaf, and of it or any later one.

    @classmethod
    def after(cls, probability: Floats, factor: Leaves) -> _Runs:
        lengths = np.maximum(np.searchsorted(-factor.probability, -NEGLIGIBLE / probability), 1)
        return cls(
            np.append(0, lengths.cumsum()), np.stack([factor.probability, factor.probability[::-1].cumsum()[::-1]])
        )

    def split(self, state: Array) -> tuple[Array, Array, Floats]:
        """The earlier state and the leaf that make up each state, and the leaf's probability."""
        earlier = np.searchsorted(self.starts, state, side="right") - 1
        leaf, last = state - self.starts[earlier], state + 1 == self.starts[earlier + 1]
        return earlier, leaf, self.chances[last.astype(int), leaf]
