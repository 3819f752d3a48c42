"""Turns a request to stop into an exception, so that clusters close and leases are released."""

from __future__ import annotations

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_STOPS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


def _handled_by(handler: object, stops: list[signal.Signals]) -> list[signal.Signals]:
    """Only the main thread may change a handler."""
    in_main = threading.current_thread() is threading.main_thread()
    return [stop for stop in stops if in_main and signal.getsignal(stop) == handler]


@contextmanager
def interruptible() -> Iterator[None]:
    """Make SIGTERM and SIGHUP raise KeyboardInterrupt, as Ctrl-C does. The caller's own handlers stay."""
    taken = _handled_by(signal.SIG_DFL, _STOPS)
    for stop in taken:
        signal.signal(stop, signal.default_int_handler)
    try:
        yield
    finally:
        for stop in taken:
            signal.signal(stop, signal.SIG_DFL)


@contextmanager
def in_one_piece() -> Iterator[None]:
    """Put off a request to stop until this step is done. A second request is obeyed at once."""
    taken, asked = _handled_by(signal.default_int_handler, [signal.SIGINT, *_STOPS]), False

    def put_off(*_: object) -> None:
        nonlocal asked
        if asked:
            raise KeyboardInterrupt
        asked = True

    for stop in taken:
        signal.signal(stop, put_off)
    try:
        yield
    finally:
        for stop in taken:
            signal.signal(stop, signal.default_int_handler)
        if asked:
            raise KeyboardInterrupt
