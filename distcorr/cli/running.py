"""One run from start to end: validate, connect, execute."""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from distcorr.cli.output import say, say_warning
from distcorr.cli.progress import progress
from distcorr.cli.warming import warm_up
from distcorr.errors import InputError, RunError, collect_warnings
from distcorr.runtime.startup import starting_up

if TYPE_CHECKING:
    import xarray as xr

    from distcorr.runtime.plan import Record, Work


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

        warm_up(run.scheduler)
        with starting_up():
            work, record = _prepared(run)
        _refuse_file_name(run.out)
        from distcorr.runtime.execute import execute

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


def _prepared(run: Run) -> tuple[Work, Record]:
    """The work, and a record that also holds the warnings from reading the job's files."""
    from distcorr.tasks.job_file import load_job
    from distcorr.tasks.run import prepare

    with collect_warnings() as warnings:
        work, record = prepare(load_job(run.job, run.overrides))
    for message in warnings:
        say_warning(message)
    return work, replace(record, warnings=tuple(warnings))


def _refuse_file_name(out: str) -> None:
    """A folder called results.csv would open in no spreadsheet."""
    from distcorr.readers.sources import TABLE_SUFFIXES

    if Path(out).suffix.lower() in (*TABLE_SUFFIXES, ".html", ".json") and not Path(out).exists():
        raise InputError(
            f"--out {out}: a run writes a Zarr store, which is a folder. Give a name such as run.zarr. Then "
            "`distcorr show run.zarr --format csv` gives a table, and `distcorr report` a page."
        )
