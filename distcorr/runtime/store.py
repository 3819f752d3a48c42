"""Reads stores: results, the record of the job that made them, and users' own Zarr datasets."""

from __future__ import annotations

import json
from collections.abc import Iterable
from urllib.parse import unquote

import numpy as np
import xarray as xr

from distcorr.errors import InputError, RunError
from distcorr.runtime.encoding import listing
from distcorr.runtime.files import Address, Files, files_at
from distcorr.runtime.layout import (
    INPUTS,
    MANIFEST,
    RECORD,
    ROOT,
    Manifest,
    array_names,
    escape,
    group_metadata,
    is_store,
    read_fields,
    require_store,
    root_attrs,
)
from distcorr.runtime.plan import Record
from distcorr.runtime.provenance import digest
from distcorr.runtime.redact import redact
from distcorr.runtime.sealed import checksum
from distcorr.runtime.strict import StrictStore, damaged

_LOADED = 2**25  # Bytes of a result that are read at once, so that workers need not reach the store to show it.


def open_result(store: Address, *, unfinished: bool = False) -> xr.Dataset:
    """A run's results: in memory where they are small, and otherwise lazy. A lost or damaged chunk is an error.

    With `unfinished`, a run that is under way or was stopped is opened too, with NaN where nothing is written yet.
    """
    files = files_at(store)
    require_store(files)
    attrs, manifest = root_attrs(files), Manifest.read(files)
    if attrs.get("status") == "running" or (manifest is None and not attrs):
        if not unfinished:
            raise InputError(f"{files.label} is unfinished. Wait for its run, or run the same command to resume it.")
        keys = [f"{name}/{ROOT}" for name in array_names(files)]
        arrays = listing({key: data for key in keys if (data := files.read(key))})
        return _open(StrictStore(files, group_metadata(attrs, arrays), gaps=True), arrays, _LOADED)
    if manifest is None:
        raise damaged(files, f"{MANIFEST} is missing or damaged")
    root = files.read(ROOT) or b""
    if checksum(root) != manifest.files[ROOT]:
        raise damaged(files, f"{ROOT} is missing, damaged or edited")
    return _open(StrictStore(files, root), manifest.variables, _LOADED)


def read_record(store: Address) -> Record:
    """The job and the inputs from which a store's run can be repeated."""
    files = files_at(store)
    require_store(files)
    if (fields := read_fields(files, RECORD)) is None:
        raise damaged(files, f"{RECORD} is missing or damaged")
    inputs = {key: _read_input(files, key, names, fields["digests"][key]) for key, names in fields["inputs"].items()}
    return Record(fields["job"], inputs, tuple(fields["warnings"]))


def _read_input(files: Files, key: str, names: list[str], expected: str) -> xr.Dataset:
    folder = files.under(f"{INPUTS}/{escape(key)}")
    try:
        table = _open(StrictStore(folder, folder.read(ROOT) or b""), map(escape, names), np.inf)
        table = table.rename({name: unquote(name) for name in map(str, {*table.variables, *table.dims}) if "%" in name})
        if digest(table) == expected:
            return table
    except (RunError, ValueError, KeyError, TypeError):
        pass
    raise damaged(files, f"the input {key} is missing or damaged")


def _open(store: StrictStore, order: Iterable[str], budget: float) -> xr.Dataset:
    opened = xr.open_zarr(store, consolidated=True, zarr_format=3, chunks=None, decode_timedelta=False)
    variables = {}
    for name in order:
        variable = opened.variables[name]
        if name in opened.dims or variable.nbytes <= budget:
            variable = _with_text_as_objects(variable.to_base_variable().compute())
        else:
            variable = _with_text_as_objects(variable.chunk(variable.encoding["preferred_chunks"]))
        variables[name] = variable.drop_encoding()
    coordinates = {name: variables.pop(name) for name in list(variables) if name in opened.coords}
    return xr.Dataset(variables, coordinates, opened.attrs)


def _with_text_as_objects(variable: xr.Variable) -> xr.Variable:
    return variable.astype(object) if variable.dtype.kind in "UT" else variable


def open_table(address: Address) -> xr.Dataset:
    """Any Zarr dataset that xarray wrote, lazily. A distcorr store must be complete."""
    files = files_at(address)
    if is_store(files):
        return open_result(address)
    if not files.names() and files.read(ROOT) is None and files.read(".zgroup") is None:
        raise InputError(f"{files.label} does not exist, or is not a Zarr store. Check the address.")
    try:
        root = json.loads(files.read(ROOT) or b"{}")
        listed = bool(root.get("consolidated_metadata") or files.read(".zmetadata"))
        table: xr.Dataset = xr.open_zarr(files.root, consolidated=listed, decode_timedelta=False)
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(
            redact(f"{files.label} is not a Zarr dataset that xarray reads ({error}). Write it with Dataset.to_zarr.")
        ) from None
    texts = {
        name: _with_text_as_objects(v.to_base_variable()) for name, v in table.variables.items() if v.dtype.kind in "UT"
    }
    return table.assign(texts)
