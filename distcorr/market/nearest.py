"""The nearest correlation matrix in the Frobenius norm, by Newton's method on the dual (Qi and Sun 2006).

With G the given matrix, the answer is the positive part of G + diag(y), at the shift y that gives this part a unit
diagonal. That y minimises the convex function |positive part|^2 / 2 - sum(y).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from distcorr.arrays import Floats
from distcorr.errors import RunError
from distcorr.market.algebra import positive_root

_TOLERANCE = 1e-10  # on each diagonal entry
_MOST_HALVINGS = 30
_MOST_CG_STEPS = 200


@dataclass(frozen=True, eq=False)
class _Point:
    shift: Floats
    eigenvalues: Floats
    vectors: Floats
    dual: float
    gradient: Floats

    @classmethod
    def at(cls, given: Floats, shift: Floats) -> _Point:
        eigenvalues, vectors = np.linalg.eigh(given + np.diag(shift))
        positive = np.maximum(eigenvalues, 0)
        return cls(shift, eigenvalues, vectors, positive @ positive / 2 - shift.sum(), vectors**2 @ positive - 1)


def nearest_root(given: Floats, most_iterations: int = 100) -> tuple[Floats, int]:
    """A root of the correlation matrix nearest to a symmetric one, and the number of Newton steps taken."""
    point, iterations = _Point.at(given, 1 - np.diag(given)), 0
    while not (error := abs(point.gradient).max()) <= _TOLERANCE:
        better = _line_search(given, point, _newton_step(point)) if iterations < most_iterations else None
        if better is None:
            raise RunError(
                f"The nearest correlation matrix did not converge: after {iterations} steps its diagonal is still "
                f"{error:.2g} from 1. Use the spectral repair."
            )
        point, iterations = better, iterations + 1
    return positive_root(point.eigenvalues, point.vectors), iterations


def _line_search(given: Floats, point: _Point, step: Floats) -> _Point | None:
    # Near the answer the dual changes by less than its own rounding, and the gradient has to judge.
    noise = 1e-13 * (abs(point.dual) + abs(point.shift).sum())
    for _ in range(_MOST_HALVINGS):
        trial = _Point.at(given, point.shift + step)
        if abs(trial.dual - point.dual) <= noise:
            if np.linalg.norm(trial.gradient) < np.linalg.norm(point.gradient):
                return trial
        elif trial.dual <= point.dual + 1e-4 * (point.gradient @ step):
            return trial
        step = step / 2
    return None


def _newton_step(point: _Point) -> Floats:
    """Solve Hessian step = -gradient by conjugate gradients, preconditioned by the Hessian's diagonal.

    The Hessian takes h to diag(P (W * (P' diag(h) P)) P'), for eigenvectors P. W is 1 between two positive
    eigenvalues, 0 between two others, and a / (a - b) between a positive a and another b. So only the rows of W, or
    of 1 - W, for the smaller of the two sets are needed.
    """
    eigenvalues, vectors = point.eigenvalues, point.vectors
    positive = eigenvalues > 0
    complement = 2 * positive.sum() > len(positive)
    few = ~positive if complement else positive
    weights = np.ones((few.sum(), len(few)))
    weights[:, ~few] = 2 * eigenvalues[few, None] / (eigenvalues[few, None] - eigenvalues[~few])
    part = np.ascontiguousarray(vectors[:, few])
    size = float(np.linalg.norm(point.gradient))
    identity, sign = (1.0, -1.0) if complement else (0.0, 1.0)
    identity += 1e-6 * min(size, 1e-2)  # The Hessian may be singular far from the answer.

    def hessian(h: Floats) -> Floats:
        inner = weights * ((part.T * h) @ vectors)
        product: Floats = identity * h + sign * np.einsum("ij,ij->i", part, vectors @ inner.T)
        return product

    diagonal = np.maximum(identity + sign * np.einsum("ij,ij->i", part**2, vectors**2 @ weights.T), 1e-8)
    enough = max(min(1e-2, size) * size, _TOLERANCE / 10)
    step, residual = np.zeros(len(few)), -point.gradient
    direction = residual / diagonal
    energy = residual @ direction
    for _ in range(_MOST_CG_STEPS):
        image = hessian(direction)
        length = energy / (direction @ image)
        step += length * direction
        residual = residual - length * image
        if np.linalg.norm(residual) <= enough:
            break
        scaled = residual / diagonal
        energy, previous = residual @ scaled, energy
        direction = scaled + energy / previous * direction
    return step
