"""Runs work into a store: starts it, resumes it, mends it or replaces it."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from distcorr.errors import InputError, RunError, listed, warn
from distcorr.runtime.blocks import stages_to
from distcorr.runtime.checkpoints import Checkpoints
from distcorr.runtime.chunks import Chunks
from distcorr.runtime.encoding import encode_dataset, encode_input, listing
from distcorr.runtime.files import OWN, SCRATCH, Files
from distcorr.runtime.layout import (
    BLOCKS,
    FORMAT,
    INPUTS,
    LEASES,
    MANIFEST,
    NEXT,
    RECORD,
    ROOT,
    SWAP,
    Grid,
    Manifest,
    array_names,
    escape,
    group_metadata,
    is_store,
    read_fields,
    root_attrs,
)
from distcorr.runtime.lease import Lease, leased
from distcorr.runtime.plan import Plan, Record, Work
from distcorr.runtime.pools import open_pool
from distcorr.runtime.provenance import build, build_difference, digest, job_difference, plain, versions
from distcorr.runtime.runner import run_procedure
from distcorr.runtime.schedule import Progress
from distcorr.runtime.sealed import checksum, seal
from distcorr.runtime.swap import finish_swap, swap
from distcorr.runtime.verify import problems_of

_REPLACE = "Give another --out, or add --overwrite to replace it."


def result_attrs(record: Record, warnings: tuple[str, ...] = ()) -> dict[str, Any]:
    """What every result says of its run, whether or not it is stored."""
    return {
        "job": json.dumps(plain(record.job)),
        "versions": json.dumps(versions()),
        "warnings": plain(list(dict.fromkeys([*record.warnings, *warnings]))),
    }


def _hash(value: Any) -> str:
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()[:32]


def _describe(work: Work, record: Record) -> dict[str, Any]:
    """The fields of the store's record. `identity` stands for the job and its inputs, `build` for the software."""
    job, digests = plain(record.job), {key: digest(record.inputs[key]) for key in sorted(record.inputs)}
    software = dict(build())
    if isinstance(work, Plan):
        stages = [(stage.name, stage.blocks) for stage in stages_to(work.stage)]
        software["block layout"] = _hash(plain([stages, work.tiling.sizes, work.tiling.chunks]))[:16]
    return {
        "distcorr_format": FORMAT,
        "identity": _hash([job, digests]),
        "build": software,
        "job": job,
        "digests": digests,
        "inputs": {key: [str(name) for name in table.variables] for key, table in record.inputs.items()},
        "warnings": plain(record.warnings),
    }


def _stored(files: Files) -> dict[str, Any] | None:
    """The store's record, or what the root's attributes tell of a damaged one. None where no run has begun."""
    if (fields := read_fields(files, RECORD)) is not None:
        return fields
    if set(files.names()) <= {OWN} and not files.names(BLOCKS):
        return None
    attrs = root_attrs(files)
    try:
        return {"identity": attrs["identity"], "build": json.loads(attrs["build"]), "job": json.loads(attrs["job"])}
    except (KeyError, TypeError, ValueError):
        return {"identity": None}


@dataclass(frozen=True)
class _Run:
    work: Work
    record: Record
    fields: dict[str, Any]
    progress: Progress | None

    def matches(self, files: Files) -> bool:
        stored = _stored(files) or {}
        return all(stored.get(key) == self.fields[key] for key in ("identity", "build"))

    def is_done(self, files: Files) -> bool:
        """Whether the store holds this job's results. One that this run may not add to is refused."""
        if (stored := _stored(files)) is None:
            return False
        if stored["identity"] is None:
            raise InputError(f"{files.label} is too damaged to tell which job wrote it. {_REPLACE}")
        if stored["identity"] != self.fields["identity"]:
            changed = [key for key, own in self.fields["digests"].items() if stored.get("digests", {}).get(key) != own]
            cause = job_difference(stored["job"], self.fields["job"]) or f"the input {listed(changed)} has changed"
            raise InputError(f"{files.label} holds a different job: {cause}. {_REPLACE}")
        done = not problems_of(files)
        if difference := build_difference(stored["build"], self.fields["build"]):
            if not done:
                raise InputError(
                    f"{files.label} was begun with {difference}, and blocks from two versions must not be mixed. "
                    "Resume with that version, or add --overwrite to start again."
                )
            warn(f"{files.label} was computed with {difference}. Add --overwrite to compute it again.")
        return done

    def fill(self, files: Files, lease: Lease) -> None:
        """Bring a store to completion from any state.

        If bad input stops a new one, remove it: this job can never finish, and the corrected one is another job.
        """
        new = _stored(files) is None
        try:
            self._fill(files, lease)
        except InputError:
            if new:
                lease.check()
                for key in [*array_names(files), BLOCKS, INPUTS, f"{OWN}/{ROOT}", ROOT, RECORD]:
                    files.remove_tree(key)
            raise

    def _fill(self, files: Files, lease: Lease) -> None:
        work = self.work
        # The record comes first and the root last: whatever lies between them is known to be unfinished.
        books = {RECORD: seal(self.fields), f"{OWN}/{ROOT}": group_metadata({}, {})}
        for key, data in books.items():
            files.write(key, data)
        files.write(ROOT, self._root("running", {}, {}, ()))
        for key, table in self.record.inputs.items():
            kept = {f"{INPUTS}/{escape(key)}/{name}": data for name, data in encode_input(table).items()}
            _write(files, kept)
            books |= kept
        checksums = {key: checksum(data) for key, data in books.items()}
        with open_pool() as pool:
            if isinstance(work, Plan):
                chunks = Chunks(work, files, lease)
                arrays, attrs = encode_dataset(work.frame)
                arrays |= {f"{name}/{ROOT}": data for name, data in chunks.metadata.items()}
                _write(files, arrays)
                chunks.write(pool, self.progress)
                grid, by_block, warnings = chunks.grid, chunks.checksums, chunks.warnings
            else:
                result, warnings = run_procedure(work, pool, Checkpoints(files, lease), self.progress)
                arrays, attrs = encode_dataset(result)
                lease.check()
                _write(files, arrays)
                grid, by_block = Grid((), {}), np.zeros((0, 0), np.uint32)
        listed_arrays = listing(arrays)
        root = self._root("complete", attrs, listed_arrays, warnings)
        checksums |= {key: checksum(data) for key, data in {**arrays, ROOT: root}.items()}
        lease.confirm()
        Manifest(checksums, grid, by_block, warnings, tuple(listed_arrays)).write(files)
        files.write(ROOT, root)
        files.remove_tree(BLOCKS)

    def _root(self, status: str, attrs: Mapping[str, Any], arrays: Mapping[str, Any], warnings: Any) -> bytes:
        marks = {"identity": self.fields["identity"], "build": json.dumps(self.fields["build"])}
        marks |= {"distcorr_format": FORMAT, "status": status}
        return group_metadata({**attrs, **result_attrs(self.record, warnings), **marks}, arrays)


def _write(files: Files, contents: Mapping[str, bytes]) -> None:
    files.each(lambda key: files.write(key, contents[key]), contents)


def _is_complete(files: Files) -> bool:
    return root_attrs(files).get("status") == "complete"


def write_store(work: Work, record: Record, files: Files, overwrite: bool, progress: Progress | None) -> None:
    run = _Run(work, record, _describe(work, record), progress)
    if not is_store(files) and (files.is_file() or set(files.names()) - {OWN}):
        raise InputError(
            f"{files.label} exists and is not a distcorr store, so it is never replaced. Give another --out."
        )
    # Settle what needs no writing before taking the lease: a refusal then changes nothing.
    if not overwrite and files.read(SWAP) is None and run.is_done(files):
        if files.names(LEASES) or files.names(BLOCKS):  # The run that completed it died before it could tidy up.
            with suppress(InputError, RunError), leased(files):
                if _is_complete(files):
                    files.remove_tree(BLOCKS)
        return
    with leased(files) as lease:
        swapped = finish_swap(files)
        resumable = run.matches(files) and (swapped or not _is_complete(files))
        if overwrite and _stored(files) is not None and not resumable:
            _replace(run, files, lease)
        elif not run.is_done(files):
            run.fill(files, lease)
        with suppress(RunError):  # Drafts that a killed run left. A rival's bid for the lease may be passing through.
            files.remove_tree(SCRATCH)


def _replace(run: _Run, files: Files, lease: Lease) -> None:
    inner = files.under(NEXT)
    if not run.matches(inner):
        for key in (ROOT, BLOCKS, MANIFEST):  # First, so that a part that is left is never taken for this job's.
            inner.remove_tree(key)
        files.remove_tree(NEXT)
    try:
        if not run.is_done(inner):
            run.fill(inner, lease)
    finally:
        files.prune([f"{NEXT}/{SCRATCH}", f"{NEXT}/{OWN}", NEXT])
    lease.confirm()
    swap(files)
