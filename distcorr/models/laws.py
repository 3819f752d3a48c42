"""What an exact method may know of a model. A product asks for the protocol that it needs."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from typing_extensions import Protocol, runtime_checkable

from distcorr.arrays import Array, Floats


@dataclass(frozen=True)
class Conditional:
    """States of the common factors, given which the names default independently.

    The number of states is a multiple of the recursion's `LANES`; spare ones have weight 0. It is fastest where each
    run of `LANES` states has similar probabilities.
    """

    probability: Floats  # (group, state), C order
    weight: Floats  # (state)
    group: Array  # (name) int64: each name's row of `probability`


@runtime_checkable
class Mixture(Protocol):
    """Names that are independent given some factors. The methods derive the laws of loss and rank from it."""

    def conditionals(self, time: float) -> Iterator[Conditional]:
        """The states at one time, in pieces of bounded size. All their weights add up to 1."""


@runtime_checkable
class Dated(Protocol):
    """A mixture that is quicker at many times together."""

    def conditionals_over(self, times: Floats) -> Iterator[tuple[Conditional, Array]]:
        """The states at all the times, and for each run of `LANES` the index of its time."""


@runtime_checkable
class Ordered(Protocol):
    """A mixture whose states last through time, so that it also tells in which order the names default."""

    def conditionals_between(self, earlier: float, later: float) -> Iterator[tuple[Conditional, Conditional]]:
        """The probabilities at two times, on the same states."""


@runtime_checkable
class CappedLossLaw(Protocol):
    def capped_loss(self, times: Floats, amounts: Floats, caps: Floats) -> Floats:
        """(time, cap) E min(L, cap), where L adds up the `amounts` (name) of the names in default."""


@runtime_checkable
class SkewedLaw(Protocol):
    def at(self, point: float) -> CappedLossLaw:
        """The law that prices the tranche from 0 to this point."""


@runtime_checkable
class ContinuousLossLaw(Protocol):
    def loss_cdf(self, time: float, amounts: Floats, losses: Floats) -> Floats:
        """(loss) P(L <= loss)"""

    def loss_density(self, time: float, amounts: Floats, losses: Floats) -> Floats:
        """(loss)"""


@runtime_checkable
class LossLaw(Protocol):
    def loss_distribution(self, time: float, amounts: Floats) -> tuple[Floats, Floats]:
        """The ascending values of L, as above, and their probabilities."""


@runtime_checkable
class ShortfallLaw(Protocol):
    def shortfall_parts(self, time: float, amounts: Floats, levels: Floats, value_at_risk: Floats) -> Floats:
        """(level, name) each name's mean loss over the worst outcomes, which have probability 1 - level."""


@runtime_checkable
class RankLaw(Protocol):
    def count_distribution(self, times: Floats) -> Floats:
        """(time, count) the probability of exactly 0, 1, ..., all names in default."""

    def rank_payout(self, times: Floats, amounts: Floats, ranks: Array) -> Floats:
        """(time, rank) the expected amount of the k-th name to default, counting 0 until one has."""


@runtime_checkable
class MarginalLaw(Protocol):
    def default_probability(self, times: Floats) -> Floats:
        """(time, name)"""


@runtime_checkable
class PairLaw(Protocol):
    def joint_default(self, times: Floats) -> Floats:
        """(time, name, other)"""


@runtime_checkable
class OptionLaw(Protocol):
    def calls(self, maturities: Floats, strikes: Floats) -> Floats:
        """(name, maturity, strike) present values of calls on each name's equity."""
