"""Small plans and procedures with known answers. Each block that runs leaves a line in a log."""

import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr

from distcorr.arrays import Variable
from distcorr.errors import InputError, warn
from distcorr.runtime.plan import Need, Plan, Record, Stage, Tiling

RECORD = Record({"task": "toy", "method": {"seed": 1}})


def ran(log):
    """The blocks that ran since the last call, as (stage, block)."""
    lines = log.read_text().splitlines() if log.exists() else []
    log.unlink(missing_ok=True)
    return sorted((stage, int(block)) for stage, block in (line.rsplit(" ", 1) for line in lines))


def snapshot(folder):
    """Every file and folder under a folder, with the files' bytes."""
    return {str(path.relative_to(folder)): path.is_file() and path.read_bytes() for path in Path(folder).rglob("*")}


def draws(block):
    return np.random.default_rng(block).normal(size=3)


@dataclass(frozen=True)
class Watched:
    """Logs, pauses, warns or fails as it is told to, and then computes."""

    stage: str
    compute: object
    log: Path | None = None
    pause: float = 0.0
    fail: tuple | None = None  # stage, block, exception
    warn_at: tuple = ()

    def __call__(self, block, inputs):
        time.sleep(self.pause)
        if self.fail and self.fail[:2] == (self.stage, block):
            raise self.fail[2]
        if (self.stage, block) in self.warn_at:
            warn(f"careful with {self.stage} {block}")
        if self.log:
            with self.log.open("a") as log:
                log.write(f"{self.stage} {block}\n")
        return self.compute(block, inputs)


def _add(block, inputs):
    return {"sum": sum(each["sum"] for each in inputs)}


def _finish(block, inputs):
    sums = np.stack([each["sum"] for each in inputs])
    labels = np.array([f"Ünï {value:.2f}" for value in sums[:, 0]], object)
    return {"total": sums, "label": labels, "zero": np.zeros(len(sums), int), "void": np.full(len(sums), np.nan)}


def tree(scenarios=5, fan=4, **watch):
    """Each scenario sums `fan` blocks of draws. A chunk holds two scenarios."""
    tiling = Tiling({"scenario": scenarios}, {"scenario": 2})

    def stage(name, blocks, compute, *needs):
        return Stage(name, blocks, Watched(name, compute, **watch), needs)

    paths = stage("paths", scenarios * fan, lambda block, _: {"sum": draws(block)})
    merge = stage("merge", scenarios, _add, Need(paths, lambda block: range(block * fan, (block + 1) * fan)))
    last = stage("finish", len(tiling), _finish, Need(merge, lambda block: [cell for (cell,) in tiling.cells(block)]))
    frame = xr.Dataset(
        {"paths": ((), 7), "kind": ((), "toy")},
        {
            "scenario": np.arange(scenarios) / 10,
            "name": np.array(["a", "b/c", "日本"], object),
            "date": ("name", np.array(["2030-12-20", "2031-03-20", "NaT"], "datetime64[ns]")),
        },
        {"main": ["total"]},
    )
    variables = {
        "total": Variable(("scenario", "name"), "years", "sum of draws"),
        "label": Variable(("scenario",), "1", "text", "str"),
        "zero": Variable(("scenario",), "1", "all fill", "int64"),
        "void": Variable(("scenario",), "1", "all fill"),
    }
    return Plan(frame, variables, tiling, last)


def tree_total(scenarios=5, fan=4):
    return np.array([sum(draws(row * fan + each) for each in range(fan)) for row in range(scenarios)])


def wide(blocks=4, rows=600_000, **watch):
    """Chunks of some megabytes, which the workers write. Row i holds i."""
    tiling = Tiling({"path": blocks * rows}, {"path": rows})
    compute = Watched("simulate", lambda block, _: {"row": np.arange(block * rows, (block + 1) * rows)}, **watch)
    return Plan(xr.Dataset(), {"row": Variable(("path",), "1", "row")}, tiling, Stage("simulate", blocks, compute))


def single(compute, feed=None):
    """One block with one number."""
    stage = Stage("single", 1, compute, feed=feed)
    return Plan(xr.Dataset(), {"value": Variable((), "1", "value")}, Tiling({}, {}), stage)


def search(generations=4, **watch):
    """Each generation starts from the last one's result, which ends as 2 ** generations - 1."""

    def procedure(runner):
        best, history = 0.0, []
        for generation in range(generations):
            name = f"generation {generation}"
            step = Watched(
                name, lambda block, inputs: {"x": inputs[0] + block, "who": np.array(["é"], object)}, **watch
            )
            outputs = runner.map(Stage(name, 2, step, feed=lambda _, best=best: best))
            best = float(sum(output["x"] for output in outputs))
            history.append(best)
        return xr.Dataset({"best": best, "history": ("generation", history), "who": ("one", outputs[0]["who"])})

    return procedure


BAD_INPUT = InputError("model.correlation is too high. Lower it.")
