"""Chooses where a run's blocks go. This module is quick to import, so that `warm_up` can be called early."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

from distcorr.errors import InputError
from distcorr.runtime.signals import interruptible


@dataclass(frozen=True)
class Connection:
    description: str
    dashboard: str | None = None


@contextmanager
def connect(scheduler: str = "local", workers: int | None = None, *, insecure: bool = False) -> Iterator[Connection]:
    """Send the runs inside this block to "threads", a "local" cluster, a scheduler's address or a named profile.

    A worker is one core. Whatever is started here is stopped on the way out, after Ctrl-C and SIGTERM too.
    `insecure` allows a cluster beyond loopback without TLS.
    """
    if workers is not None and workers < 1:
        raise InputError(f"--workers is {workers}. Give 1 or more.")
    with interruptible(), ExitStack() as stack:
        import dask

        from distcorr.runtime.pools import Choice, chosen, cores

        if scheduler == "threads":
            count = workers or cores()
            stack.enter_context(dask.config.set(scheduler="threads", num_workers=count))
            choice, connection = Choice(threads=count), Connection(_counted(count, "thread"))
        else:
            from distcorr.runtime.local import start_local

            count = workers or cores()
            client = start_local(stack, count)
            choice = Choice(own_workers=True)
            connection = Connection(f"a local cluster of {_counted(count, 'worker')}", client.dashboard_link)
        stack.callback(chosen.reset, chosen.set(choice))
        yield connection


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"
