"""Has a local cluster's workers do their imports while the command does its own."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress

from distcorr.runtime.local import start_importing

# What most jobs need. Numba imports the last when it first loads a cached kernel.
_MODULES = ("distcorr.tasks.price", "distcorr.models.gaussian", "numba.np.arrayobj")


def warm_up(scheduler: str) -> None:
    if scheduler == "local":
        start_importing(_MODULES)


def warm_up_for(arguments: Sequence[str]) -> None:
    """Parsing takes 0.2 s, so act on a guess. A wrong one costs only an idle process."""
    options = {each.partition("=")[0] for each in arguments}
    if arguments and arguments[0] in ("run", "demo") and not options & {"--scheduler", "--help", "-h"}:
        with suppress(OSError):  # The run tries again, and reports it.
            warm_up("local")
