"""The nightly batch: importance sampling, sensitivities, a large loan book, and a long table of scenarios."""

from __future__ import annotations

import multiprocessing
import resource
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import distcorr as dc
from benchmarks.copulas import CORRELATION, MARKET, POOL, TRANCHES, ours
from benchmarks.harness import Row, race, show
from distcorr import examples
from distcorr.tasks.job import Job
from distcorr.tasks.valuation import Valuation

#: Glasserman and Li (2005), table 1: each loss, the chance of a larger one, and their reduction in variance.
PAPER = {10_000: (0.0114, 33), 14_000: (0.0065, 53), 18_000: (0.0037, 83)}
PAPER |= {22_000: (0.0021, 125), 30_000: (0.0006, 278), 40_000: (0.0001, 977)}


def thousand_loans() -> dc.Portfolio:
    """The paper's book on 21 factors: the market, one of ten industries, and one of ten regions."""
    loan = np.arange(1000)
    loadings = np.column_stack([np.full(1000, 0.8), 0.4 * np.eye(10)[loan // 100], 0.4 * np.eye(10)[loan // 10 % 10]])
    return dc.Portfolio(
        names=1000,
        notional=np.linspace(1, 100, 1000),
        pd=0.01 * (1 + np.sin(16 * np.pi * (loan + 1) / 1000)),
        recovery=0,
        **{f"loading_{factor + 1}": column for factor, column in enumerate(loadings.T)},
    )


def importance(paths: int = 200_000, seeds: int = 12) -> list[Row]:
    """One run serves all six thresholds. Variances are those of 32 independent replicates from each seed."""
    pool, risk = thousand_loans(), dc.Risk(horizon=1, thresholds=[loss / 50_500 for loss in PAPER])

    def tail(steered: bool, seed: int = 0) -> dict:
        method = dc.MonteCarlo(paths=paths, seed=seed, importance=steered)
        return Valuation(Job(portfolio=pool, model=dc.Gaussian(), method=method, risk=risk)).results()

    runs = {steered: [tail(steered, seed) for seed in range(seeds)] for steered in (True, False)}
    chance = np.mean([each["tail_probability"] for each in runs[True]], axis=0)
    assert np.allclose(chance, [published for published, _ in PAPER.values()], rtol=0.04, atol=5e-5)
    steered, plain = (np.mean([each["tail_probability_stderr"] ** 2 for each in runs[key]], axis=0) for key in runs)
    seconds = race({"steered": lambda: tail(True), "plain": lambda: tail(False)}, repeats=3)
    dearer, independent = seconds["steered"] / seconds["plain"], chance * (1 - chance) / paths
    rows = []
    for at, (loss, (_, published)) in enumerate(PAPER.items()):
        work, gain = f"Importance sampling, loss above {loss:,}", independent[at] / steered[at]
        note = f"{plain[at] / steered[at] / dearer:.3g} times against our own stratified paths"
        rows += [
            Row(f"{work}, variance per path", "independent paths", gain, published, note=f"P = {chance[at]:.3g}"),
            Row(f"{work}, time to an equal error", "independent paths at our speed", gain / dearer, None, note=note),
        ]
    return rows


def sensitivities() -> list[Row]:
    model, method = dc.Gaussian(correlation=CORRELATION), dc.Analytic()
    deal = TRANCHES.replace(running_bp=100)
    asked, rows = deal.replace(sensitivities=["spread"]), []
    odd = np.random.default_rng(6).uniform(0.25, 0.5, 125)  # These losses have no common unit.
    pools = {"equal": POOL.replace(recovery=0.4), "three": POOL, "125 different": POOL.replace(recovery=odd)}
    for label, pool in pools.items():
        found, recovery = ours(model, method, pool, asked), pool.pool(MARKET).recovery
        wider = pool.replace(hazard=pool.hazard + 1e-4 / (1 - recovery) * (np.arange(125) == 7))
        bumped = ours(model, method, wider, deal)["upfront"] - found["upfront"]
        assert np.allclose(found["spread_sensitivity"][:, 7], bumped, rtol=1e-3)
        runners = {
            key: lambda p=pool, t=terms: ours(model, method, p, t) for key, terms in [("1", deal), ("125", asked)]
        }
        seconds = race(runners, repeats=15)
        work, note = f"All 125 spread sensitivities, {label} recoveries", f"{1e3 * seconds['125']:.0f} ms"
        rows.append(Row(work, "one analytic price", seconds["125"] / seconds["1"], 10, at_most=True, note=note))
    return rows


def loan_book(loans: int, paths: int = 100_000) -> tuple[float, float]:
    """Seconds from the table to a finished store, and this process's peak memory in GB."""
    random = np.random.default_rng(4)
    sector = random.integers(3, size=loans)
    book = pd.DataFrame(
        {
            "name": np.arange(loans),
            "sector": np.array(["Retail", "Property", "Industry"])[sector],
            "notional": random.lognormal(12, 1, loans),
            "recovery": random.uniform(0.2, 0.8, loans),
            "pd": np.minimum(random.lognormal(np.log(0.01), 1, loans), 0.5),
            "loading_1": random.uniform(0.2, 0.5, loans),
            **{f"loading_{at + 2}": 0.3 * (sector == at) for at in range(3)},
        }
    )
    risk = dc.Risk(horizon=1, levels=[0.99, 0.999], contributions=["sector"])
    with tempfile.TemporaryDirectory() as folder:
        dc.price(book[:500], dc.Gaussian(), risk, method=dc.MonteCarlo(paths=20_000), out=Path(folder, "warm.zarr"))
        start = time.perf_counter()
        result = dc.price(book, dc.Gaussian(), risk, method=dc.MonteCarlo(paths=paths), out=Path(folder, "run.zarr"))
        seconds = time.perf_counter() - start
        assert np.allclose(result.shortfall_contribution.sum("name"), result.expected_shortfall)
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9


def loan_books() -> list[Row]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as fresh:
        (small, _), (large, memory) = fresh.map(loan_book, [10_000, 100_000])
    work = "100,000 loans on 4 factors, 100,000 paths, contributions"
    return [
        Row(f"{work}, peak memory", "", memory, 2, "GB", at_most=True),
        Row(
            f"{work}, time", "10,000 loans", large / small, 12, at_most=True, note=f"{large:.1f} against {small:.1f} s"
        ),
    ]


def scenario_table(pool: pd.DataFrame, rows: int) -> pd.DataFrame:
    """Each row moves every sector, ten single names, the recoveries, the rates and the correlation."""
    random = np.random.default_rng(5)
    groups = [f"sector={sector}" for sector in pool["sector"].unique()] + list(pool["name"][::13])
    table = {f"portfolio.spread_scale[{group}]": random.lognormal(0, 0.2, rows) for group in groups}
    table["portfolio.recovery_shift"] = random.uniform(-0.1, 0.1, rows)
    table["market.rate_shift_bp"] = random.normal(0, 30, rows)
    table["model.correlation"] = random.uniform(0.15, 0.5, rows)
    return pd.DataFrame(table).round(5)


def scenarios(rows: int = 10_000) -> list[Row]:
    """The whole command, on the demo's 125 names with five quoted tenors each. As in an index, they recover alike."""
    with tempfile.TemporaryDirectory() as place:
        folder = Path(place)
        examples.copy("demo", folder)
        scenario_table(pd.read_csv(folder / "pool.csv"), rows).to_csv(folder / "shocks.csv", index=False)
        changes = ["method=", "method.kind=analytic", "scenarios=", "scenarios.file=shocks.csv"]
        changes += ["portfolio.recovery=0.4", "tranches.positions=[1e6, -2e6, 0, 0, 5e6, 0]"]
        command = [sys.executable, "-m", "distcorr", "run", "job.toml", "--out", "run.zarr", "--workers", "2"]
        start = time.perf_counter()
        subprocess.run([*command, *(f"--set={each}" for each in changes)], cwd=folder, check=True, capture_output=True)
        seconds = time.perf_counter() - start
        assert xr.open_zarr(folder / "run.zarr").profit_and_loss.count() == rows
    return [Row(f"{rows:,} scenarios of the index by recursion, on two cores", "", seconds, 60, "s", at_most=True)]


def run() -> list[Row]:
    return [*importance(), *sensitivities(), *loan_books(), *scenarios()]


if __name__ == "__main__":
    show(run())
