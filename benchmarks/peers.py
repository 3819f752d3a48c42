"""Default times and the recursion beside FinancePy's, and the time to imply correlations."""

from __future__ import annotations

import numpy as np

import distcorr as dc
from benchmarks.copulas import CORRELATION, HAZARD, MARKET, NAMES, POINTS, POOL, RECOVERY, TIMES, full_matrix, ours
from benchmarks.financepy import FinancePy
from benchmarks.harness import Row, race, show
from distcorr.market.pool import Pool
from distcorr.models.base import Setting
from tests.pricing import reference

GAUSSIAN = dc.Gaussian(correlation=CORRELATION)


def default_times(peer: FinancePy) -> Row:
    matrix, paths, their_paths = full_matrix(), 400_000, 4000
    model = dc.Gaussian(correlation=matrix)
    theirs = peer.task("default_times", hazard=HAZARD, correlation=matrix, paths=their_paths, seed=1)
    shares = reference.tranche_share((theirs.result() <= TIMES[-1]) @ (1 - RECOVERY) / NAMES, POINTS)
    gap = ours(model, dc.MonteCarlo(paths=paths))["expected_loss"][-1] - shares.mean(axis=0)
    assert (abs(gap) < 4.5 * shares.std(axis=0) / np.sqrt(their_paths)).all()
    seconds = race({"ours": lambda: ours(model, dc.MonteCarlo(paths=paths)), "theirs": theirs}, repeats=3)
    cost, their_cost = 1e9 * seconds["ours"] / paths, 1e9 * seconds["theirs"] / their_paths
    note = f"{cost:.0f} ns with the tranches, against {their_cost:,.0f} ns without"
    return Row("Full-matrix copula, per path", "FinancePy's default times", their_cost / cost, 200, note=note)


def expected_losses(pool: Pool) -> np.ndarray:
    """(date, tranche) from hazard rates on, which is the work that FinancePy's function does."""
    setting = Setting(MARKET, pool, TIMES[-1])
    law = dc.Analytic().law(GAUSSIAN.bind(setting), setting)
    return np.diff(law.capped_loss(TIMES, pool.loss, POINTS)) / np.diff(POINTS)


def error(losses: np.ndarray, pool: Pool) -> float:
    """The worst relative error of a tranche at maturity, by a plain recursion on 801 nodes."""
    factor, weight = reference.normal_grid(801)
    given = reference.conditional(-np.expm1(-HAZARD * TIMES[-1]), np.full(NAMES, CORRELATION**0.5), factor)
    law = reference.convolved(given, weight, np.round(20 * (1 - pool.recovery)).astype(int))
    return np.abs(losses[-1] / (law @ reference.tranche_share(np.arange(law.size) / 20 / NAMES, POINTS)) - 1).max()


def recursion(peer: FinancePy) -> list[Row]:
    """FinancePy takes 50 nodes, its default. It races on equal recoveries only, as it misprices these unequal ones."""
    equal = POOL.replace(recovery=0.4)
    pools = {"equal": equal.pool(MARKET), "unequal": POOL.pool(MARKET)}
    terms = {"hazard": HAZARD, "correlation": CORRELATION, "points": POINTS, "times": TIMES, "nodes": 50}
    theirs = peer.task("tranche_losses", **terms, recovery=pools["equal"].recovery)
    errors = {key: error(expected_losses(pool), pool) for key, pool in pools.items()}
    their_error = error(theirs.result(), pools["equal"])
    assert max(errors.values()) <= their_error < 1e-3
    runners = {key: lambda pool=pool: expected_losses(pool) for key, pool in pools.items()}
    runners["whole"] = lambda: ours(GAUSSIAN, dc.Analytic(), equal)
    # Ours runs 50 times in each turn, so that both sides' turns are about equally long.
    turns = {key: lambda runner=runner: [runner() for _ in range(50)] for key, runner in runners.items()}
    seconds = race(turns | {"theirs": theirs}, repeats=20)
    ms = {key: 1e3 * each / (1 if key == "theirs" else 50) for key, each in seconds.items()}
    work, against = "Analytic, six tranches", "FinancePy's recursion"
    times = f"{ms['equal']:.2f} against {ms['theirs']:.0f} ms; errors {errors['equal']:.0e} and {their_error:.0e}"
    return [
        Row(work, against, ms["theirs"] / ms["equal"], 60, note=times),
        Row("The same with our checks, curves and legs", against, ms["theirs"] / ms["whole"], None),
        Row(f"{work}, three recoveries", "", ms["unequal"], None, "ms", note=f"error {errors['unequal']:.0e}"),
    ]


def implied(work: str, pool: dc.Portfolio) -> Row:
    terms = dc.Tranches(points=POINTS[:-1], maturity=5)
    spreads = ours(dc.Jacobi(kappa=3, theta=0.25), dc.Analytic(), pool, terms)["spread_bp"]
    quotes = dc.Quotes(points=terms.points, maturity=5, running_bp=spreads)
    result = dc.imply(pool, quotes, market=MARKET)
    assert result.base_correlation.notnull().all()
    seconds = race({"ours": lambda: dc.imply(pool, quotes, market=MARKET)}, repeats=3)["ours"]
    note = f"{int(result.compound_correlation.count())} compound and 5 base"
    return Row(work, "", seconds, 1, "s", at_most=True, note=note)


def run() -> list[Row]:
    with FinancePy() as peer:
        rows = [default_times(peer), *recursion(peer)]
    notional = np.random.default_rng(4).lognormal(0, 0.3, NAMES)
    return [
        *rows,
        implied("All correlations of five quotes, unequal spreads and recoveries", POOL),
        implied("The same, with notionals that have no common unit", POOL.replace(notional=notional)),
    ]


if __name__ == "__main__":
    show(run())
