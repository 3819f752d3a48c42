"""A cluster of worker processes on this machine, listening on loopback only.

Workers are forked from one process that has done their imports, and that can start before the client's own.
"""

from __future__ import annotations

import atexit
import functools
import logging
import os
import signal
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

LOOPBACK = "127.0.0.1"
DASHBOARD = f"{LOOPBACK}:8787"  # If the port is taken, Dask picks another.
PRELOAD_VARIABLE = "_DISTCORR_PRELOAD"
_FORKING = sys.platform == "linux"  # Elsewhere, numerical libraries do not all survive a fork.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
_PRELOAD = ("distcorr.runtime.chunks", "distcorr.runtime.workers")
_QUIET = {
    "distributed.worker.profile.enabled": False,  # Dask's own sampling would take a few percent of each core.
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "2s",
    "distributed.scheduler.active-memory-manager.start": False,  # It takes a stage's function from an idle worker.
}


@contextmanager
def _environment(changes: Mapping[str, str]) -> Iterator[None]:
    before = {name: os.environ.get(name) for name in changes}
    os.environ.update(changes)
    try:
        yield
    finally:
        for name, value in before.items():
            os.environ.pop(name) if value is None else os.environ.update({name: value})


@functools.cache
def _fork_server() -> Any:
    from multiprocessing import forkserver, resource_tracker

    resource_tracker.ensure_running()
    return forkserver._forkserver


def start_importing(modules: tuple[str, ...]) -> None:
    """Start the process from which workers are forked, unless it runs already, and return at once."""
    if not _FORKING or _fork_server()._forkserver_pid is not None:
        return
    server = _fork_server()
    server.set_forkserver_preload(["distcorr.runtime.preload"])
    path = {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)), "PYTHONSAFEPATH": "1"}
    # Ctrl-C reaches the whole process group. Workers inherit this mask, and leave the stopping to the client.
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        with _environment({**_ONE_THREAD, **path, PRELOAD_VARIABLE: " ".join((*modules, *_PRELOAD))}):
            server.ensure_running()
        atexit.register(_stop, server._forkserver_pid)
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def _stop(pid: int) -> None:
    """Left alone, the server would outlive the client by as long as its imports and its exit take."""
    with suppress(ChildProcessError):
        if os.waitpid(pid, os.WNOHANG) == (0, 0):
            os.kill(pid, signal.SIGKILL)
            os.waitpid(pid, 0)


@contextmanager
def local_cluster(workers: int) -> Iterator[Any]:
    ours = (name for name in sys.modules if name.startswith("distcorr.") and "__" not in name)
    start_importing((*ours, "dask.array"))
    import dask
    import distributed

    from distcorr.runtime.dashboard import OnFirstVisit

    method = {"distributed.worker.multiprocessing-method": "forkserver" if _FORKING else "spawn"}
    with dask.config.set({**method, **_QUIET}):
        cluster = distributed.LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host=LOOPBACK,
            dashboard_address=DASHBOARD,
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.CRITICAL,
            memory_limit=None,  # Near its share of memory a worker would pause for good: it holds nothing to spill.
            env={**os.environ, **_ONE_THREAD},
        )
        try:
            scheduler: Any = cluster.scheduler
            scheduler.http_application.add_application(OnFirstVisit(scheduler))
            yield cluster
        finally:
            cluster.close()
