"""A stage's function as it travels to the workers, and the name under which its tasks appear."""

from __future__ import annotations

import functools
import pickle
import re
from collections.abc import Sequence
from typing import Any

from distcorr.arrays import Arrays
from distcorr.errors import RunError
from distcorr.runtime.blocks import Compute
from distcorr.runtime.pools import chosen, whereabouts
from distcorr.runtime.provenance import build, build_difference


def task_name(stage: str, token: str) -> str:
    """A Dask key that the dashboard shows as the stage's name. Numbered stages, such as generations, share a bar."""
    return f"{'_'.join(re.findall(r'[A-Za-z]+', stage)) or 'block'}-{token}"


class Parcel:
    """Pickled once, and opened once on each worker. A worker with other sources refuses to open it.

    That catches a worker that joins after the checks at the start of a run.
    """

    def __init__(self, compute: Compute) -> None:
        self._compute = compute
        self._sender = {} if chosen.get().own_workers else build()

    def __call__(self, block: int, inputs: Sequence[Any]) -> Arrays:
        return self._compute(block, inputs)

    @functools.cached_property
    def _pickled(self) -> bytes:
        import cloudpickle  # type: ignore[import-untyped]

        return bytes(cloudpickle.dumps(self._compute))

    def __reduce__(self) -> tuple[Any, ...]:
        return _Delivered, (self._pickled, self._sender)


class _Delivered:
    def __init__(self, pickled: bytes, sender: dict[str, str]) -> None:
        self._pickled, self._sender = pickled, sender

    @functools.cached_property
    def _compute(self) -> Any:
        if difference := build_difference(build(), self._sender):
            raise RunError(
                f"{whereabouts()} has {difference}. "
                "Stop it or install the client's versions there, and run the same command again."
            )
        return pickle.loads(self._pickled)

    def __call__(self, block: int, inputs: Sequence[Any]) -> Any:
        return self._compute(block, inputs)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Delivered, (self._pickled, self._sender)
