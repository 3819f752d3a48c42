"""The one way to run work: lazily, in memory, or into a store."""

from __future__ import annotations

import xarray as xr

from distcorr.errors import warn
from distcorr.runtime.files import Address, files_at
from distcorr.runtime.plan import Plan, Record, Work
from distcorr.runtime.pools import open_pool
from distcorr.runtime.provenance import plain
from distcorr.runtime.runner import run_procedure
from distcorr.runtime.schedule import Progress
from distcorr.runtime.signals import interruptible
from distcorr.runtime.store import open_result
from distcorr.runtime.writer import result_attrs, write_store


def execute(
    work: Work, record: Record, out: Address | None = None, *, overwrite: bool = False, progress: Progress | None = None
) -> xr.Dataset:
    """Run work on the active Dask client, or else on threads.

    Without `out`, a plan's result is lazy and a procedure's is computed. With it, the run starts or resumes in
    that store, and the store is returned. Warnings that arise during the run are given through `warn`, and kept
    in the attribute `warnings` after the record's own. `progress(stage, done, total)` is called as blocks finish.
    """
    with interruptible():
        if out is not None:
            write_store(work, record, files_at(out), overwrite, progress)
            result = open_result(out)
        elif isinstance(work, Plan):
            from distcorr.runtime.graph import lazy  # dask.array is slow to import, and a store needs none of it.

            result = lazy(work).assign_attrs(result_attrs(record))
        else:
            with open_pool() as pool:
                result, warnings = run_procedure(work, pool, None, progress)
            result = result.assign_attrs(result_attrs(record, warnings))
    for message in result.attrs["warnings"]:
        if message not in plain(record.warnings):
            warn(message)
    return result
