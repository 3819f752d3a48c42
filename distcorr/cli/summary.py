"""The JSON summary of a run, for whatever watches a batch."""

from __future__ import annotations

import json
import time
from pathlib import Path
from typing import TYPE_CHECKING, Any

from distcorr import __version__
from distcorr.cli.files import check_output
from distcorr.cli.output import REFUSED, explain, now
from distcorr.cli.running import Run, perform
from distcorr.errors import InputError
from distcorr.runtime.files import write_whole
from distcorr.runtime.redact import redact, redact_addresses

if TYPE_CHECKING:
    import xarray as xr

_CELLS = 10_000  # Larger variables stay in the store.


def perform_with_summary(run: Run, path: Path) -> xr.Dataset:
    """Run, and keep the file up to date however the run ends."""
    check_output(path, "--summary", run.job, run.out)
    # It is written before the job is read, so a slip of the hand could otherwise cost an input file.
    if path.is_file() and path.suffix != ".json" and path.read_bytes().lstrip()[:1] not in (b"", b"{"):
        raise InputError(f"--summary {path} would write over a file that is no summary. Name another file.")
    started = time.monotonic()
    facts: dict[str, Any] = {
        "status": "running",
        "exit_code": None,
        "error": None,
        "job": run.job,
        "set": run.overrides,
        "store": run.out,
        "scheduler": run.scheduler,
        "version": __version__,
        "started": now(),
        "finished": None,
        "seconds": None,
        "warnings": [],
        "results": None,
    }
    _write(path, facts)  # So that a run that is killed does not leave the last one's success standing.
    try:
        result = perform(run)
        facts |= {"status": "complete", "exit_code": 0, **_findings(result)}
    except BaseException as error:
        code, message = explain(error)
        facts |= {"status": "refused" if code == REFUSED else "failed", "exit_code": code, "error": redact(message)}
        raise
    finally:
        _write(path, facts | {"finished": now(), "seconds": round(time.monotonic() - started, 3)})
    return result


def _findings(result: xr.Dataset) -> dict[str, Any]:
    from distcorr.report.export import as_json
    from distcorr.report.variables import main_variables, warnings_of

    small = [name for name in main_variables(result) if result[name].size <= _CELLS]
    return {
        "warnings": list(map(redact, warnings_of(result))),
        "results": as_json(result.drop_attrs(deep=False), small),
    }


def _write(path: Path, facts: dict[str, Any]) -> None:
    text = json.dumps(redact_addresses(facts), indent=2, allow_nan=False)
    write_whole(path, f"{text}\n".encode())
