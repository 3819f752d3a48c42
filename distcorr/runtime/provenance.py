"""What identifies a job, and the software that computes it."""

from __future__ import annotations

import functools
import hashlib
import importlib
import json
import math
import platform
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import distcorr
from distcorr.runtime.redact import redact_addresses

_NUMERICAL = ("numba", "numpy", "scipy")
_SLAB = 2**22  # Values hashed at a time. Stores' hashes depend on it, so it is part of the format.


@functools.cache
def versions() -> dict[str, str]:
    packages = {name: importlib.import_module(name).__version__ for name in ("dask", *_NUMERICAL, "xarray", "zarr")}
    return {"distcorr": distcorr.__version__, "python": platform.python_version(), **packages}


@functools.cache
def build() -> dict[str, str]:
    """What the bits depend on besides the job: every distcorr source, kernels included, and the numerical libraries."""
    package = Path(distcorr.__file__).parent
    sources = hashlib.sha256()
    for name in sorted(path.relative_to(package).as_posix() for path in package.rglob("*.py")):
        sources.update(name.encode() + (package / name).read_bytes().replace(b"\r\n", b"\n"))
    libraries = {name: versions()[name] for name in _NUMERICAL}
    return {"distcorr": distcorr.__version__, "distcorr sources": sources.hexdigest()[:16], **libraries}


def build_difference(theirs: Mapping[str, str], ours: Mapping[str, str]) -> str:
    """Words for a message, or nothing where the two agree."""
    return ", ".join(f"{key} {theirs.get(key)} (not {own})" for key, own in ours.items() if theirs.get(key) != own)


def plain(value: Any, nan: str | None = "nan") -> Any:
    """A value as strict JSON holds it, without credentials. NaN becomes `nan`, and infinities "inf" and "-inf"."""
    if isinstance(value, np.ndarray | np.generic):
        if value.dtype.kind in "fiub" and np.isfinite(value).all():
            return value.tolist()
        value = (np.datetime_as_string(np.asarray(value), unit="auto") if value.dtype.kind == "M" else value).tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(each, nan) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [plain(each, nan) for each in value]
    if isinstance(value, float) and math.isnan(value):
        return nan
    if value is None or isinstance(value, int) or (isinstance(value, float) and math.isfinite(value)):
        return value
    return redact_addresses(str(value))


def digest(table: xr.Dataset) -> str:
    """A hash of a dataset's values that survives a trip through Zarr. The name of its file is no part of it."""
    hashed = hashlib.sha256()
    attrs = {key: value for key, value in table.attrs.items() if key != "source"}
    hashed.update(json.dumps(plain(attrs), sort_keys=True).encode())
    for name in sorted(table.variables, key=str):
        variable = table.variables[name]
        hashed.update(json.dumps([str(name), variable.dims, variable.shape]).encode())
        rows = max(1, _SLAB // max(1, math.prod(variable.shape[1:])))
        for start in range(0, len(variable) if variable.ndim else 1, rows):
            values = (variable[start : start + rows] if variable.ndim else variable).values
            if values.dtype.kind in "OUT":
                hashed.update(json.dumps([str(each) for each in values.ravel().tolist()]).encode())
            else:
                values = values.astype("datetime64[us]") if values.dtype.kind == "M" else values
                hashed.update(values.dtype.str.encode() + values.tobytes())
    return hashed.hexdigest()


def job_difference(stored: Any, wanted: Any, place: str = "") -> str:
    """The first key at which two jobs differ, in words, or nothing where they agree."""
    if isinstance(stored, dict) and isinstance(wanted, dict):
        for key in {**stored, **wanted}:
            if difference := job_difference(stored.get(key), wanted.get(key), f"{place}.{key}".lstrip(".")):
                return difference
        # The order of keys can be the order of a result's dimensions.
        return "" if list(stored) == list(wanted) else f"the keys of {place or 'the job'} are in another order"
    return "" if stored == wanted else f"{place} is {_brief(stored)} there and {_brief(wanted)} here"


def _brief(value: Any) -> str:
    text = "absent" if value is None else json.dumps(value)
    return text if len(text) <= 60 else f"{text[:57]}..."
