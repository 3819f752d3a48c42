"""Which results moved between two runs, and whether by more than sampling noise."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import stdtrit

from distcorr.arrays import Array, Floats
from distcorr.report.alignment import ROUNDING, Match, differ, labels_clash, match
from distcorr.report.variables import STDERR, dims_of, scenario_dims, slabs

UNCHANGED, WITHIN, BEYOND, MOVED, NOT_COMPARED = "unchanged", "within noise", "beyond noise", "moved", "not compared"
#: The chance that noise alone makes any cell of a whole comparison look like a real move.
FALSE_ALARM = 0.01
_FREEDOM = 31  # A standard error comes from at least 32 replicates.
_SLAB = 2_000_000  # Cells in memory at once.


@dataclass(frozen=True)
class Move:
    """One cell. `noise` is the standard error of the change between independent runs, or None if both are exact."""

    at: dict[str, str]
    before: Any
    after: Any
    change: float
    noise: float | None
    verdict: str


@dataclass(frozen=True)
class VariableMoves:
    """How many of the common `cells` have `moved`, and how many by more than `threshold` times their noise."""

    name: str
    verdict: str
    cells: int = 0
    moved: int = 0
    beyond_noise: int | None = None
    threshold: float | None = None
    largest: list[Move] = field(default_factory=list)
    reason: str | None = None


def result_moves(
    before: xr.Dataset, after: xr.Dataset, names: Sequence[str], most: int
) -> tuple[list[VariableMoves], dict[str, Match]]:
    """Each variable's moves, with the `most` largest listed; and how the labels of each dimension were matched."""
    before, after = _spread_over_scenarios(before, after), _spread_over_scenarios(after, before)
    reasons = {name: _obstacle(before, after, name) for name in names}
    shared = [name for name in names if not reasons[name]]
    dims = dict.fromkeys(dim for name in shared for dim in dims_of(after[name]))
    matches = {dim: match(before, after, dim) for dim in dims}
    sampled = [name for name in shared if name + STDERR in before or name + STDERR in after]
    found = []
    for name in names:
        axes = {} if reasons[name] else {dim: matches[dim] for dim in dims_of(after[name])}
        if reason := reasons[name] or _unmatched(before, after, axes):
            found.append(VariableMoves(name, NOT_COMPARED, reason=reason))
        else:
            # Each variable has an equal share of the false alarms, so a huge one does not blunt a small one's test.
            chance = FALSE_ALARM / len(sampled) if name in sampled else None
            found.append(_moves(before, after, name, axes, chance, most))
    return found, matches


def _spread_over_scenarios(result: xr.Dataset, other: xr.Dataset) -> xr.Dataset:
    """A run that lacks one of the other's scenario dimensions is compared with each of its scenarios."""
    missing = {dim: other[dim].values for dim in scenario_dims(other) if dim not in {*result.dims, *result.variables}}
    spread = result.copy()
    for name in (name for name in result.data_vars if name in other or str(name).endswith(STDERR)):
        like = other.get(str(name).removesuffix(STDERR), result[name])
        spread[name] = result[name].expand_dims({dim: missing[dim] for dim in missing if dim in like.dims})
    return spread


def _obstacle(before: xr.Dataset, after: xr.Dataset, name: str) -> str | None:
    if name not in before or name not in after:
        return f"only in the {'later' if name in after else 'earlier'} run"
    if set(before[name].dims) != set(after[name].dims):
        return f"was on ({', '.join(dims_of(before[name]))}), is on ({', '.join(dims_of(after[name]))})"
    return None


def _unmatched(before: xr.Dataset, after: xr.Dataset, axes: Mapping[str, Match]) -> str | None:
    for dim, each in axes.items():
        if not len(each):
            return f"no {dim} is in both runs"
        # A bin's probability means something else once the bins are cut differently.
        if dim == "loss" and (len(each) < 2 or (each.before != each.after).any()):
            return "the losses are binned differently"
        if labels_clash(before, after, dim, axes):
            return f"{dim} labels vary by scenario, and differ between the runs"
    return None


def _moves(
    before: xr.Dataset, after: xr.Dataset, name: str, axes: Mapping[str, Match], chance: float | None, most: int
) -> VariableMoves:
    """`chance` is this variable's share of the false alarms, or None if it is exact in both runs."""
    sizes = {dim: len(each) for dim, each in axes.items()}
    cells = math.prod(sizes.values())
    threshold = None if chance is None else float(-stdtrit(_FREEDOM, chance / (2 * cells)))  # Bonferroni's bound.
    moved, beyond, ranked = 0, 0, []
    for region in slabs(sizes, _SLAB):
        old, old_error = _read(before, name, {dim: axes[dim].before[part] for dim, part in region.items()})
        new, new_error = _read(after, name, {dim: axes[dim].after[part] for dim, part in region.items()})
        where = np.flatnonzero(differ(old, new, ROUNDING))
        noise = np.hypot(old_error, new_error)[where]
        change = np.full(len(where), np.nan)
        if old.dtype.kind in "fiu" and new.dtype.kind in "fiu":
            change = np.subtract(new[where], old[where], dtype=np.float64)
        # A figure that appears or vanishes is a real move. One without a usable error is not called real.
        real = ~np.isfinite(change) | (abs(change) > (threshold or 0.0) * noise)
        moved, beyond = moved + len(where), beyond + int(real.sum())
        size = np.nan_to_num(abs(change), nan=np.inf, posinf=np.inf)
        shape = [part.stop - part.start for part in region.values()]
        for rank in np.lexsort((-size, ~real))[:most]:
            cell, index = where[rank], np.unravel_index(where[rank], shape)
            at = {dim: axes[dim].label(region[dim].start + int(each)) for dim, each in zip(axes, index, strict=True)}
            error = None if threshold is None else float(noise[rank])
            move = Move(at, old[cell], new[cell], float(change[rank]), error, _verdict(threshold, bool(real[rank])))
            ranked.append(((not real[rank], -size[rank]), move))
    verdict = _verdict(threshold, beyond > 0) if moved else UNCHANGED
    largest = [move for _, move in sorted(ranked, key=lambda pair: pair[0])[:most]]
    return VariableMoves(name, verdict, cells, moved, None if threshold is None else beyond, threshold, largest)


def _verdict(threshold: float | None, real: bool) -> str:
    return MOVED if threshold is None else BEYOND if real else WITHIN


def _read(result: xr.Dataset, name: str, positions: Mapping[str, Array]) -> tuple[Array, Floats]:
    """Some cells and their standard errors, flat."""
    values = result[name].isel(positions).transpose(*positions).values.ravel()
    if name + STDERR not in result:
        return values, np.zeros(len(values))
    errors = result[name + STDERR].isel(positions).transpose(*positions).values.ravel().astype(np.float64)
    # Zero with no error means that no path got there, not that none can: use the finest error that was measured.
    if (measured := errors[errors > 0]).size:
        errors[(errors == 0) & (values == 0)] = measured.min()
    return values, errors
