"""Feeds blocks to a pool a few at a time, depth first, so that memory does not grow with their number."""

from __future__ import annotations

import queue
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from typing import Protocol, TypeAlias

import numpy as np

from distcorr.runtime.blocks import Output, needed, stages_to
from distcorr.runtime.plan import Stage
from distcorr.runtime.pools import Pool

Block: TypeAlias = tuple[Stage, int]
Progress: TypeAlias = Callable[[str, int, int], None]


class Keeper(Protocol):
    """Where finished blocks outlive the run."""

    def saved(self, stage: Stage) -> Iterable[int]:
        """The blocks that are there and sound."""

    def load(self, stage: Stage, block: int) -> Output: ...

    def save(self, finished: list[tuple[Block, Output]], spent: list[Block]) -> None:
        """Keep the finished blocks, and then let go of those that no block needs any more."""


class Schedule:
    """The blocks that still have to run before the `wanted` blocks of the last stage are there."""

    def __init__(self, last: Stage, wanted: Iterable[int], keeper: Keeper | None) -> None:
        self._last, self._keeper = last, keeper
        stages = stages_to(last)
        self._unstarted = {stage: np.zeros(stage.blocks, bool) for stage in stages}
        self._uses = {stage: np.zeros(stage.blocks, np.int32) for stage in stages}
        self._unstarted[last][np.fromiter(wanted, np.int64)] = True
        self._saved = {stage: np.zeros(stage.blocks, bool) for stage in stages}
        for stage in reversed(stages):
            if stage is not last:
                if keeper is not None:
                    self._saved[stage][np.fromiter(keeper.saved(stage), np.int64)] = True
                self._unstarted[stage] = (self._uses[stage] > 0) & ~self._saved[stage]
            for block in np.flatnonzero(self._unstarted[stage]) if stage.needs else ():
                for earlier, each in needed(stage, int(block)):
                    self._uses[earlier][each] += 1
        self._left = {stage: int(unstarted.sum()) for stage, unstarted in self._unstarted.items()}
        self._held: dict[Block, Output] = {}
        self._missing: dict[Block, int] = {}
        self._waiting: dict[Block, list[Block]] = defaultdict(list)
        self._ready: deque[Block] = deque()
        self._order = (each for block in range(last.blocks) for each in self._depth_first(last, block))

    def run(self, pool: Pool, progress: Progress | None) -> Iterator[tuple[int, Output]]:
        """The wanted blocks, as they finish."""
        running: dict[Future[Output], Block] = {}
        done: queue.SimpleQueue[Future[Output]] = queue.SimpleQueue()
        self._report(progress, self._left)
        while any(self._left.values()):
            while len(running) < pool.width() and (block := self._next()) is not None:
                future = pool.submit(*block, self._inputs(*block))
                running[future] = block
                future.add_done_callback(done.put)
            try:
                batch = [done.get(timeout=0.25)]
            except queue.Empty:
                pool.watch()
                continue
            batch += [done.get() for _ in range(done.qsize())]
            finished = [(running.pop(future), future.result()) for future in batch if future.exception() is None]
            spent = [each for block, output in finished for each in self._finish(block, output)]
            if self._keeper is not None:
                self._keeper.save(finished, spent)
            for future in batch:
                future.result()  # A failure is raised only now that its neighbours are safe.
            stages = dict.fromkeys(stage for (stage, _), _ in finished)
            for stage in stages:
                if not self._left[stage]:
                    pool.forget(stage)
            self._report(progress, stages)
            yield from ((number, output) for (stage, number), output in finished if stage is self._last)

    def _report(self, progress: Progress | None, stages: Iterable[Stage]) -> None:
        if progress is not None:
            for stage in stages:
                progress(stage.name, stage.blocks - self._left[stage], stage.blocks)

    def _depth_first(self, stage: Stage, block: int) -> Iterator[Block]:
        if self._unstarted[stage][block]:
            self._unstarted[stage][block] = False
            for earlier in needed(stage, block):
                yield from self._depth_first(*earlier)
            yield stage, block

    def _next(self) -> Block | None:
        """A block whose inputs are all there. One that had to wait comes first, since it frees memory."""
        if self._ready:
            return self._ready.popleft()
        for block in self._order:
            missing = {each for each in needed(*block) if each not in self._held and not self._saved[each[0]][each[1]]}
            if not missing:
                return block
            self._missing[block] = len(missing)
            for each in missing:
                self._waiting[each].append(block)
        return None

    def _inputs(self, stage: Stage, block: int) -> list[object]:
        inputs: list[object] = [] if stage.feed is None else [stage.feed(block)]
        for earlier in needed(stage, block):
            if earlier not in self._held and self._keeper is not None:
                self._held[earlier] = self._keeper.load(*earlier)
            inputs.append(self._held[earlier])
        return inputs

    def _finish(self, block: Block, output: Output) -> list[Block]:
        """Take in a block's output, and give the blocks that were needed for the last time."""
        stage = block[0]
        self._left[stage] -= 1
        if stage is not self._last:
            self._held[block] = output
        for later in self._waiting.pop(block, ()):
            self._missing[later] -= 1
            if not self._missing[later]:
                del self._missing[later]
                self._ready.append(later)
        spent = []
        for earlier, number in needed(*block):
            self._uses[earlier][number] -= 1
            if not self._uses[earlier][number]:
                del self._held[earlier, number]
                spent.append((earlier, number))
        return spent
