"""Calendar labels for times that a job gives as dates."""

from __future__ import annotations

import datetime
from collections.abc import Sequence
from typing import Any

import numpy as np


def date_labels(times: Sequence[float | datetime.date], name: str, dim: str) -> dict[str, Any]:
    """A coordinate of the distinct dates, ascending, if all the times are dates. Runs of different days share it."""
    if not all(isinstance(time, datetime.date) for time in times):
        return {}
    return {name: (dim, np.unique(np.array(times, dtype="datetime64[ns]")))}
