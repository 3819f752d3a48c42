"""Bootstrapping against FinancePy and QuantLib, and the nearest correlation matrix against statsmodels."""

from __future__ import annotations

import datetime
import signal
import time
import warnings

import numpy as np
import QuantLib as ql
from statsmodels.stats.correlation_tools import corr_nearest
from statsmodels.tools.sm_exceptions import IterationLimitWarning
from threadpoolctl import threadpool_limits

from benchmarks.financepy import FinancePy
from benchmarks.harness import Row, race, show
from distcorr.market.market import Market
from distcorr.market.portfolio import Portfolio
from distcorr.market.repair import repair
from distcorr.market.schedule import tenor_date

# On this date the first two coupon periods are equally long. Where they are not, FinancePy's annuity is off by their
# difference, which puts its three-year probabilities up to 0.6% from QuantLib's and ours.
VALUATION, RATE, RECOVERY, TENORS = datetime.date(2011, 3, 2), 0.05, 0.4, (3, 5, 7, 10)
TIME_LIMIT = 60.0  # seconds, for statsmodels
AGREEMENT = 1e-6  # between entries of two nearest matrices


def quoted(names):
    """Rising spreads in basis points, on (name, tenor), and the portfolio that holds them."""
    level = np.exp(np.random.default_rng(1).normal(np.log(40), 0.7, names).clip(max=np.log(500)))
    spreads = np.outer(level, [0.6, 1.0, 1.25, 1.4])
    keys = {f"{tenor}Y": column for tenor, column in zip(TENORS, spreads.T, strict=True)}
    return spreads, Portfolio(names=names, recovery=RECOVERY, **keys)


def quantlib_bootstrap(spreads_bp, times):
    """One curve whose quotes are reset for each name: QuantLib's quickest way, as no helper is made twice."""
    ql.Settings.instance().evaluationDate = today = ql.Date.from_date(VALUATION)
    discount = ql.YieldTermStructureHandle(ql.FlatForward(today, RATE, ql.Actual365Fixed()))
    quotes = [ql.SimpleQuote(0.01) for _ in TENORS]
    terms = (0, ql.WeekendsOnly(), ql.Quarterly, ql.Following, ql.DateGeneration.CDS, ql.Actual360(), RECOVERY)
    helpers = [
        ql.SpreadCdsHelper(ql.QuoteHandle(quote), ql.Period(tenor, ql.Years), *terms, discount)
        for quote, tenor in zip(quotes, TENORS, strict=True)
    ]
    curve = ql.PiecewiseFlatHazardRate(today, helpers, ql.Actual365Fixed())

    def probabilities(spreads):
        for quote, spread in zip(quotes, spreads, strict=True):
            quote.setValue(spread / 1e4)
        return [curve.defaultProbability(t) for t in times]

    return lambda: np.array([probabilities(spreads) for spreads in spreads_bp]).T


def bootstrap_rows():
    market = Market(rate=RATE, valuation=VALUATION)
    maturities = [tenor_date(VALUATION, tenor) for tenor in TENORS]
    times = [market.years(day, "maturity") for day in maturities]
    spreads, portfolio = quoted(125)
    _, large = quoted(100_000)

    def ours():
        return portfolio.pool(market).curves.default_probability(times)

    quantlib = quantlib_bootstrap(spreads, times)
    with FinancePy() as peer:
        financepy = peer.task(
            "bootstrap",
            valuation=VALUATION,
            rate=RATE,
            maturities=maturities,
            spreads=spreads / 1e4,
            recovery=np.full(125, RECOVERY),
        )
        # The three differ by a day's premium at the ends of a swap.
        np.testing.assert_allclose(ours(), quantlib(), rtol=2e-3)
        np.testing.assert_allclose(ours(), financepy.result(), rtol=2e-3)
        seconds = race({"ours": ours, "FinancePy": financepy, "QuantLib": quantlib})
    alone = race(
        {
            "scenario": lambda: portfolio.replace(spread_shift_bp=10).pool(market),
            "large": lambda: large.replace(spread_shift_bp=10).pool(market),
        }
    )
    work, note = "Bootstrapping 125 curves", f"ours {1e3 * seconds['ours']:.2f} ms"
    return [
        Row(work, "FinancePy", seconds["FinancePy"] / seconds["ours"], 100, note=note),
        Row(work, "QuantLib", seconds["QuantLib"] / seconds["ours"], 10, note=note),
        Row("A scenario's pool, 125 names and 4 tenors", "", 1e3 * alone["scenario"], None, "ms"),
        Row("A scenario's pool, 100,000 names and 4 tenors", "", alone["large"], None, "s"),
    ]


def indefinite(size):
    """A three-factor correlation matrix with noise on every pair."""
    rng = np.random.default_rng(size)
    loadings = rng.uniform(0.1, 0.55, (size, 3))
    noise = np.triu(rng.uniform(-0.2, 0.2, (size, size)), 1)
    matrix = (loadings @ loadings.T + noise + noise.T).clip(-1, 1)
    np.fill_diagonal(matrix, 1)
    return matrix


def seconds_within_limit(work):
    """How long the work takes, or the time limit if it is stopped there."""

    def stop(*_):
        raise TimeoutError

    previous, start = signal.signal(signal.SIGALRM, stop), time.perf_counter()
    signal.setitimer(signal.ITIMER_REAL, TIME_LIMIT)
    try:
        with threadpool_limits(1):
            work()
        return time.perf_counter() - start
    except TimeoutError:
        return TIME_LIMIT
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)


def nearest_rows(size):
    matrix, rng = indefinite(size), np.random.default_rng(0)
    answer = repair(matrix, "nearest").matrix

    def ours():
        order = rng.permutation(size)  # A matrix seen before would come from the cache.
        return repair(matrix[np.ix_(order, order)], "nearest")

    def stopped_early():
        return corr_nearest(matrix, n_fact=(iterations + 0.5) / size)

    # statsmodels goes on long after its answer has settled, so it is also timed stopping once it agrees.
    iterations = 10
    while abs(stopped_early() - answer).max() > AGREEMENT:
        iterations += iterations // 4
        if iterations > 1000:
            raise AssertionError("statsmodels does not reach our nearest matrix")
    seconds = race({"ours": ours, "theirs": stopped_early}, repeats=3)
    as_called = seconds_within_limit(lambda: corr_nearest(matrix))
    work = f"Nearest correlation matrix, {size} names"
    note = f"at least: it was stopped after {TIME_LIMIT:g} s" if as_called == TIME_LIMIT else ""
    early = f"statsmodels, told to stop at the {iterations} iterations that agree to {AGREEMENT:g}"
    return [
        Row(work, "statsmodels", as_called / seconds["ours"], 100, note=note),
        Row(work, early, seconds["theirs"] / seconds["ours"], None),
        Row(work, "", seconds["ours"], 3 if size == 500 else None, "s", at_most=True),
    ]


def run() -> list[Row]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", IterationLimitWarning)
        return [*bootstrap_rows(), *nearest_rows(100), *nearest_rows(500)]


if __name__ == "__main__":
    show(run())
