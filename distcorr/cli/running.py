"""One run from start to end: validate, connect, execute, print."""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from distcorr.cli.output import print_tables, print_warnings, say
from distcorr.cli.progress import progress
from distcorr.errors import RunError

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True)
class Run:
    job: str
    out: str
    scheduler: str
    workers: int | None
    overwrite: bool
    overrides: Sequence[str] = ()
    insecure: bool = False


def perform(run: Run) -> xr.Dataset:
    """Run or resume the job. Bad input is refused before any cluster starts."""
    started = time.monotonic()
    try:
        from distcorr.runtime.cluster import connect
        from distcorr.runtime.execute import execute
        from distcorr.tasks.job_file import load_job
        from distcorr.tasks.run import prepare

        work, record = prepare(load_job(run.job, run.overrides))
        with connect(run.scheduler, run.workers, insecure=run.insecure) as cluster:
            say(f"Running {run.job} on {cluster.description}")
            if cluster.dashboard:
                say(f"Dashboard: {cluster.dashboard}")
            with progress() as advance:
                result = execute(work, record, run.out, overwrite=run.overwrite, progress=advance)
    except KeyboardInterrupt:
        raise RunError("Interrupted. Finished blocks are kept, and the same command resumes the run.") from None
    say(f"Finished in {time.monotonic() - started:.1f} s. The results are in {run.out}")
    return result


def print_result(result: xr.Dataset, store: str) -> None:
    from distcorr.report.variables import main_variables

    print_tables(result, main_variables(result), store)
    print_warnings(result)
