"""A pool made of a Dask client's workers, and the checks that they are fit for the run."""

from __future__ import annotations

import asyncio
import time
import traceback
import uuid
import warnings
from collections import Counter, deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from typing import Any

import distributed

from distcorr.errors import InputError, RunError
from distcorr.runtime.blocks import Compute, Output, is_lazy, run_block
from distcorr.runtime.parcel import Parcel, task_name
from distcorr.runtime.plan import Stage
from distcorr.runtime.pools import Choice
from distcorr.runtime.provenance import build, build_difference
from distcorr.runtime.redact import redact

_RESUME = "Run the same command again to resume."
_COUNT_EVERY = 2.0  # Seconds between counts of the workers.
_SILENCE = 60.0  # Seconds without an answer after which a scheduler is taken for lost.


class Workers:
    """Each task carries its own inputs, so a worker that dies takes only its running blocks with it."""

    def __init__(self, client: Any, choice: Choice) -> None:
        self._client, self._choice = client, choice
        self._address = redact(str(client.scheduler.address))
        self._setups: dict[Stage, tuple[str, Any]] = {}
        self._running: dict[Future[Output], Any] = {}
        self._threads: dict[str, int] = {}
        self._load: Counter[str | None] = Counter()
        self._finished: deque[str | None] = deque()
        self._counted, self._staffed = 0.0, time.monotonic()
        self._checked = choice.own_workers

    def width(self) -> int:
        self.watch()
        return max(1, 2 * sum(self._threads.values()))  # A spare task for each thread hides the round trip.

    def submit(self, stage: Stage, block: int, inputs: Sequence[Any]) -> Future[Output]:
        self._check_sources()
        self._check_connection()
        with warnings.catch_warnings():
            warnings.filterwarnings(
                "ignore", "Sending large graph"
            )  # Its advice, to scatter, loses data with a worker.
            if stage not in self._setups:
                token = uuid.uuid4().hex
                key = task_name(f"{stage.name} setup", token)
                setup = self._client.submit(_first, _Opaque([Parcel(stage.compute)]), key=key)
                self._setups[stage] = task_name(stage.name, token), setup
            name, setup = self._setups[stage]
            loaded = [self._client.compute(inputs[0])] if inputs and is_lazy(inputs[0]) else []
            rest = _Opaque(inputs[len(loaded) :])
            worker = self._least_busy()
            task = self._client.submit(
                *(_attempt, setup, stage.name, block, rest, *loaded),
                key=(name, block),
                retries=0,
                workers=worker,
                allow_other_workers=worker is not None,
            )
        result = asyncio.run_coroutine_threadsafe(self._output(task, stage, block), self._client.loop.asyncio_loop)
        self._running[result] = task
        result.add_done_callback(self._running.pop)
        result.add_done_callback(lambda _: self._finished.append(worker))
        return result

    def _least_busy(self) -> str | None:
        """A hint. Left to itself, Dask would put a short stage on the one worker that holds its function."""
        while self._finished:
            self._load[self._finished.popleft()] -= 1
        worker = min(self._threads, key=lambda each: self._load[each] / self._threads[each], default=None)
        self._load[worker] += 1
        return worker

    async def _output(self, task: Any, stage: Stage, block: int) -> Output:
        try:
            outcome = await task
        except distributed.KilledWorker as error:
            raise RunError(
                f"Block {block} of '{stage.name}' was running on several workers when they died, last on "
                f"{error.last_worker.address}. They may need more memory. {_RESUME}"
            ) from error
        except (InputError, RunError):
            raise
        except Exception as error:
            self._check_connection()
            cause = redact(f"{type(error).__name__}: {error}")
            raise RunError(f"The cluster at {self._address} lost block {block} of '{stage.name}': {cause}") from error
        if isinstance(outcome, Output):
            return outcome
        raise outcome

    def forget(self, stage: Stage) -> None:
        self._setups.pop(stage, None)

    def watch(self) -> None:
        self._check_connection()
        if time.monotonic() - self._counted < (_COUNT_EVERY if self._threads else 0.2):
            return
        self._threads = self._ask(lambda client: client.scheduler.ncores_running())
        self._counted = time.monotonic()
        if self._threads:
            self._staffed = self._counted
        elif self._counted - self._staffed > self._choice.wait_seconds:
            raise RunError(
                f"The scheduler at {self._address} has had no worker for {self._choice.wait_seconds:g} s. "
                "Start workers, or give more memory to any that Dask has paused, and run the same command again."
            )

    def require(self, probe: Callable[[], None]) -> None:
        if self._choice.own_workers:
            return
        self._check_sources()
        for worker, answer in self._on_workers(probe).items():
            if isinstance(answer, Exception):
                raise InputError(redact(f"Worker {worker} is unfit. {answer}"))

    def close(self) -> None:
        # Releasing a task ends the wait for it. Cancelling that wait could cancel a fetch that the client shares
        # between waits, and every later one would then fail.
        for task in list(self._running.values()):
            task.release()
        self._setups.clear()

    def _check_sources(self) -> None:
        if self._checked:
            return
        for worker, theirs in self._on_workers(build).items():
            fault = f"no usable distcorr ({theirs})" if isinstance(theirs, Exception) else None
            if fault := fault or build_difference(theirs, build()):
                raise InputError(
                    f"Worker {worker} has {fault}. Install the client's versions there, and restart the worker."
                )
        self._checked = True

    def _on_workers(self, function: Callable[[], Any]) -> dict[str, Any]:
        self.watch()
        while not self._threads:
            time.sleep(0.2)
            self.watch()

        # A worker that has just died answers with an OSError. It will run nothing.
        answers = self._ask(lambda client: client.run(function, on_error="return"), 2 * _SILENCE)
        return {worker: answer for worker, answer in answers.items() if not isinstance(answer, OSError)}

    def _ask(self, question: Callable[[Any], Any], seconds: float = _SILENCE) -> Any:
        """Unlike the client's blocking calls, this gives up on a scheduler that is gone or silent."""

        async def ask() -> Any:
            self._check_connection()
            return await question(self._client)

        answer = asyncio.run_coroutine_threadsafe(ask(), self._client.loop.asyncio_loop)
        deadline = time.monotonic() + seconds
        try:
            while time.monotonic() < deadline:
                try:
                    return answer.result(0.5)
                except TimeoutError:
                    if answer.done():
                        break
                    self._check_connection()
        except OSError as error:
            raise self._lost() from error
        finally:
            answer.cancel()
        raise self._lost()

    def _check_connection(self) -> None:
        if self._client.status != "running":
            raise self._lost()

    def _lost(self) -> RunError:
        return RunError(f"Lost the scheduler at {self._address}. Once it is back, run the same command to resume.")


class _Opaque:
    """Keeps Dask from searching a block's inputs for tasks and keys."""

    def __init__(self, items: Sequence[Any]) -> None:
        self.items = items


def _first(wrapped: _Opaque) -> Any:
    return wrapped.items[0]


def _attempt(compute: Compute, stage: str, block: int, rest: _Opaque, *loaded: Any) -> Output | Exception:
    """A failure goes back as a value, so that no worker logs it with its arguments."""
    try:
        return run_block(compute, stage, block, *loaded, *rest.items)
    except InputError as error:
        return error
    except RunError as error:
        error.add_note(redact(f"On worker {distributed.get_worker().address}:\n{traceback.format_exc()}"))
        return error
