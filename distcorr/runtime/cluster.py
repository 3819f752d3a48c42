"""Chooses where a run's blocks go."""

from __future__ import annotations

import logging
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from distcorr.errors import InputError, RunError
from distcorr.runtime.local import LOOPBACK, local_cluster
from distcorr.runtime.redact import redact
from distcorr.runtime.signals import in_one_piece, interruptible

_CONNECT_SECONDS = 15
_LOGGERS = ("distributed", "dask_jobqueue", "tornado", "bokeh", "asyncio", "asyncssh")


@dataclass(frozen=True)
class Connection:
    """`dashboard` is given where it can be opened from this machine."""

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

        count = workers or cores()
        if scheduler == "threads":
            stack.enter_context(dask.config.set(scheduler="threads", num_workers=count))
            choice, connection = Choice(threads=count), Connection(f"{count} thread{'s' * (count > 1)}")
        elif scheduler == "local":
            if count > (most := max(16, 4 * cores())):
                raise InputError(f"--workers is {count}, but this machine has {cores()} cores. Give at most {most}.")
            choice, description = Choice(own_workers=True), f"a local cluster of {count} worker{'s' * (count > 1)}"
            with _starting(stack, description):
                connection = Connection(description, _join(stack, local_cluster, count))
        else:
            from distcorr.runtime.launchers import Slurm, is_loopback
            from distcorr.runtime.profiles import find_profile

            profile = find_profile(scheduler)
            profile.check_safety(insecure)
            with _starting(stack, profile.describe()):
                stack.enter_context(dask.config.set(profile.tls_settings()))
                dashboard = _join(stack, profile.launch, workers)
            is_here = isinstance(profile, Slurm) or is_loopback(profile.scheduler_host())
            choice = Choice(wait_seconds=profile.wait_seconds)
            connection = Connection(profile.describe(), dashboard if is_here else None)
        stack.callback(chosen.reset, chosen.set(choice))
        yield connection


@contextmanager
def _starting(stack: ExitStack, description: str) -> Iterator[None]:
    """Dask logs a traceback for everything that dies. Keep those back, and say in one message what went wrong."""
    import distributed  # noqa: F401  (its settings and its loggers' levels must be there before ours)

    for logger in [logging.getLogger(name) for name in (*_LOGGERS, "distributed.client")]:
        stack.callback(logger.setLevel, logger.level)
        logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Port .* is already in use")
            yield
    except InputError:
        raise
    except Exception as error:
        cause: BaseException = error
        while cause.__cause__ is not None:
            cause = cause.__cause__
        raise RunError(
            redact(
                f"Cannot reach {description}: {str(cause).strip().rstrip('.') or type(cause).__name__}. "
                "Check its address, its settings and any certificates, and run the same command again."
            )
        ) from error


def _join(stack: ExitStack, launch: Callable[[Any], AbstractContextManager[Any]], workers: int | None) -> str | None:
    """Make a client of the launcher's cluster the active one, and give the dashboard's address."""
    from distributed import Client

    with in_one_piece():  # Dask cannot close a cluster that is half started.
        launcher = launch(workers)
        cluster = launcher.__enter__()
        stack.callback(_quietly, launcher.__exit__, None, None, None)
    client = Client(cluster, timeout=_CONNECT_SECONDS)
    stack.callback(_quietly, client.close, 5)
    port = client.scheduler_info().get("services", {}).get("dashboard")
    return f"http://{LOOPBACK}:{port}/status" if port else None


def _quietly(close: Any, *arguments: Any) -> None:
    with in_one_piece(), suppress(Exception):  # What has died cannot be closed, and the run's outcome matters more.
        close(*arguments)
