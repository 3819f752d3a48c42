"""The JIT settings, and a disk cache that notices edits to the helpers that a kernel imports."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching
from numba.core.runtime import rtsys

F = TypeVar("F", bound=Callable[..., Any])

_FOLDER = Path(__file__).parent
_IMPORT = re.compile(r"^from distcorr\.kernels\.(\w+) import", re.MULTILINE)
# Fused multiply-adds only. Infinities and NaN keep their meaning, and sums keep their order.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}


@functools.cache
def _digest(module: str) -> str:
    """A hash of a kernel module and of every one that it imports."""
    source = (_FOLDER / f"{module}.py").read_text(encoding="utf-8")
    parts = [source, *(_digest(each) for each in _IMPORT.findall(source))]
    return hashlib.sha256("".join(parts).encode()).hexdigest()


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    """Numba's own cache looks only at the kernel's file, and returns stale code after an edit to a helper."""

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        return (*super()._index_key(sig, codegen), _digest(self._py_func.__module__.rpartition(".")[2]))

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Numba would first import its whole compiler. Cached code on numbers and arrays needs only the allocator."""
        rtsys.initialize(target_context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)


def _compiled(function: F, **options: Any) -> F:
    dispatcher = numba.njit(**{**_OPTIONS, **options})(function)
    if not numba.config.DISABLE_JIT:
        with contextlib.suppress(RuntimeError):  # No folder can be written: compile in every process.
            dispatcher._cache = _Cache(function)
    return cast(F, dispatcher)


def kernel(function: F) -> F:
    """Compile a function that Python calls. Never pickle one: it would lose its cache."""
    return _compiled(function)


def summing_kernel(function: F) -> F:
    """A kernel whose sums may be reordered into vector lanes. The order is fixed on one kind of processor."""
    return _compiled(function, fastmath={"contract", "reassoc", "nsz"})


def inline(function: F) -> F:
    """Compile a helper that LLVM always inlines, so that the loop around it can be vectorised."""
    return cast(F, numba.njit(**_OPTIONS, forceinline=True, no_cpython_wrapper=True)(function))
