"""Which parts of a result a plot shows, and words that say so."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from distcorr.errors import InputError
from distcorr.report.charts.canvas import evenly
from distcorr.report.numbers import label
from distcorr.report.variables import chosen_variables, dim_words, dims_of, scenario_dims, with_errors, with_own_labels

_NAMED = ("name", "other", "pair")  # Dimensions whose labels speak for themselves.


def take(result: xr.Dataset, *names: str) -> xr.Dataset:
    """The variables, which must exist, with their standard errors."""
    return with_own_labels(result[with_errors(result, chosen_variables(result, names))])


def own_dims(result: xr.Dataset, name: str) -> list[str]:
    """A variable's dimensions apart from the scenarios'."""
    return [dim for dim in dims_of(result[name]) if dim not in scenario_dims(result)]


def unsuited(name: str, need: str) -> InputError:
    return InputError(f"This plot needs {need}, which '{name}' lacks. `plot.overview(result)` draws those that suit.")


def first(part: xr.Dataset, dims: Sequence[str], but_last_of: str = "") -> tuple[xr.Dataset, str]:
    """The first entry of each dimension, and a note of which that is."""
    notes = []
    for dim in dims:
        if dim in part.dims:
            at = -1 if dim == but_last_of else 0
            notes.append(f"{dim_words(part, dim)} = {label(part[dim].values[at], 6)}")
            part = with_own_labels(part.isel({dim: at}))
    return part, f"at {', '.join(notes)}" if notes else ""


@dataclass(frozen=True)
class Slices:
    """Computed parts of a dataset, each with a short label for a legend and a heading for a panel.

    `title` heads the legend. `note` says so if they are only some of the parts. `ordered` ones get a ramp of colours.
    """

    title: str
    parts: list[tuple[str, xr.Dataset]]
    headings: list[str]
    note: str
    ordered: bool

    def __len__(self) -> int:
        return len(self.parts)


def slices(part: xr.Dataset, dims: Sequence[str], most: int, ranked_by: str | None = None) -> Slices:
    """One part for each combination of the dimensions' labels, or else `most` of them, evenly spread.

    With `ranked_by`, they are spread from the highest mean of that variable to the lowest.
    """
    dims = [dim for dim in dims if dim in part.dims]
    shape = [part.sizes[dim] for dim in dims]
    total = math.prod(shape)
    chosen, note = evenly(total, most), f"{most} of {total:,} shown" * (total > most)
    if note and ranked_by:
        values = np.nan_to_num(part[ranked_by].transpose(*dims, ...).values, posinf=0, neginf=0)
        chosen = np.argsort(-values.reshape(total, -1).mean(axis=1), kind="stable")[chosen]
        note += ", from the highest to the lowest"
    parts, headings = [], []
    for cell in chosen:
        where = dict(zip(dims, np.unravel_index(cell, shape), strict=True))
        texts = {dim: label(part[dim].values[at], 5) for dim, at in where.items()}
        parts.append((", ".join(texts.values()), part.isel(where).compute()))
        worded = (text if dim in _NAMED else f"{dim_words(part, dim)} {text}" for dim, text in texts.items())
        headings.append(", ".join(worded))
    ordered = len(dims) == 1 and (part[dims[0]].dtype.kind in "fiu" or dims[0] == "tranche" or bool(note and ranked_by))
    return Slices(", ".join(dim_words(part, dim) for dim in dims), parts, headings, note, ordered)
