"""How runs scale with workers, paths and tasks. It needs two idle cores.

`python -m benchmarks.scaling 0.05` runs a twentieth of the work, as a check that it runs.
"""

from __future__ import annotations

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import psutil
import xarray as xr

from benchmarks.command_line import command, job, kernel_rate
from benchmarks.harness import Row, race, show
from distcorr.runtime.blocks import stages_to
from distcorr.runtime.cluster import connect
from distcorr.runtime.execute import execute
from distcorr.runtime.graph import lazy
from distcorr.runtime.plan import Record, Stage
from distcorr.tasks.job_file import load_job
from distcorr.tasks.price import BLOCK_COST, LONGEST_BLOCK
from distcorr.tasks.run import prepare
from distcorr.tasks.valuation import Valuation

HEADROOM = 0.5  # The share of its core that a scheduler or a client can spend before workers start to wait.


def second_worker(folder: Path, paths: int) -> Row:
    seconds, results = {}, {}
    for workers in (1, 2):
        with connect("local", workers):
            execute(*prepare(load_job(job(folder, paths // 4))), tempfile.mkdtemp(dir=folder))
            start = time.perf_counter()
            results[workers] = execute(*prepare(load_job(job(folder, paths))), tempfile.mkdtemp(dir=folder))
            seconds[workers] = time.perf_counter() - start
    xr.testing.assert_identical(results[1], results[2])
    return Row(f"Two workers, {paths:.1e} paths into a store", "one worker", seconds[1] / seconds[2], 1.7)


def peak_memory(arguments: list[str]) -> float:
    """Megabytes resident in the client and all its workers together."""
    peak = 0
    with psutil.Popen(arguments, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as client:
        while client.poll() is None:
            with suppress(psutil.Error):
                peak = max(peak, sum(each.memory_info().rss for each in (client, *client.children(recursive=True))))
            time.sleep(0.2)
    assert client.returncode == 0
    return peak / 1e6


def flat_memory(folder: Path, paths: int) -> Row:
    few, many = (peak_memory(command(folder, each, "--workers", "2")) for each in (paths // 20, paths))
    note = f"{many:.0f} MB against {few:.0f} MB"
    return Row(f"Peak memory at {paths:.0e} paths", "a twentieth of the paths", many / few, 1.1, "times", True, note)


def large_graph(folder: Path) -> Row:
    path = job(folder, int(1e5 * BLOCK_COST / Valuation(load_job(job(folder, 10**6))).simulation.cost * 10**6))
    with path.open("a") as file:  # Blocks are this many times longer in so long a run.
        file.write(f'scenarios."method.seed" = {list(range(LONGEST_BLOCK))}\n')
    plan, _ = prepare(load_job(path))
    tasks = sum(stage.blocks for stage in stages_to(plan.stage))
    seconds = race({"graph": lambda: lazy(prepare(load_job(path))[0])}, repeats=2)["graph"]
    return Row(f"Building the lazy graph of a price in {tasks:,} tasks", "", seconds, 2, "s", True)


@contextmanager
def separate_scheduler() -> Iterator[psutil.Process]:
    """A scheduler in a process of its own, so that its time can be told from the client's."""
    import distributed

    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "scheduler.json")
        shared = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--scheduler-file", str(file)]
        roles = (["scheduler", "--port", "0"], *[["worker", "--nthreads", "1", "--no-nanny"]] * 2)
        started = [
            psutil.Popen([sys.executable, "-m", "dask", *role, *shared], stderr=subprocess.DEVNULL) for role in roles
        ]
        try:
            with distributed.Client(scheduler_file=str(file)) as client:
                client.wait_for_workers(2, timeout=120)
                yield started[0]
        finally:
            for process in started:
                process.kill()
                process.wait()


def task_costs(folder: Path, tasks: int) -> list[Row]:
    def empty_blocks(runner):
        runner.map(Stage("nothing", tasks, lambda *_: {"sums": np.zeros(256)}))
        return xr.Dataset()

    with separate_scheduler() as scheduler:
        processes = {"scheduler": scheduler, "client": psutil.Process()}
        execute(empty_blocks, Record({}))
        before = {role: sum(process.cpu_times()[:2]) for role, process in processes.items()}
        execute(empty_blocks, Record({}), tempfile.mkdtemp(dir=folder))
        costs = {role: (sum(process.cpu_times()[:2]) - before[role]) / tasks for role, process in processes.items()}
    rows = [Row(f"The {role}'s processor time for a task", "", 1e3 * cost, None, "ms") for role, cost in costs.items()]
    for seconds in (0.1, BLOCK_COST / 1e9, 2.0, 10.0):
        work, busy = f"Workers kept busy by tasks of {seconds:g} s", HEADROOM * seconds / max(costs.values())
        note = "an estimate: the dearer of the two above spends half a core"
        rows.append(Row(work, "", float(f"{busy:.2g}"), None, "workers", note=note))
    return rows


def run(scale: float = 1.0) -> list[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        return [
            second_worker(folder, int(kernel_rate(folder) * 18 * scale)),
            flat_memory(folder, int(1e9 * scale)),
            large_graph(folder),
            *task_costs(folder, int(1500 * scale)),
        ]


if __name__ == "__main__":
    show(run(*map(float, sys.argv[1:])))
