"""Holds BLAS to one thread: Dask supplies the parallelism, and the bits must not depend on the number of cores."""

from __future__ import annotations

import functools
import importlib
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from threadpoolctl import ThreadpoolController

# The limit belongs to the process. So the first thread in sets it, and the last one out lifts it.
_lock = threading.Lock()
_holders: list[None] = []
_limit = ExitStack()


@functools.cache
def _controller() -> ThreadpoolController:
    # SciPy brings a second BLAS, which can be limited only once loaded. This is its quickest module that links to it.
    importlib.import_module("scipy.special")
    return ThreadpoolController()


@contextmanager
def one_thread() -> Iterator[None]:
    with _lock:
        if not _holders:
            _limit.enter_context(_controller().limit(limits=1))
        _holders.append(None)
    try:
        yield
    finally:
        with _lock:
            _holders.pop()
            if not _holders:
                _limit.close()
