"""Datasets and chunks as the bytes of Zarr files. Zarr encodes in memory, and `Files` does the writing."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
import zarr
from zarr.codecs import Crc32cCodec, ZstdCodec
from zarr.storage import MemoryStore, StorePath

from distcorr.arrays import Array
from distcorr.errors import InputError
from distcorr.runtime.blocks import shapes, value_type
from distcorr.runtime.layout import ROOT, escape, group_metadata
from distcorr.runtime.plan import Plan
from distcorr.runtime.provenance import plain

# Without the checksum, a flipped bit reads as another number.
_COMPRESSORS = (ZstdCodec(level=1), Crc32cCodec())
_CHUNK_VALUES = 2**22


def _contents(memory: Mapping[str, Any]) -> dict[str, bytes]:
    return {key: memory[key].to_bytes() for key in sorted(memory)}


def _storable(values: Array) -> Array:
    if values.dtype.kind not in "OUT":
        return values
    return np.array([str(each) for each in values.ravel().tolist()], np.dtypes.StringDType()).reshape(values.shape)


def _array_metadata(shape: Any, chunks: Any, dims: Any, dtype: np.dtype[Any], attrs: Mapping[str, Any]) -> bytes:
    memory: dict[str, Any] = {}
    zarr.create_array(
        MemoryStore(memory),
        shape=shape,
        chunks=tuple(max(1, size) for size in chunks),
        dtype=str if dtype.kind in "OUT" else dtype,
        fill_value=np.nan if dtype.kind == "f" else None,
        compressors=_COMPRESSORS,
        dimension_names=dims,
        attributes=dict(attrs),
        zarr_format=3,
    )
    return _contents(memory)[ROOT]


def encode_region(metadata: bytes, region: tuple[slice, ...], values: Array) -> dict[str, bytes]:
    """The chunks of one array that a region covers. Those that hold only the fill value are among them."""
    memory: dict[str, Any] = {}
    array = zarr.AsyncArray(json.loads(metadata), StorePath(MemoryStore(memory)), {"write_empty_chunks": True})
    if values.size:
        zarr.Array(array)[region or ...] = _storable(values)
    return _contents(memory)


def _encode_variable(variable: xr.Variable) -> dict[str, bytes]:
    """Chunk by chunk along the first dimension, so that a long range of labels is never spelt out whole."""
    if variable.dtype.kind in "Mm":
        variable = xr.conventions.encode_cf_variable(variable.to_base_variable().drop_encoding())
    rows = max(1, _CHUNK_VALUES // max(1, math.prod(variable.shape[1:])))
    chunks = [size if axis else min(size, rows) for axis, size in enumerate(variable.shape)]
    files = {ROOT: _array_metadata(variable.shape, chunks, variable.dims, variable.dtype, plain(variable.attrs))}
    for start in range(0, len(variable) if variable.ndim else 1, rows):
        region = (slice(start, start + rows),)[: variable.ndim]
        files |= encode_region(files[ROOT], region, variable[region].values)
    return files


def encode_dataset(dataset: xr.Dataset) -> tuple[dict[str, bytes], dict[str, Any]]:
    """Every file of the dataset's arrays, and the attributes of their group."""
    _check_names(dataset.variables)
    attrs = plain(dataset.attrs)
    if others := [str(name) for name in dataset.coords if name not in dataset.dims]:
        attrs["coordinates"] = " ".join(others)
    encoded = ((name, _encode_variable(variable)) for name, variable in dataset.variables.items())
    return {f"{name}/{key}": data for name, files in encoded for key, data in files.items()}, attrs


def encode_input(table: xr.Dataset) -> dict[str, bytes]:
    """An input as a Zarr dataset of its own. Its columns may be called anything."""
    names = {name: escape(name) for name in {*table.variables, *table.dims} if escape(name) != name}
    files, attrs = encode_dataset(table.rename(names))
    return {**files, ROOT: group_metadata(attrs, listing(files))}


def plan_metadata(plan: Plan) -> dict[str, bytes]:
    """The metadata of each variable that blocks write. One block owns one whole chunk of each."""
    _check_names(plan.variables)
    metadata = {}
    for name, shape in shapes(plan).items():
        variable = plan.variables[name]
        chunks = [min(size, plan.tiling.chunks.get(dim, size)) for dim, size in zip(variable.dims, shape, strict=True)]
        metadata[name] = _array_metadata(shape, chunks, variable.dims, value_type(variable.dtype), variable.attrs)
    return metadata


def listing(files: Mapping[str, bytes]) -> dict[str, Any]:
    """The metadata of the arrays among a group's files, by name."""
    split = ((key.partition("/"), data) for key, data in files.items())
    return {name: json.loads(data) for (name, _, rest), data in split if rest == ROOT}


def _check_names(names: Any) -> None:
    for name in map(str, names):
        if "/" in name or "\\" in name or name.startswith((".", "_")) or name in ("", ROOT):
            raise InputError(f"A store cannot hold a variable called '{name}'. Rename the column that it comes from.")
