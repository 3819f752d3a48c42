"""Matrix work whose bits do not depend on the caller's BLAS threads, and that is done once per matrix."""

from __future__ import annotations

import functools
import hashlib
import threading
from collections import OrderedDict
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np

from distcorr.arrays import Floats
from distcorr.runtime.blas import one_thread

F = TypeVar("F", bound=Callable[..., Any])

#: Differences up to this are rounding: in an eigenvalue below zero, in symmetry, and on the diagonal.
ROUNDING = 1e-8

_MOST_RESULTS = 16
_MOST_BYTES = 2**28
_results: OrderedDict[tuple[Any, ...], tuple[Any, int]] = OrderedDict()
_lock = threading.RLock()  # Threads that ask for the same result wait for the first.


def once_per_matrix(function: F) -> F:
    """Run `function(matrix, *options)` on one BLAS thread, and keep its latest results, which callers share."""

    @functools.wraps(function)
    def remembering(values: Floats, *options: Any) -> Any:
        matrix = np.ascontiguousarray(values, dtype=np.float64)
        key = (function, matrix.shape, hashlib.sha256(matrix.data).digest(), *options)
        with _lock:
            if key not in _results:
                with one_thread():
                    _results[key] = function(matrix, *options), matrix.nbytes
            _results.move_to_end(key)
            # The last four stay whatever their size: a matrix's check and repair, and the repair's check and root.
            while len(_results) > 4 and (
                len(_results) > _MOST_RESULTS or sum(size for _, size in _results.values()) > _MOST_BYTES
            ):
                _results.popitem(last=False)
            return _results[key][0]

    return cast(F, remembering)


@once_per_matrix
def smallest_eigenvalue(values: Floats) -> float:
    return float(np.linalg.eigvalsh(values)[0])


def unit_rows(root: Floats) -> Floats:
    """A root scaled so that its square has a unit diagonal."""
    return np.ascontiguousarray(root / np.linalg.norm(root, axis=1, keepdims=True))


def positive_root(eigenvalues: Floats, vectors: Floats, floor: float = 0.0) -> Floats:
    """A root, on (name, rank), of the part of a matrix whose eigenvalues lie above the floor. The largest is first."""
    kept = np.flatnonzero(eigenvalues > floor)[::-1]
    root: Floats = vectors[:, kept] * np.sqrt(eigenvalues[kept])
    return root
