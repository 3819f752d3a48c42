"""Default times and the recursion beside FinancePy's, and the time to imply correlations."""

from __future__ import annotations

import numpy as np

import distcorr as dc
from benchmarks.copulas import CORRELATION, HAZARD, MARKET, NAMES, POINTS, POOL, RECOVERY, TIMES, full_matrix, ours
from benchmarks.financepy import FinancePy
from benchmarks.harness import Row, race, show
from tests.pricing import reference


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


def recursion(peer: FinancePy, work: str, recovery: np.ndarray) -> Row:
    """FinancePy takes 50 nodes, its default. Errors are against a plain recursion on 801 nodes."""
    pool, model = POOL.replace(recovery=recovery), dc.Gaussian(correlation=CORRELATION)
    terms = {"hazard": HAZARD, "recovery": recovery, "correlation": CORRELATION, "points": POINTS, "times": TIMES}
    theirs = peer.task("tranche_losses", **terms, nodes=50)
    factor, weight = reference.normal_grid(801)
    given = reference.conditional(-np.expm1(-HAZARD * TIMES[-1]), np.full(NAMES, CORRELATION**0.5), factor)
    law = reference.convolved(given, weight, np.round(20 * (1 - recovery)).astype(int))
    exact = law @ reference.tranche_share(np.arange(law.size) / 20 / NAMES, POINTS)
    error, their_error = (
        np.abs(losses[-1] / exact - 1).max()
        for losses in (ours(model, dc.Analytic(), pool)["expected_loss"], theirs.result())
    )
    assert error <= their_error < 0.05
    seconds = race({"ours": lambda: ours(model, dc.Analytic(), pool), "theirs": theirs}, repeats=10)
    note = f"{1e3 * seconds['ours']:.1f} against {1e3 * seconds['theirs']:.0f} ms; errors {error:.0e} and {their_error:.0e}"
    return Row(work, "FinancePy's recursion", seconds["theirs"] / seconds["ours"], 60, note=note)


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
        rows = [
            default_times(peer),
            recursion(peer, "Analytic, six tranches, unequal spreads", np.full(NAMES, 0.4)),
            recursion(peer, "Analytic, six tranches, unequal spreads and recoveries", RECOVERY),
        ]
    notional = np.random.default_rng(4).lognormal(0, 0.3, NAMES)
    return [
        *rows,
        implied("All correlations of five quotes, unequal spreads and recoveries", POOL),
        implied("The same, with notionals that have no common unit", POOL.replace(notional=notional)),
    ]


if __name__ == "__main__":
    show(run())
