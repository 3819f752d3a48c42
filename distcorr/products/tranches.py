"""Tranches of the pool's loss."""

from __future__ import annotations

from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import field_validator, model_validator

from distcorr.arrays import Array, Arrays, Floats, Variable
from distcorr.errors import InputError, listed, suggest, warn
from distcorr.kernels.payoffs import tranche_losses
from distcorr.kernels.tiles import TILE
from distcorr.market.market import BASIS_POINT
from distcorr.models.base import Sample, Setting
from distcorr.models.laws import CappedLossLaw, SkewedLaw
from distcorr.products.base import Payoff, demand
from distcorr.products.swap import Swap, payment_coords
from distcorr.spec import Fraction, NonNegative, Number, Several

_VARIABLES = {
    "spread_bp": Variable(("tranche",), "bp", "par spread"),
    "upfront": Variable(("tranche",), "1", "upfront at the running spread, per tranche notional"),
    "protection_leg": Variable(("tranche",), "1", "protection leg, per tranche notional"),
    "annuity": Variable(("tranche",), "years", "value of a running premium of 1, per tranche notional"),
    "expected_loss": Variable(("payment", "tranche"), "1", "expected loss, per tranche notional"),
}
SENSITIVITIES = ("spread", "default", "correlation", "model")
_ARBITRAGE = 1e-8  # Of the pool's notional: smaller breaches are within the quadrature's error.


class Tranches(Swap):
    """The tranches between neighbouring `points`, which are ascending fractions of the pool's notional.

    `running_bp` (one, or one per tranche) is the coupon at which `upfront` is quoted. `amortize` also writes
    recoveries off the top of the structure. `implied` adds the base and compound correlations of the prices.
    `sensitivities` is true, or lists some of "spread", "default", "correlation" and "model". `positions` are the
    notionals of protection sold, one per tranche and negative where it is bought; they give each scenario's profit.
    """

    section: ClassVar[str] = "tranches"
    points: Annotated[tuple[Fraction, ...], Several]
    running_bp: Annotated[tuple[NonNegative, ...], Several] | None = None
    amortize: bool = False
    implied: bool = False
    sensitivities: bool | tuple[str, ...] = False
    positions: Annotated[tuple[Number, ...], Several] | None = None

    @field_validator("sensitivities", mode="plain")
    @classmethod
    def _switch_or_kinds(cls, value: Any) -> bool | tuple[str, ...]:
        if isinstance(value, bool | np.bool_):
            return bool(value)
        kinds = tuple(value) if isinstance(value, list | tuple) else (value,)
        for kind in kinds:
            if kind not in SENSITIVITIES:
                remedy = suggest(str(kind), SENSITIVITIES)
                raise InputError(f"tranches.sensitivities is true, false or a list, and has no {kind!r}. {remedy}")
        return kinds

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.points) < 2 or (np.diff(self.points) <= 0).any():
            raise InputError(
                f"tranches.points is {list(self.points)}. Give two or more fractions in rising order, "
                "such as [0, 0.03, 0.07]."
            )
        count = len(self.points) - 1
        if self.running_bp is not None and len(self.running_bp) not in (1, count):
            raise InputError(
                f"tranches.running_bp has {len(self.running_bp)} values for {count} tranches. "
                "Give one for all, or one per tranche."
            )
        if self.running_bp is not None and 0 < max(self.running_bp) < 1:
            warn("tranches.running_bp is below 1 bp for every tranche. If it holds fractions, write 500 for 0.05.")
        if self.positions is not None and len(self.positions) != count:
            raise InputError(
                f"tranches.positions has {len(self.positions)} values for {count} tranches. "
                "Give one per tranche: the notional of protection sold, negative if bought, or 0."
            )
        return self

    def bind(self, setting: Setting) -> TranchePayoff:
        return TranchePayoff(self, setting)


def tranche_coords(attachment: Floats, detachment: Floats) -> dict[str, Any]:
    labels = [f"{100 * low:.8g}-{100 * high:.8g}%" for low, high in zip(attachment, detachment, strict=True)]
    return {
        "tranche": Variable(("tranche",), "1", "tranche").labelled(np.array(labels, dtype=object)),
        "attachment": Variable(("tranche",), "1", "attachment point").labelled(attachment),
        "detachment": Variable(("tranche",), "1", "detachment point").labelled(detachment),
    }


class TranchePayoff(Payoff):
    """Statistics are (payment, tranche), in pool notional: `loss`, and with amortisation `amortized`."""

    def __init__(self, terms: Tranches, setting: Setting) -> None:
        self.terms, self.pool, self.legs = terms, setting.pool, terms.legs(setting.market)
        self.points = np.array(terms.points)
        self.running = BASIS_POINT * np.array(terms.running_bp or 0.0)
        self.times = self.legs.times
        self.coords = tranche_coords(self.points[:-1], self.points[1:]) | payment_coords(terms.schedule(setting.market))
        self.variables = _VARIABLES
        self.main = ("spread_bp", *["upfront"] * (terms.running_bp is not None), "protection_leg", "annuity")
        self.cost = 0.4 * len(self.times) * (1 + terms.amortize)
        self._most_loss = 1.0 if setting.random_recovery else self.pool.loss.sum()
        self._scratch = np.zeros((0, len(self.times) + 1, TILE), np.float32)

    def summarise(self, sample: Sample, dates: Array) -> Arrays:
        tiles = -(-sample.paths // TILE)
        if len(self._scratch) < tiles:
            self._scratch = np.zeros((tiles, *self._scratch.shape[1:]), np.float32)
        weight = np.zeros(tiles * TILE, np.float32)
        weight[: sample.paths] = 1 if sample.weight is None else sample.weight
        which, share, recovery = sample.exposures(self.pool)

        def between(amounts: Floats, points: Floats) -> Floats:
            lost, edges = amounts.astype(np.float32), points.astype(np.float32)
            return tranche_losses(sample.path, which, sample.date, lost, dates, weight, edges, self._scratch)

        sums = {"loss": between(share * (1 - recovery), self.points)}
        if self.terms.amortize:
            sums["amortized"] = between(share * recovery, 1 - self.points[::-1])[:, ::-1]
        return sums

    def check(self, law: object) -> None:
        if not isinstance(law, SkewedLaw):
            demand(law, CappedLossLaw, "tranche losses")

    def base_tranches(self, law: Any, points: Floats) -> Arrays:
        """The statistics, on (payment, point), of the tranches from 0 to each point."""
        if isinstance(law, SkewedLaw):
            parts = [self.base_tranches(law.at(point), np.array([point])) for point in points]
            return {key: np.hstack([part[key] for part in parts]) for key in parts[0]}
        means = {"loss": law.capped_loss(self.times, self.pool.loss, points)}
        if self.terms.amortize:
            recovered = law.capped_loss(self.times, self.pool.share * self.pool.recovery, np.append(1 - points, 1))
            means["amortized"] = recovered[:, -1:] - recovered[:, :-1]
        return means

    def expect(self, law: Any) -> Arrays:
        means = {key: np.diff(base, axis=1) for key, base in self.base_tranches(law, self.points).items()}
        if not isinstance(law, SkewedLaw):  # Only rounding can make these negative.
            means = {key: np.maximum(mean, 0) for key, mean in means.items()}
        return means

    def leg_values(self, means: Arrays, widths: Floats) -> tuple[Floats, Floats]:
        """The protection and the annuity of tranches of these widths, in pool notional."""
        premium_lost = self.legs.annuity(means["loss"] + means.get("amortized", 0)) - self.legs.riskless_annuity
        return self.legs.protection(means["loss"]), widths * self.legs.riskless_annuity + premium_lost

    def unit_legs(self, means: Arrays) -> Floats:
        """(2, tranche) the protection and the annuity, per tranche notional."""
        widths = np.diff(self.points)
        return np.asarray(np.stack(self.leg_values(means, widths)) / widths)

    def coupon(self, legs: Floats) -> Floats:
        """(tranche) the contracts' running spread: `running_bp`, or else the par spread of these `unit_legs`."""
        if self.terms.running_bp is not None:
            return np.broadcast_to(self.running, legs[0].shape)
        return np.asarray(np.divide(legs[0], legs[1], out=np.zeros(legs[0].size), where=legs[1] > 1e-6))

    def finish(self, means: Arrays) -> Arrays:
        widths = np.diff(self.points)
        protection, annuity = self.unit_legs(means)
        # A tranche that is surely wiped out before its first premium has no par spread.
        spread = np.divide(protection, annuity, out=np.full(widths.size, np.inf), where=annuity > 1e-6)
        return {
            "spread_bp": spread / BASIS_POINT,
            "upfront": protection - self.running * annuity,
            "protection_leg": protection,
            "annuity": annuity,
            "expected_loss": means["loss"] / widths,
        }

    def review(self, results: Arrays, paths: int | None) -> None:
        labels, loss = self.coords["tranche"][1], results["expected_loss"] * np.diff(self.points)
        if paths is None:
            for breach, what in [(loss, "negative"), (np.diff(loss, axis=0), "falling in time")]:
                if (wrong := breach < -_ARBITRAGE).any():
                    last = self.times[-len(breach) :][wrong.any(axis=1)][-1]
                    size = -(breach / np.diff(self.points))[wrong].min()
                    warn(
                        f"The expected loss of {listed(labels[wrong.any(axis=0)])} is {what}, by up to {size:.2g} of "
                        f"the tranche and until {last:.3g} years, which no model of defaults can give. The base "
                        "correlations allow arbitrage there: if that matters, smooth the curve or use another model."
                    )
        elif (unreached := (loss[-1] == 0) & (self.points[:-1] < self._most_loss * (1 - 1e-6))).any():
            warn(
                f"None of the {paths:,} paths reached {listed(labels[unreached])}, so a loss of 0 there, and its "
                "standard error, say only that losses are rarer than that. Use more paths, importance = true, or "
                "the analytic method."
            )
