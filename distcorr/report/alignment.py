"""Which cells of two datasets stand for the same thing."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from distcorr.arrays import Array
from distcorr.report.numbers import label
from distcorr.report.variables import dims_of, is_padding, labels_of

ROUNDING = 1e-9  # Results that agree to this share of their size are the same.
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
    """One dimension of two datasets: the positions `before` and `after` of the entries that both have.

    `label(n)` names the nth of those. `added` and `dropped` name the entries that only one has.
    """

    before: Array
    after: Array
    label: Callable[[int], str]
    added: list[str] = field(default_factory=list)
    dropped: list[str] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.after)

    @property
    def reordered(self) -> bool:
        return bool((np.diff(self.before) < 0).any())


def match(before: xr.Dataset, after: xr.Dataset, dim: str) -> Match:
    """Match a dimension's entries by label, in the later dataset's order; or by position, if either has no labels."""
    groups = ([key for key in group if _lies_on(dim, key, before, after)] for group in (*_KEYS.get(dim, ()), (dim,)))
    keys = next(filter(None, groups), [])
    were, are = before.sizes[dim], after.sizes[dim]
    if not keys:
        shared = np.arange(min(were, are))
        rest = [f"all after #{len(shared)}"]
        return Match(shared, shared, lambda at: f"#{at + 1}", rest * (are > were), rest * (were > are))
    old_keys, new_keys = ([dataset[key].values for key in keys] for dataset in (before, after))
    if all(map(np.array_equal, old_keys, new_keys)):  # Spares making text of millions of labels.
        shared = np.arange(are)
        return Match(shared, shared, lambda at: _text(values[at] for values in new_keys))
    old, new = _positions(old_keys), _positions(new_keys)
    common = [each for each in new if each in old]
    return Match(
        np.array([old[each] for each in common], dtype=np.intp),
        np.array([new[each] for each in common], dtype=np.intp),
        common.__getitem__,
        added=[each for each in new if each not in old],
        dropped=[each for each in old if each not in new],
    )


def labels_clash(before: xr.Dataset, after: xr.Dataset, dim: str, matches: Mapping[str, Match]) -> bool:
    """Labels that vary by scenario can be matched only by position. Whether that pairs two different ones anywhere."""
    shared = (key for group in _KEYS.get(dim, ()) for key in group if key in before.coords and key in after.coords)
    key = next(shared, None)
    old, new = (result[key] if key else labels_of(result, dim) for result in (before, after))
    if old.ndim == new.ndim == 1:
        return False
    old, new = xr.broadcast(
        xr.DataArray(old.variable.isel({each: matches[each].before for each in dims_of(old)})),
        xr.DataArray(new.variable.isel({each: matches[each].after for each in dims_of(new)})),
    )
    both = ~(is_padding(old) | is_padding(new)).values
    return bool(differ(old.values[both], new.values[both], ROUNDING).any())


def _lies_on(dim: str, key: str, *datasets: xr.Dataset) -> bool:
    return all(key in each.variables and each[key].dims == (dim,) for each in datasets)


def _text(parts: Iterable[object]) -> str:
    """An entry's label. As text, it also forgives the rounding of a float."""
    return " ".join(text for text in map(label, parts) if text != "NaN") or "NaN"


def _positions(keys: list[Array]) -> dict[str, int]:
    seen: Counter[str] = Counter()
    positions = {}
    for at, text in enumerate(map(_text, zip(*keys, strict=True))):
        seen[text] += 1
        positions[text if seen[text] == 1 else f"{text} ({seen[text]})"] = at
    return positions


def differ(before: Array, after: Array, rounding: float = 0.0) -> Array:
    """Where two arrays of any type differ, by more than a relative rounding error. Two missing values are alike."""
    if before.dtype.kind in "fiu" and after.dtype.kind in "fiu":
        return ~np.isclose(before, after, rtol=rounding, atol=rounding * 1e-5, equal_nan=True)
    as_text = np.vectorize(label, otypes=[object])
    return np.asarray(as_text(before) != as_text(after))
