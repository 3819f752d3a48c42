"""Where blocks run: this process's threads, or the workers of the active Dask client."""

from __future__ import annotations

import socket
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, Protocol

from distcorr.runtime.blocks import Output, run_block
from distcorr.runtime.plan import Stage


@dataclass(frozen=True)
class Choice:
    """What `connect` chose. Without `threads`, blocks go to the active client, if there is one."""

    threads: int | None = None
    wait_seconds: float = 120.0
    own_workers: bool = False  # Started from this very installation, on this machine.


chosen: ContextVar[Choice] = ContextVar("chosen", default=Choice())  # noqa: B039  (it is frozen)


class Pool(Protocol):
    def width(self) -> int:
        """How many blocks to keep submitted."""

    def submit(self, stage: Stage, block: int, inputs: Sequence[Any]) -> Future[Output]: ...

    def forget(self, stage: Stage) -> None:
        """The stage has no more blocks to run."""

    def watch(self) -> None:
        """Called while nothing finishes. Raises a RunError if nothing ever will."""

    def require(self, probe: Callable[[], None]) -> None:
        """Refuse the run, naming the worker, if this raises on any worker."""

    def close(self) -> None: ...


class Threads:
    def __init__(self, count: int) -> None:
        self._count = count
        self._executor = ThreadPoolExecutor(count, thread_name_prefix="distcorr")

    def width(self) -> int:
        return 2 * self._count

    def submit(self, stage: Stage, block: int, inputs: Sequence[Any]) -> Future[Output]:
        return self._executor.submit(run_block, stage.compute, stage.name, block, *inputs)

    def forget(self, stage: Stage) -> None:
        """Threads were sent nothing."""

    def watch(self) -> None:
        """Threads cannot be lost."""

    def require(self, probe: Callable[[], None]) -> None:
        """Threads see what the client sees."""

    def close(self) -> None:
        self._executor.shutdown(cancel_futures=True)


def cores() -> int:
    """The cores that this process may use, within any container's quota."""
    from dask.system import CPU_COUNT

    return int(CPU_COUNT)


def worker_address() -> str | None:
    """The Dask worker on which this code is running, if any."""
    try:
        return str(sys.modules["distributed"].get_worker().address)
    except (KeyError, ValueError):
        return None


def whereabouts() -> str:
    return " ".join(filter(None, ["Worker", worker_address(), "on", socket.gethostname()]))


def _active_client() -> Any:
    try:
        return sys.modules["distributed"].default_client()  # Slow to import, and no client exists without it.
    except (KeyError, ValueError):
        return None


@contextmanager
def open_pool() -> Iterator[Pool]:
    choice, pool = chosen.get(), None
    if choice.threads is None and (client := _active_client()) is not None:
        from distcorr.runtime.workers import Workers

        pool = Workers(client, choice)
    opened: Pool = pool or Threads(choice.threads or cores())
    try:
        yield opened
    finally:
        opened.close()
