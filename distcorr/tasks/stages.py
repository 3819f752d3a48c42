"""The graph of a price job: blocks of scenarios, or for dear scenarios blocks of paths and their merges."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol

import xarray as xr

from distcorr.arrays import Arrays
from distcorr.errors import InputError, collect_warnings
from distcorr.methods.monte_carlo import Simulation, merge
from distcorr.runtime.plan import Need, Plan, Stage, Tiling
from distcorr.tasks.grid import Grid, Layout
from distcorr.tasks.job import Job
from distcorr.tasks.valuation import Valuation

_FAN_IN = 32  # The most blocks that one merge adds up.


class Drawn(Protocol):
    """Paths that are read and not simulated. A block gets part `part` of `parts` of them from the client."""

    def cut(self, simulation: Simulation, part: int, parts: int) -> xr.Dataset: ...

    @staticmethod
    def holding(job: Job, paths: xr.Dataset, part: int, parts: int) -> Job:
        """The job with a block's paths in it."""


def staged(grid: Grid, layout: Layout, tiling: Tiling, parts: int, drawn: Drawn | None = None) -> Plan:
    """With several `parts` to each scenario's paths, or `drawn` paths, the tiling's chunks are single scenarios."""
    # A block is fed its own rows of a table of scenarios, unless it is fed paths.
    sent, holding = (grid, drawn.holding) if drawn else (grid.with_rows(grid.rows({})), None)
    blocks = _Blocks(sent, layout, tiling, parts, holding)
    needs: tuple[Need, ...] = ()
    if "profit_and_loss" in layout.variables:
        plain = Grid(_unshocked(grid), ())
        base = replace(blocks, grid=plain, tiling=Tiling({}, {}))
        totals = _Graph(plain, base, drawn, "unshocked ").totals(two_pass=False)
        needs = (Need(_Graph(plain, base, drawn).stage("unshocked", base.legs, needs=totals), _first),)
    graph = _Graph(grid, blocks, drawn)
    totals = graph.totals(two_pass="shortfall_contribution" in layout.variables)
    last = graph.stage("finish" if totals else "price", blocks.results, needs=(*needs, *totals))
    return Plan(layout.frame, layout.variables, tiling, last)


def _unshocked(grid: Grid) -> Job:
    """The job as it is written, with only what the positions need."""
    job = grid.job
    if keys := [key for axis in grid.axes for key in axis.varied if key.startswith("tranches.")]:
        raise InputError(
            f"scenarios: {keys[0]} changes the contracts, so tranches.positions have no profit against the unshocked "
            "job. Remove one of the two."
        )
    job = job.vary({"tranches.sensitivities": False, "tranches.implied": False})
    try:
        with collect_warnings():
            Valuation(job)
    except InputError as error:
        raise InputError(f"Profits are measured against the job without its scenarios. In that job: {error}") from None
    return job


def _merged(stage: Stage, parts: int, prefix: str = "") -> Need:
    """What a later block needs in order to add up each run of `parts` blocks: a tree of merges, in a fixed order."""
    level = 0
    while parts > _FAN_IN:
        level, fewer = level + 1, math.ceil(parts / _FAN_IN)
        need = Need(stage, partial(_members, parts, fewer))
        stage, parts = Stage(f"merge {prefix}{level}", stage.blocks // parts * fewer, _merge, (need,)), fewer
    return Need(stage, partial(_members, parts, 1))


def _members(parts: int, groups: int, block: int) -> range:
    """The blocks in one of the `groups` into which each run of `parts` blocks is cut."""
    run, group = divmod(block, groups)
    return range(run * parts + group * parts // groups, run * parts + (group + 1) * parts // groups)


def _merge(_block: int, totals: Sequence[Arrays]) -> Arrays:
    return merge(totals)


def _first(_block: int) -> tuple[int]:
    return (0,)


def _scenario_of(parts: int, block: int) -> tuple[int]:
    return (block // parts,)


@dataclass(frozen=True)
class _Graph:
    """The client's side. Every block's first input is what `_feed` gives."""

    grid: Grid
    blocks: _Blocks
    drawn: Drawn | None
    prefix: str = ""

    def stage(self, name: str, compute: Callable[..., Arrays], parts: int = 0, needs: tuple[Need, ...] = ()) -> Stage:
        """One block for each chunk of scenarios, or for each of the `parts` of its paths."""
        count = len(self.blocks.tiling) * max(parts, 1)
        return Stage(self.prefix + name, count, compute, needs, partial(self._feed, parts))

    def totals(self, two_pass: bool) -> tuple[Need, ...]:
        """The merged sums over each scenario's paths, or nothing if a block does all the work of its scenarios.

        With `two_pass` the paths are visited again, once the tail's edge is known, for the names' contributions.
        """
        blocks, parts = self.blocks, self.blocks.parts
        if parts == 1 and not self.drawn:
            return ()
        name = "read paths" if self.drawn else "simulate paths"
        first = _merged(self.stage(name, blocks.paths, parts), parts, self.prefix)
        if not two_pass:
            return (first,)
        focus = Need(self.stage("find the tail", blocks.focus, needs=(first,)), partial(_scenario_of, parts))
        return first, _merged(self.stage("share the tail", blocks.paths, parts, (focus,)), parts, "tail ")

    def _feed(self, parts: int, block: int) -> Any:
        chunk, part = divmod(block, max(parts, 1))
        tiling = self.blocks.tiling
        if not self.drawn:
            return self.grid.rows(tiling.region(chunk))
        with collect_warnings():
            return self.drawn.cut(self.grid.apply(_simulation, *tiling.cells(chunk)), part, parts) if parts else None


def _simulation(job: Job) -> Simulation:
    simulation = Valuation(job).simulation
    assert simulation is not None
    return simulation


@dataclass(frozen=True)
class _Blocks:
    """The workers' side. A cheap scenario shares a block with others. A dear one has its paths cut into `parts`."""

    grid: Grid
    layout: Layout
    tiling: Tiling
    parts: int
    holding: Callable[[Job, xr.Dataset, int, int], Job] | None

    def _grid(self, fed: Any) -> Grid:
        return self.grid if self.holding else self.grid.with_rows(fed)

    def paths(self, block: int, inputs: Sequence[Any]) -> Arrays:
        """The first pass over some paths, or given a focus the second."""
        (scenario, part), (fed, *focus) = divmod(block, self.parts), inputs

        def run(job: Job) -> Arrays:
            simulation = _simulation(self.holding(job, fed, part, self.parts) if self.holding else job)
            chosen = simulation.batches.part(part, self.parts)
            return simulation.revisit(chosen, *focus) if focus else simulation.accumulate(chosen)

        return self._grid(fed).apply(run, *self.tiling.cells(scenario))

    def focus(self, block: int, inputs: Sequence[Any]) -> Arrays:
        fed, *totals = inputs
        return self._grid(fed).apply(lambda job: _simulation(job).focus(merge(totals)), *self.tiling.cells(block))

    def legs(self, _block: int, inputs: Sequence[Any]) -> Arrays:
        with collect_warnings():  # The scenarios give their own.
            return {"unshocked": Valuation(self.grid.job).legs(merge(inputs[1:]) if inputs[1:] else None)}

    def results(self, block: int, inputs: Sequence[Any]) -> Arrays:
        fed, *parts = inputs
        unshocked = parts.pop(0)["unshocked"] if "profit_and_loss" in self.layout.variables else None
        grid, totals = self._grid(fed), merge(parts) if parts else None
        found = [
            grid.apply(lambda job: Valuation(job).results(totals, unshocked), at) for at in self.tiling.cells(block)
        ]
        return self.layout.stack(found, self.tiling.region(block))
