"""Fractions, per cent and basis points: which a column is in, and when that cannot be told."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from distcorr.arrays import Floats
from distcorr.errors import InputError, warn
from distcorr.readers.format import Unit

PER_ONE: dict[Unit, float] = {"fraction": 1.0, "percent": 100.0, "bp": 1e4}


@dataclass(frozen=True)
class Measure:
    """The unit that a column is wanted in (None for an amount), and the sizes that cast doubt on the file's."""

    unit: Unit | None = None
    #: A bare number larger than this looks like per cent.
    most: float = np.inf
    #: A column whose numbers are all below this, in its own unit, looks like fractions.
    least: float = 0.0
    #: The key under which `format.units` reaches this column and its like.
    group: str = ""


AMOUNT = Measure()
SPREAD = Measure("bp", least=1, group="spread_bp")
LOADING = Measure("fraction", group="loading")


def convert(
    written: Floats,
    per_one: Floats,
    measure: Measure,
    stated: Unit | None,
    settled: Unit | None,
    key: str,
    place: Callable[[int], str],
) -> Floats:
    """A column in the wanted unit. A cell's own suffix counts first, then `format.units`, then the header."""
    bare = per_one == 0
    if measure.unit is None:
        if not bare.all():
            raise InputError(f"{place(int(bare.argmin()))}: this column takes plain numbers. Remove the % or bp.")
        return written
    if settled is None:
        _check_sizes(np.where(bare, np.nan_to_num(written), 0), measure, stated, key, place)
    given = np.where(bare, PER_ONE[settled or stated or measure.unit], per_one)
    return rescale(written, given, PER_ONE[measure.unit])


def rescale(written: Floats, given: Floats, wanted: float) -> Floats:
    """Move the decimal point, so that 1.1% gives the very bits that 0.011 does."""
    values, moved = written.copy(), given != wanted
    distinct, inverse = np.unique(written[moved] * wanted / given[moved], return_inverse=True)
    values[moved] = np.array([float(f"{value:.15g}") for value in distinct.tolist()])[inverse]
    return values


def _check_sizes(bare: Floats, measure: Measure, stated: Unit | None, key: str, place: Callable[[int], str]) -> None:
    sizes = np.abs(bare)
    if not sizes.any():
        return

    def option(unit: Unit) -> str:
        return f'format.units = {{ "{key}" = "{unit}" }}'

    unit = stated or measure.unit
    if unit == "fraction" and sizes.max() > measure.most:
        row = int((sizes > measure.most).argmax())
        raise InputError(
            f"{place(row)}: {bare[row]:g} looks like per cent in a column of fractions. Write {bare[row] / 100:g} or "
            f'{bare[row]:g}%, or set {option("percent")} for the whole column ("fraction" takes it as it stands).'
        )
    row = int((sizes > 0).argmax())
    # Spreads that are stated in per cent are doubted up to 0.05, which as a fraction is 500 bp.
    least = measure.least if unit == measure.unit or measure.unit == "fraction" else measure.least / 20
    if unit != "fraction" and sizes.max() <= least:
        raise InputError(
            f"{place(row)}: {bare[row]:g} looks like a fraction, as does the rest of this column, which is in {unit}. "
            f'Set {option("fraction")}, or "percent" or "bp", to say which it is.'
        )
    if unit == "bp" and (tiny := (sizes > 0) & (sizes < measure.least / 10)).any():
        row = int(tiny.argmax())
        warn(
            f"{place(row)}: {bare[row]:g} is read as basis points, like the rest of its column, but looks like a "
            f"fraction. Correct it, or confirm it with {option('bp')}."
        )
    elif unit == "bp" and stated is None and sizes.max() < 3 * measure.least:
        warn(f"{place(row)}: this column is read as basis points, but may be per cent. Say which with {option('bp')}.")
