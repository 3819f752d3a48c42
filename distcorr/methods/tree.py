"""The tree of Escobar, Götz, Seco and Zagst, for independent factors and default at maturity."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from pydantic import Field
from scipy.special import ndtr

from distcorr.arrays import Array, Floats
from distcorr.errors import UnservedError, warn
from distcorr.methods.base import ExactMethod
from distcorr.methods.recursion import RecursionLaw
from distcorr.methods.trinomial import NEGLIGIBLE, Eigenvalue, Leaves, grow
from distcorr.models.base import Dynamics, Setting
from distcorr.models.closed_form import SingleLaw
from distcorr.models.covariance import CIRFactors, FixedFactors
from distcorr.models.laws import LANES, Conditional
from distcorr.models.structural import Firms
from distcorr.runtime.limits import check_limit
from distcorr.spec import Count

_PIECE = 2**20  # Names times states in one piece of the mixture.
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
        return 3e5 * self.steps * len(mixture.leaves) + mixture.size * names * (20.0 + names)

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
        return TreeMixture(firms, leaves)


class TreeMixture:
    """Every combination of the factors' leaves that is not negligible. Given one, the names are independent."""

    def __init__(self, firms: Firms, leaves: list[Leaves]) -> None:
        self.firms, self.leaves, self.exact = firms, leaves, SingleLaw(firms)
        # The factors are joined one by one. Each state so far is followed by a run of the next factor's first leaves.
        self.runs: list[_Runs] = []
        probability = np.ones(1)
        for index, factor in enumerate(leaves):
            lengths = np.searchsorted(-factor.probability, -NEGLIGIBLE / probability)
            self.runs.append(_Runs(np.append(0, lengths.cumsum())))
            last = index == len(leaves) - 1
            # The states before the last factor are held in memory; the final ones come in pieces.
            check_limit("tree", self.size * (1 if last else 10), f"method.steps, with {len(leaves)} factors")
            if not last:
                state, leaf = self.runs[-1].split(np.arange(self.size))
                probability = probability[state] * factor.probability[leaf]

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
            state, leaf = self.runs[index].split(state)
            factor = self.leaves[index]
            weight *= factor.probability[leaf]
            moves[:, index] = factor.component[leaf], factor.integral[leaf]
        on_integral = -(firms.loadings**2) / 2
        if firms.premium is not None:
            on_integral = on_integral + np.diagonal(firms.premium, axis1=1, axis2=2)
        own = firms.own_volatility * np.sqrt(maturity)
        mean = firms.log_asset + (firms.log_growth(maturity) - firms.log_barrier(maturity))[0] - own**2 / 2
        distance = np.hstack([firms.loadings, on_integral]) @ moves.reshape(-1, len(weight)) + mean[:, None]
        probability = (distance <= 0).astype(float)
        probability[own > 0] = ndtr(-distance[own > 0] / own[own > 0, None])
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
    starts: Array  # Where each earlier state's run begins, and where the last one ends.

    def split(self, state: Array) -> tuple[Array, Array]:
        """The earlier state and the leaf that make up each state."""
        earlier = np.searchsorted(self.starts, state, side="right") - 1
        return earlier, state - self.starts[earlier]
