"""Valid correlation matrices from indefinite ones, and an account of what moved."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from distcorr.arrays import Array, Floats
from distcorr.errors import InputError, suggest
from distcorr.market.algebra import ROUNDING, once_per_matrix, positive_root, smallest_eigenvalue, unit_rows
from distcorr.market.nearest import nearest_root

METHODS = ("nearest", "spectral")


@dataclass(frozen=True, eq=False)
class Repair:
    """The valid `matrix`, the given one's smallest eigenvalue, and the Frobenius `distance` between the two.

    `largest_change` is absolute, at the zero-based row and column `where`. `iterations` counts Newton steps.
    """

    matrix: Floats
    smallest_eigenvalue: float
    distance: float
    largest_change: float
    where: tuple[int, int]
    iterations: int

    def describe(self, labels: Sequence[str] | Array | None = None) -> str:
        """The three figures, for a message."""
        return (
            f"smallest eigenvalue {self.smallest_eigenvalue:.6g}, distance {self.distance:.6g}, "
            f"largest change {self.largest_change:.6g} at {entry_name(*self.where, labels)}"
        )


def entry_name(row: int, column: int, labels: Sequence[str] | Array | None) -> str:
    if labels is None:
        return f"row {row + 1}, column {column + 1}"
    return f"row '{labels[row]}', column '{labels[column]}'"


def repair(values: Floats, method: str) -> Repair:
    """Repair a symmetric matrix with a unit diagonal. A valid one comes back unchanged.

    "spectral" drops the negative eigenvalues and rescales (Chang, Lin and Lu 2006); "nearest" moves it least.
    """
    if method not in METHODS:
        raise InputError(f"The repair method {method!r} is unknown. {suggest(method, METHODS)}")
    return _repair(values, method)


@once_per_matrix
def _repair(values: Floats, method: str) -> Repair:
    matrix, iterations = (values + values.T) / 2, 0
    smallest = smallest_eigenvalue(matrix)
    if smallest < -ROUNDING:
        root, iterations = nearest_root(matrix) if method == "nearest" else (positive_root(*np.linalg.eigh(matrix)), 0)
        root = unit_rows(root)
        matrix = root @ root.T
        matrix = ((matrix + matrix.T) / 2).clip(-1, 1)
    np.fill_diagonal(matrix, 1.0)
    matrix.flags.writeable = False
    change = abs(matrix - values)
    where = divmod(int(change.argmax()), len(matrix))
    return Repair(matrix, smallest, float(np.linalg.norm(change)), float(change[where]), where, iterations)
