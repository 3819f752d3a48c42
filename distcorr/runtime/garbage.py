"""Python's search for garbage, which can take longer than making objects that all stay."""

from __future__ import annotations

import gc
from collections.abc import Iterator
from contextlib import contextmanager

_SELDOM = 1_000_000


@contextmanager
def seldom_collecting() -> Iterator[None]:
    thresholds = gc.get_threshold()
    gc.set_threshold(_SELDOM)
    try:
        yield
    finally:
        if thresholds[0] != _SELDOM:  # Otherwise another thread came first, and it has the real ones.
            gc.set_threshold(*thresholds)
