"""Monte Carlo for the structural models: the factors first, then every name given the factors' integrals."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from distcorr.arrays import Array, Floats
from distcorr.errors import InputError
from distcorr.kernels.assets import AT_END, GROUP, THROUGHOUT, UNWATCHED, asset_paths
from distcorr.kernels.tiles import TILE
from distcorr.models.base import Batch, Request, Sample
from distcorr.models.covariance import CIRFactors, WishartFactors
from distcorr.models.structural import Firms
from distcorr.processes.affine import Stepper
from distcorr.processes.base import MOST_STEPS
from distcorr.processes.cir import CIR
from distcorr.processes.wishart import Wishart

#: Under first passage, separate bridges understate joint default in proportion to the step.
STEPS_PER_YEAR = {"first_passage": 24, "dates": 12, "maturity": 4}
SAME_TIME = 1e-9  # Years within which two times are one.
_NAMES_AT_ONCE = 256  # Their state stays in the processor's cache.
_CELLS_AT_ONCE = 2**18
_NO_DEBT = 1e30  # A distance to the barrier that no path covers.


def step_times(dates: Floats, steps_per_year: float) -> Floats:
    """The ends of the steps: the multiples of 1 / steps_per_year before the last date, and the dates.

    The regular steps do not depend on the dates, so jobs whose dates lie on them share their paths.
    """
    count = math.ceil(dates[-1] * steps_per_year)
    if count > MOST_STEPS:
        raise InputError(
            f"method.steps_per_year gives {count:,} steps up to {dates[-1]:g} years, and the limit is "
            f"{MOST_STEPS:,}. Lower it."
        )
    regular = np.arange(1, count) / steps_per_year
    following = dates[np.searchsorted(dates[:-1], regular - SAME_TIME)]
    return np.union1d(regular[following > regular + SAME_TIME], dates)


def is_regular(times: Floats, steps_per_year: float) -> Array:
    """Whether each time is a multiple of 1 / steps_per_year."""
    return np.abs(times - np.rint(times * steps_per_year) / steps_per_year) <= SAME_TIME


def equity_of(asset: Floats, barrier: Floats, alive: Array) -> Floats:
    """What the assets are worth above the barrier, and nothing after default."""
    return np.where(alive, np.maximum(asset - barrier, 0), 0.0)


@dataclass(frozen=True)
class Stretch:
    """The paths `start` to `stop - 1`, which lie in a few whole tiles."""

    start: int
    stop: int
    path: Array  # (default) counted from `start`
    name: Array  # (default)
    step: Array  # (default)
    time: Floats | None  # (default)
    asset: Floats  # (kept step, name, path)
    factors: Floats  # (tile, step, entry, lane) F after each step, in the whole tiles
    integrals: Floats  # The same for its integral over each step.


class Simulator:
    """Firms on the steps that a request leads to. Assets are wanted at `asset_times`, which are among those."""

    def __init__(self, firms: Firms, request: Request, asset_times: Floats) -> None:
        self.firms, self.seed, self.exact_times = firms, request.seed, request.exact_times
        rate = request.steps_per_year or STEPS_PER_YEAR[firms.default]
        self.times = times = step_times(request.times, rate)
        kept = np.searchsorted(times, asset_times)
        self.stepper = _stepper(firms, times)
        self._edges = np.append(0.0, times)
        self._slots = np.full(len(times), -1)
        self._slots[kept] = np.arange(len(kept))
        # Other dates of the job are not watched, or one product's payment dates would change another's price.
        watched = (np.abs(times - firms.horizon) <= SAME_TIME) | (is_regular(times, rate) & (firms.default == "dates"))
        self._watch = np.where(firms.default == "first_passage", THROUGHOUT, np.where(watched, AT_END, UNWATCHED))

        trend = firms.log_asset + firms.log_growth(self._edges)
        self._trend = trend[1:][kept]
        distances = np.minimum(trend - firms.log_barrier(self._edges), _NO_DEBT)
        loadings = firms.loadings
        premium = np.zeros((len(loadings), 0)) if firms.premium is None else self._weights(firms.premium)
        tables = [_padded(each) for each in (loadings, self._variance_weights(), premium)]
        own = firms.own_volatility.astype(np.float32)
        self._parts = [
            (part, (*(table[part] for table in tables), own[part], distances[:, part].astype(np.float32, order="C")))
            for part in (slice(first, first + _NAMES_AT_ONCE) for first in range(0, len(own), _NAMES_AT_ONCE))
        ]
        per_name = 1.4 + 0.02 * sum(table.shape[1] for table in tables)
        self.cost = (
            len(times) * (len(own) * per_name + loadings.shape[1])
            + 10.0 * len(kept) * len(own)
            + (self.stepper.cost if self.stepper else 0.0)
        )

    def _weights(self, matrices: Floats) -> Floats:
        """(name, entry) what gives tr(matrix F) from F's entries. Where F is the identity, its one entry is 1."""
        if isinstance(self.firms.factors, WishartFactors):
            rows, columns = np.tril_indices(matrices.shape[1])
            return matrices[:, rows, columns] * np.where(rows == columns, 1.0, 2.0)
        return self._diagonal_weights(np.diagonal(matrices, axis1=1, axis2=2))

    def _diagonal_weights(self, diagonals: Floats) -> Floats:
        return diagonals if self.stepper else diagonals.sum(axis=1, keepdims=True)

    def _variance_weights(self) -> Floats:
        loadings = self.firms.loadings
        if isinstance(self.firms.factors, WishartFactors):
            return self._weights(loadings[:, :, None] * loadings[:, None, :])
        return self._diagonal_weights(loadings**2)

    def stretches(self, start: int, stop: int) -> Iterator[Stretch]:
        """The paths `start` to `stop - 1`, a few tiles at a time."""
        entries = len(self.stepper.initial) if self.stepper else 0
        cells = len(self.times) * entries + len(self.firms.names) * (1 + len(self._trend))
        paths = TILE * max(1, _CELLS_AT_ONCE // (cells * TILE))
        for first in range(start - start % TILE, stop, paths):
            yield self._stretch(max(first, start), min(first + paths, stop))

    def _stretch(self, start: int, stop: int) -> Stretch:
        first_tile, skipped = divmod(start, TILE)
        tiles = -(-stop // TILE) - first_tile
        if self.stepper:
            factors, integrals = self.stepper(self.seed, first_tile, tiles)
        else:
            factors = integrals = np.empty((tiles, len(self.times), 0, TILE))
        inside = self.exact_times and self.firms.default == "first_passage"
        asset = np.empty((*self._trend.shape, stop - start))
        rank, steps = self.firms.loadings.shape[1], (np.diff(self._edges), self._watch, self._slots)
        defaults, shares = [], []
        for part, tables in self._parts:
            names = len(tables[0])
            found = np.empty((3, tiles * TILE * names), np.int32)
            share = np.empty(found.shape[1] if inside else 0)
            noise = np.empty((len(self._trend), names, stop - start), np.float32)
            where = self.seed, first_tile, skipped, part.start
            arguments: tuple[Any, ...] = (*tables, *steps, *where)
            count = asset_paths(found, share, noise, integrals, rank, *arguments)
            defaults.append(found[:, :count] + np.array([[-skipped], [part.start], [0]], np.int32))
            shares.append(share[:count])
            np.add(noise, self._trend[:, part, None], out=asset[:, part])
        found = np.concatenate(defaults, axis=1)
        wanted = (found[0] >= 0) & (found[0] < stop - start)
        path, name, step = found[:, wanted]
        time = self.times[step] if self.exact_times else None
        if inside:
            before, after = self._edges[step], self.times[step]
            # Kept clear of the step's start, so that the time alone tells in which step the default fell.
            time = np.minimum(
                before + np.maximum(np.concatenate(shares)[wanted] * (after - before), 2 * SAME_TIME), after
            )
        return Stretch(start, stop, path, name, step, time, np.exp(asset, out=asset), factors, integrals)


def _stepper(firms: Firms, times: Floats) -> Stepper | None:
    if isinstance(firms.factors, CIRFactors):
        return CIR(**vars(firms.factors)).stepper(times, "model")
    if isinstance(firms.factors, WishartFactors):
        return Wishart(**vars(firms.factors)).stepper(times, "model")
    return None


def _padded(weights: Floats) -> Array:
    return np.pad(weights, ((0, 0), (0, -weights.shape[1] % GROUP))).astype(np.float32, order="C")


class StructuralSampler:
    def __init__(self, firms: Firms, request: Request) -> None:
        self._simulator = Simulator(firms, request, request.times if request.equity else np.empty(0))
        self._date_of_step = np.searchsorted(request.times, self._simulator.times).astype(np.int32)
        self._barrier = np.exp(firms.log_barrier(request.times))[:, :, None] if request.equity else None
        self.cost = self._simulator.cost

    def __call__(self, batch: Batch) -> Sample:
        equity = None if self._barrier is None else np.empty((*self._barrier.shape[:2], batch.size))
        defaults, times = [], []
        for stretch in self._simulator.stretches(batch.start, batch.start + batch.size):
            offset, date = stretch.start - batch.start, self._date_of_step[stretch.step]
            defaults.append((stretch.path + offset, stretch.name, date))
            if stretch.time is not None:
                times.append(stretch.time)
            if equity is not None and self._barrier is not None:
                gone = np.full(stretch.asset.shape[1:], len(equity))
                gone[stretch.name, stretch.path] = date
                alive = np.arange(len(equity))[:, None, None] < gone
                equity[:, :, offset : stretch.stop - batch.start] = equity_of(stretch.asset, self._barrier, alive)
        path, name, date = map(np.concatenate, zip(*defaults, strict=True))
        return Sample(batch.size, path, name, date, time=np.concatenate(times) if times else None, equity=equity)
