"""The repair of a user's own matrix, outside any job."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from distcorr.market.correlation import check_matrix
from distcorr.market.repair import Repair
from distcorr.market.repair import repair as repair_values
from distcorr.readers.format import Format
from distcorr.readers.matrix import read_matrix


def read_and_repair(source: Any, method: str, format: Format | None) -> tuple[xr.DataArray, Repair]:
    """The matrix as it was given, and its repair."""
    given = read_matrix(source, format)
    labels = given["name"].values if "name" in given.coords else None
    check_matrix(given.values, given.attrs["source"], labels)
    return given, repair_values(given.values, method)


def repair(matrix: Any, method: str = "nearest", *, format: Format | None = None) -> xr.DataArray:
    """A valid correlation matrix on (name, other), from a file, a table or an array. It serves as a `correlation`.

    "nearest" moves the matrix least, and "spectral" drops its negative eigenvalues. The attributes give the original's
    `smallest_eigenvalue`, the Frobenius `distance` from it, and the `largest_change`.
    """
    given, made = read_and_repair(matrix, method, format)
    facts = {key: getattr(made, key) for key in ("smallest_eigenvalue", "distance", "largest_change")}
    return xr.DataArray(np.array(made.matrix), given.coords, given.dims, "correlation", facts)
