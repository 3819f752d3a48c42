"""Names for array types, and the declaration of a result variable."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Floats: TypeAlias = NDArray[np.float64]
Arrays: TypeAlias = dict[str, Array]


@dataclass(frozen=True)
class Variable:
    """One variable of a result. `sampled = False` marks one that Monte Carlo gives without error."""

    dims: tuple[str, ...]
    units: str
    long_name: str
    dtype: str = "float64"
    sampled: bool = True

    @property
    def attrs(self) -> dict[str, str]:
        return {"units": self.units, "long_name": self.long_name}

    def labelled(self, values: Any) -> tuple[tuple[str, ...], Any, dict[str, str]]:
        """The values in the form that `xarray.Dataset` takes."""
        return self.dims, values, self.attrs
