"""Which cells of two datasets stand for the same thing."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

import numpy as np
import xarray as xr

from distcorr.arrays import Array
from distcorr.report.numbers import label

#: Dimensions whose own labels are only a count or a distance from today, and what identifies an entry instead.
#: The first group of which both datasets have a member is used.
_KEYS: dict[str, list[tuple[str, ...]]] = {
    "payment": [("payment_date",), ("payment_time",)],
    "time": [("date",)],
    "maturity": [("expiry",)],
    "point": [("date",), ("time",)],
    "quote": [("name", "quote_name", "type", "strike", "attachment", "detachment", "maturity", "expiry")],
}


@dataclass(frozen=True, eq=False)
class Match:
    """One dimension of two datasets: the `labels` that both have, and their positions `before` and `after`."""

    labels: list[str]
    before: Array
    after: Array
    added: list[str]
    dropped: list[str]

    @property
    def reordered(self) -> bool:
        return bool((np.diff(self.before) < 0).any())


def match(before: xr.Dataset, after: xr.Dataset, dim: str) -> Match:
    """Match a dimension's entries by label, in the later dataset's order."""
    groups = ([key for key in group if _lies_on(dim, key, before, after)] for group in _KEYS.get(dim, ()))
    keys = next(filter(None, groups), [dim])
    old, new = _positions(before, dim, keys), _positions(after, dim, keys)
    common = [each for each in new if each in old]
    return Match(
        common,
        np.array([old[each] for each in common], dtype=np.intp),
        np.array([new[each] for each in common], dtype=np.intp),
        added=[each for each in new if each not in old],
        dropped=[each for each in old if each not in new],
    )


def _lies_on(dim: str, key: str, *datasets: xr.Dataset) -> bool:
    return all(key in each.variables and each[key].dims == (dim,) for each in datasets)


def _positions(dataset: xr.Dataset, dim: str, keys: list[str]) -> dict[str, int]:
    """Entries by their labels as text, which also forgives the rounding of a float. Unlabelled ones count from 1."""
    if keys[0] not in dataset.variables:
        return {f"#{at + 1}": at for at in range(dataset.sizes[dim])}
    seen: Counter[str] = Counter()
    positions = {}
    for at, parts in enumerate(zip(*(dataset[key].values for key in keys), strict=True)):
        text = " ".join(part for part in map(label, parts) if part != "NaN" or len(keys) == 1)
        seen[text] += 1
        positions[text if seen[text] == 1 else f"{text} ({seen[text]})"] = at
    return positions


def differ(before: Array, after: Array, rounding: float = 0.0) -> Array:
    """Where two arrays of any type differ, by more than a relative rounding error. Two missing values are alike."""
    if before.dtype.kind in "fiu" and after.dtype.kind in "fiu":
        return ~np.isclose(before, after, rtol=rounding, atol=rounding * 1e-5, equal_nan=True)
    as_text = np.vectorize(label, otypes=[object])
    return np.asarray(as_text(before) != as_text(after))
