"""The portfolio as models see it: one array per property, in one order of names."""

from __future__ import annotations

import dataclasses
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from distcorr.arrays import Array, Floats
from distcorr.errors import InputError, listed, suggest
from distcorr.market.hazard import HazardCurves


@dataclass(frozen=True, eq=False)
class Pool:
    """Arrays are on (name), `loadings` on (name, factor). Structural properties are NaN where not given."""

    names: Array
    notional: Floats
    recovery: Floats
    curves: HazardCurves | None
    loadings: Floats | None
    spot: Floats
    asset: Floats
    barrier: Floats
    barrier_growth: Floats
    dividend: Floats
    labels: Mapping[str, Array]

    @property
    def size(self) -> int:
        return len(self.names)

    @cached_property
    def share(self) -> Floats:
        """Each name's fraction of the pool's notional."""
        return self.notional / float(self.notional.sum())

    @cached_property
    def loss(self) -> Floats:
        """The fraction of the pool's notional that each name's default loses."""
        return self.share * (1 - self.recovery)

    def require_curves(self) -> HazardCurves:
        if self.curves is None:
            raise InputError(
                "portfolio says nothing of default probabilities. Give spread_bp, tenors such as 5Y, hazard or pd, "
                "as a column or a key; portfolio.columns maps a file's own headers."
            )
        return self.curves

    def align(self, value: ArrayLike, place: str) -> Floats:
        """The value of the key `place`, with this pool's names on its first axis."""
        return align(value, self.names, place)

    def take(self, indices: ArrayLike) -> Pool:
        """The pool of some of the names."""
        chosen = np.atleast_1d(indices)
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return dataclasses.replace(
            self,
            curves=None if self.curves is None else self.curves.take(chosen),
            labels={header: column[chosen] for header, column in self.labels.items()},
            **{key: value[chosen] for key, value in fields.items() if isinstance(value, np.ndarray)},
        )


def align(value: ArrayLike, names: Array, place: str) -> Floats:
    """One number is repeated, labelled ones are matched by name, and a plain list must be as long as the names."""
    numbers = np.array(value, dtype=np.float64)
    if not numbers.ndim:
        return np.full(len(names), numbers)
    if isinstance(value, xr.DataArray) and "name" in value.coords:
        return numbers[positions(names, value["name"].values, place)]
    if len(numbers) != len(names):
        raise InputError(
            f"{place} has {len(numbers)} {'values' if numbers.ndim == 1 else 'rows'}, but the portfolio has "
            f"{len(names)} names. Give one per name, in the portfolio's order, or label them by name."
        )
    return numbers


def positions(names: Iterable[str], labels: Iterable[object], place: str) -> Array:
    """Where each name stands among the labels, which may hold others too."""
    wanted, known = list(names), [str(label) for label in labels]
    index = {label: position for position, label in enumerate(known)}
    if len(index) < len(known):
        repeated = (label for label, count in Counter(known).items() if count > 1)
        raise InputError(f"{place} has duplicate names: {listed(repeated)}. Give each name once.")
    if missing := [name for name in wanted if name not in index]:
        spare = sorted(index.keys() - set(wanted))
        hint = f" For '{missing[0]}': {suggest(missing[0], spare)}" if spare else ""
        raise InputError(
            f"{place} is missing names of the portfolio: {listed(missing)}. Add them, or spell them alike.{hint}"
        )
    return np.array([index[name] for name in wanted], dtype=np.intp)
