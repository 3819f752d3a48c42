"""Shortcuts for a fit of many names, whose own parameters move only their own quotes."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from distcorr.arrays import Array, Floats
from distcorr.calibration.book import Book
from distcorr.calibration.problem import Sparsity
from distcorr.calibration.space import Space

_OWN = ("volatility", "own_volatility", "barrier")  # Keys with an entry for each name, in the pool's order.


def _owners(space: Space) -> tuple[Array, Array]:
    """(coordinate) twice: its key, and the name whose own it is, or -1."""
    owner = np.full(len(space.names), -1)
    for columns in map(space.columns, _OWN):
        owner[columns] = np.arange(len(columns))
    return np.array([each.key for each in space.parameters])[space.free], owner[space.free]


def sparsity(space: Space, book: Book) -> Sparsity:
    key, owner = _owners(space)
    group = np.unique(np.where(owner < 0, space.names[space.free], key), return_inverse=True)[1]
    return Sparsity(group, (owner[:, None] < 0) | (owner[:, None] == book.name))


def matched_barriers(space: Space, book: Book, prices: Callable[[Floats], Floats]) -> Floats | None:
    """A point whose free barriers give each name's CDS spreads no error on average, if there are such barriers.

    Far from default a spread is 0 whatever the parameters, and among many names a search leaves some on that plateau.
    """
    key, owner = _owners(space)
    sought = (key == "barrier") & np.isin(owner, book.name[book.cds])
    if not sought.any():
        return None
    point = np.where(sought, 0.5, np.nan_to_num(space.start(), nan=0.4))
    for step in 0.5 ** np.arange(2, 14):
        errors = np.nan_to_num(book.errors(prices(space.values(point[None])))[0])
        point[sought] -= step * np.sign(np.bincount(book.name, errors * book.cds))[owner[sought]]
    return point
