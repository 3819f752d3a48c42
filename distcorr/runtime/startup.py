"""Shortens the start of a process that exists for one run. A library call must not change its host like this."""

from __future__ import annotations

import gc
import importlib
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from distcorr.runtime.garbage import seldom_collecting


@contextmanager
def starting_up() -> Iterator[None]:
    """Imports make a host of objects that live to the end. Searching them for garbage is much of a small job's time."""
    with seldom_collecting():
        try:
            _defer_dask_array()
            yield
        finally:
            gc.freeze()


def _defer_dask_array() -> None:
    """xarray imports dask.array to ask whether a NumPy array is one. Nothing can be until that module is imported."""
    names = vars(importlib.import_module("xarray.core.variable"))
    if "dask.array" not in sys.modules and (array_type := names.get("array_type")):

        def known_type(library: str) -> Any:
            return () if library == "dask" and "dask.array" not in sys.modules else array_type(library)

        names["array_type"] = known_type
