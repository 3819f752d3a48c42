"""Runs a procedure, one stage after another."""

from __future__ import annotations

from dataclasses import dataclass, field

import xarray as xr

from distcorr.arrays import Arrays
from distcorr.errors import collect_warnings
from distcorr.runtime.blas import one_thread
from distcorr.runtime.blocks import merge_warnings, stages_to
from distcorr.runtime.plan import Procedure, Stage
from distcorr.runtime.pools import Pool
from distcorr.runtime.redact import redact
from distcorr.runtime.schedule import Keeper, Progress, Schedule


@dataclass
class _Runner:
    pool: Pool
    keeper: Keeper | None
    progress: Progress | None
    warnings: tuple[str, ...] = ()
    names: set[str] = field(default_factory=set)

    def map(self, stage: Stage) -> list[Arrays]:
        names = {each.name for each in stages_to(stage)}
        if names & self.names:  # It would be answered from the other stage's checkpoints.
            raise ValueError(f"A run may use a stage's name only once: {sorted(names & self.names)}")
        self.names |= names
        keeper = self.keeper
        outputs = {} if keeper is None else {block: keeper.load(stage, block) for block in keeper.saved(stage)}
        wanted = [block for block in range(stage.blocks) if block not in outputs]
        outputs.update(Schedule(stage, wanted, keeper).run(self.pool, self.progress))
        self.warnings = merge_warnings(self.warnings, *(output.warnings for output in outputs.values()))
        return [outputs[block].arrays for block in range(stage.blocks)]


def run_procedure(
    procedure: Procedure, pool: Pool, keeper: Keeper | None, progress: Progress | None
) -> tuple[xr.Dataset, tuple[str, ...]]:
    """The procedure's result, and the warnings of both the procedure and its blocks."""
    runner = _Runner(pool, keeper, progress)
    with one_thread(), collect_warnings() as warnings:
        result = procedure(runner)
    return result, merge_warnings(map(redact, warnings), runner.warnings)
