"""Taking a job's model, and with it the method, from paths that are drawn already."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

import xarray as xr

from distcorr.errors import InputError
from distcorr.spec import Spec


def with_paths(sections: Mapping[str, Any]) -> dict[str, Any]:
    """The sections, with simulated paths as a model, and the method that drew them. Other jobs pass unchanged."""
    model = sections.get("model")
    if _is_paths(model):
        model = {"kind": "paths", "file": model}
    if (model.get("kind") if isinstance(model, Mapping) else getattr(model, "kind", None)) != "paths":
        return dict(sections)
    from distcorr.methods.monte_carlo import REPLICATES
    from distcorr.models.stored import StoredPaths

    stored = model if isinstance(model, StoredPaths) else StoredPaths(**model)  # type: ignore[arg-type]
    count = stored.paths.sizes["path"]
    if count < REPLICATES:
        raise InputError(f"model: {count} paths are too few for standard errors. Give at least {REPLICATES}.")
    drawn = {"kind": "monte_carlo", "paths": count, "importance": False, **stored.notes["method"]}
    method = sections.get("method") or {}
    if isinstance(method, Spec):
        method = {"kind": getattr(method, "kind", None), **method.given()}
    for key, value in (method if isinstance(method, Mapping) else {"kind": method}).items():
        if drawn.setdefault(key, value) != value:
            raise InputError(
                f"method.{key} is {value!r}, but the paths were drawn with {drawn[key]!r}. Leave the method out."
            )
    return {**sections, "model": stored, "method": drawn}


def _is_paths(model: Any) -> bool:
    """Whether this is a dataset of paths, or the address of a store rather than a model's kind."""
    if isinstance(model, xr.Dataset):
        return "path" in model.dims or "default_time" in model
    return isinstance(model, os.PathLike) or (isinstance(model, str) and any(mark in model for mark in "./\\"))
