"""First passage under the pca model beside NumPy, and the workers' memory while paths are written."""

from __future__ import annotations

import tempfile
import threading
from pathlib import Path

import numpy as np
import psutil

import distcorr as dc
from benchmarks.harness import Row, race, show
from distcorr.models.base import Batch, Request, Setting
from distcorr.runtime.cluster import connect

NAMES, STEPS, YEARS = 125, 60, 5.0
_generator = np.random.default_rng(0)
MARKET = dc.Market(rate=0.03)
PORTFOLIO = dc.Portfolio(names=NAMES, spot=1.0, barrier=_generator.uniform(0.3, 0.9, NAMES))
MODEL = dc.PCA(
    loadings=_generator.uniform([0.4, -0.4, -0.3], [0.8, 0.4, 0.3], (NAMES, 3)),
    kappa=[1.0, 2.0, 3.0],
    theta=[0.06, 0.05, 0.04],
    sigma=[0.5, 0.6, 0.7],
    initial=[0.05, 0.05, 0.05],
    own_volatility=0.15,
)


def numpy_defaults(distance, paths, seed=1, block=256):
    """(path, name) the step of default, or STEPS. Blocks stay in the cache, and arrays are reused in place."""
    generator, step = np.random.default_rng(seed), YEARS / STEPS
    loadings, own_variance = MODEL.loadings.T.copy(), MODEL.own_volatility**2 * step
    squares, decay = loadings**2, np.exp(-MODEL.kappa * step)
    scale, freedom = MODEL.sigma**2 * (1 - decay) / (4 * MODEL.kappa), 4 * MODEL.kappa * MODEL.theta / MODEL.sigma**2
    survived = np.zeros((paths, NAMES), np.int16)
    after, draws = np.empty((2, block, NAMES))
    for steps in survived.reshape(-1, block, NAMES):
        factors, before = np.tile(MODEL.initial, (block, 1)), np.tile(distance, (block, 1))
        alive = np.ones((block, NAMES), bool)
        for _ in range(STEPS):
            following = scale * generator.noncentral_chisquare(freedom, factors * decay / scale)
            integrals, factors = (factors + following) * (step / 2), following
            half_variance = integrals @ (squares / 2) + own_variance / 2
            generator.standard_normal(out=after)
            after *= np.sqrt(own_variance)
            after += (np.sqrt(integrals) * generator.standard_normal((block, 3))) @ loadings
            after += before
            after -= half_variance
            # The bridge crosses with the probability exp(-2 x0 x1 / v): compare in logarithms.
            generator.standard_exponential(out=draws)
            draws *= half_variance
            before *= after
            alive &= before > draws
            steps += alive
            before, after = after, before
    return survived


def speed(paths=4096) -> Row:
    firms = MODEL.bind(Setting(MARKET, PORTFOLIO.pool(MARKET), YEARS))
    sampler = firms.sampler(Request(np.arange(1, 21) / 4, seed=1, steps_per_year=round(STEPS / YEARS)))
    distance, batch = firms.log_asset - np.log(firms.barrier), Batch(0, 0, paths)
    ours = np.bincount(sampler(batch).path, minlength=paths)
    theirs = (numpy_defaults(distance, paths) < STEPS).sum(axis=1)
    if abs(ours.mean() - theirs.mean()) > 4 * np.sqrt((ours.var() + theirs.var()) / paths):
        raise AssertionError(f"defaults per path differ: {ours.mean()} against {theirs.mean()}")
    seconds = race({"ours": lambda: sampler(batch), "numpy": lambda: numpy_defaults(distance, paths)})
    each = {name: 1e9 * value / (paths * NAMES * STEPS) for name, value in seconds.items()}
    note = f"{each['ours']:.2f} ns against {each['numpy']:.1f} ns"
    return Row("First passage, pca, per name and step", "NumPy", seconds["numpy"] / seconds["ours"], 12, note=note)


def memory(gigabytes=5.0) -> Row:
    """The largest resident size of any worker, read twenty times a second."""
    paths = int(np.ceil(gigabytes * 1e9 / (8 * NAMES * STEPS)))
    method = dc.MonteCarlo(paths=paths, steps_per_year=round(STEPS / YEARS))
    peak, finished = 0, threading.Event()

    def watch():
        nonlocal peak
        while not finished.wait(0.05):
            peak = max([peak, *(worker.memory_info().rss for worker in workers)])

    with tempfile.TemporaryDirectory() as folder, connect("local", 2):
        workers = psutil.Process().children(recursive=True)
        watcher = threading.Thread(target=watch)
        watcher.start()
        try:
            store = Path(folder) / "paths.zarr"
            result = dc.simulate(PORTFOLIO, MODEL, dc.Paths(horizon=YEARS), market=MARKET, method=method, out=store)
        finally:
            finished.set()
            watcher.join()
        written = sum(file.stat().st_size for file in store.rglob("*") if file.is_file())
    work, note = f"Writing {result.nbytes / 1e9:.1f} GB of paths", f"{written / 1e9:.1f} GB on disk"
    return Row(work, "memory of the largest worker", peak / 1e9, 1, unit="GB", at_most=True, note=note)


def run() -> list[Row]:
    return [speed(), memory()]


if __name__ == "__main__":
    show(run())
