"""From a job to its result."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import TypeAlias

import xarray as xr

from distcorr.errors import collect_warnings, warn
from distcorr.runtime.execute import execute
from distcorr.runtime.plan import Record, Work
from distcorr.tasks import TASKS
from distcorr.tasks.job import Job

Address: TypeAlias = str | os.PathLike[str]


def prepare(job: Job) -> tuple[Work, Record]:
    """Check the whole job, and lay out its work. Nothing is computed or written."""
    with collect_warnings() as warnings:
        work = TASKS[job.task](job)
    for message in warnings:
        warn(message)
    return work, Record(*job.flatten(), tuple(warnings))


def perform(job: Job, out: Address | None, overwrite: bool) -> xr.Dataset:
    return execute(*prepare(job), out, overwrite=overwrite)


def run(job: Address, *, set: Sequence[str] = (), out: Address | None = None, overwrite: bool = False) -> xr.Dataset:
    """Run a job file, or repeat the job in a store, as the command `distcorr run` does.

    `set` holds changes such as "model.correlation=0.3". With `out` the work runs, or resumes, into that store.
    """
    from distcorr.tasks.job_file import load_job

    return perform(load_job(job, [set] if isinstance(set, str) else set), out, overwrite)
