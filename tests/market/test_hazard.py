import datetime

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st

from distcorr.errors import InputError
from distcorr.market.hazard import HazardCurves
from distcorr.market.index import index_spread_bp, scale_to_index
from distcorr.market.legs import Legs
from distcorr.market.market import Market
from distcorr.market.portfolio import Portfolio, read_portfolio
from distcorr.market.schedule import payment_schedule

PLAIN, DATED = Market(rate=0.04), Market(rate=0.04, valuation="2009-03-02")
TENORS = ["3Y", "5Y", "7Y", "10Y"]
DISTRESSED = {"6M": 1214, "1Y": 1769, "2Y": 2471, "3Y": 2816}


def fair_spread_bp(curves, recovery, market, years):
    """The legs, summed period by period."""
    schedule = payment_schedule(market, years, 4, "maturity")
    defaulted = curves.default_probability(schedule.times)
    losses = np.diff(defaulted, axis=0, prepend=0) * market.discount(schedule.midpoints)[:, None]
    premiums = market.discount(schedule.times)[:, None] * (1 - defaulted) + losses / 2
    return 1e4 * (1 - recovery) * losses.sum(axis=0) / (schedule.accruals @ premiums)


def quantlib_probabilities(day, rate, tenors, spreads_bp, recovery, times):
    ql.Settings.instance().evaluationDate = today = ql.Date.from_date(day)
    discount = ql.YieldTermStructureHandle(ql.FlatForward(today, rate, ql.Actual365Fixed()))
    rule = ql.DateGeneration.CDS2015 if day.year > 2015 else ql.DateGeneration.CDS
    terms = (0, ql.WeekendsOnly(), ql.Quarterly, ql.Following, rule, ql.Actual360(), recovery, discount)
    helpers = [ql.SpreadCdsHelper(s / 1e4, ql.Period(t), *terms) for t, s in zip(tenors, spreads_bp, strict=True)]
    curve = ql.PiecewiseFlatHazardRate(today, helpers, ql.Actual365Fixed())
    return [curve.defaultProbability(float(t), True) for t in times]


def maturities(market, tenors):
    """Where two bootstraps can be compared: QuantLib moves the knots between segments off weekends."""
    return [payment_schedule(market, int(tenor[:-1]), 4, "maturity").times[-1] for tenor in tenors]


# Not the eve of a roll, when QuantLib's helper charges the running coupon without its rebate. The next test has one.
@pytest.mark.parametrize("day", ["2007-03-02", "2009-06-22", "2013-11-29", "2019-03-18", "2024-10-01"])
@pytest.mark.parametrize("spreads", [[20, 45, 60, 70], [600, 500, 450, 420]])
@pytest.mark.parametrize("rate", [-0.005, 0.05])
def test_curves_agree_with_quantlibs_bootstrap(day, spreads, rate):
    market = Market(rate=rate, valuation=day)
    times = [1, *maturities(market, TENORS), 12]
    pool = Portfolio(names=1, recovery=0.35, **dict(zip(TENORS, spreads, strict=True))).pool(market)
    theirs = quantlib_probabilities(market.valuation, rate, TENORS, spreads, 0.35, times)
    # QuantLib's standard contract differs by a day's premium: 1 in 1,100 days of the shortest swap.
    np.testing.assert_allclose(pool.curves.default_probability(times)[:, 0], theirs, rtol=1.5e-3)


@pytest.mark.parametrize("day", ["2009-03-02", "2015-12-21", "2019-03-19"])
@pytest.mark.parametrize(("quotes", "recovery"), [(DISTRESSED, 0.6), ({"6M": 9, "1Y": 12, "2Y": 25, "3Y": 40}, 0.4)])
def test_quantlibs_engine_reprices_the_quotes(day, quotes, recovery):
    market = Market(rate=0.04, valuation=day)
    curves = Portfolio(names=1, recovery=recovery, **quotes).pool(market).curves
    ql.Settings.instance().evaluationDate = today = ql.Date.from_date(market.valuation)
    ends = [today + round(365 * t) for t in (*curves.starts, 30)]
    hazards = ql.HazardRateCurve(ends, [curves.hazard[0, 0], *curves.hazard[:, 0]], ql.Actual365Fixed())
    discount = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.04, ql.Actual365Fixed()))
    engine = ql.MidPointCdsEngine(ql.DefaultProbabilityTermStructureHandle(hazards), recovery, discount)
    for years, quote in zip([0.5, 1, 2, 3], quotes.values(), strict=True):
        dates = [today, *map(ql.Date.from_date, payment_schedule(market, years, 4, "maturity").dates.tolist())]
        terms = (ql.Schedule(dates), ql.Unadjusted, ql.Actual360(), True, True, today, None, ql.Actual360(), False)
        swap = ql.CreditDefaultSwap(ql.Protection.Buyer, 1.0, 0.01, *terms)
        swap.setPricingEngine(engine)
        # QuantLib rounds each period's midpoint down, by up to half a day of interest and of premium lost.
        half_a_day = (0.04 + quote / 1e4 / (1 - recovery)) * 0.5 / 360
        assert 1e4 * swap.fairSpread() == pytest.approx(quote, rel=half_a_day)


def test_real_index_agrees_with_quantlib(shared):
    file, market = shared / "data" / "cdx_ig7_spreads.csv", Market(rate=0.0495, valuation="2007-03-02")
    times, quotes = maturities(market, TENORS), pd.read_csv(file)[TENORS].to_numpy()
    theirs = [quantlib_probabilities(market.valuation, 0.0495, TENORS, row, 0.4, times) for row in quotes]
    ours = read_portfolio(file).pool(market).curves.default_probability(times)
    np.testing.assert_allclose(ours.T, theirs, rtol=1.5e-3)


@pytest.mark.parametrize("market", [PLAIN, DATED])
def test_distressed_name_reprices_its_quotes(market):
    curves = Portfolio(names=1, recovery=0.6, **DISTRESSED).pool(market).curves
    assert curves.hazard.max() > 1
    repriced = [fair_spread_bp(curves, 0.6, market, years)[0] for years in (0.5, 1, 2, 3)]
    np.testing.assert_allclose(repriced, list(DISTRESSED.values()), rtol=1e-12)


@pytest.mark.filterwarnings("ignore:portfolio.spread_bp is below 1 bp")
@pytest.mark.parametrize("spread_bp", [0, 1e-3, 50, 5000, 40_000, 47_999])
def test_flat_hazard_has_its_closed_form_without_interest(spread_bp):
    # Each quarter is then fair by itself: spread / 8 = (1 - recovery) tanh(hazard / 8).
    hazard = Portfolio(names=1, spread_bp=spread_bp).pool(Market(rate=0)).curves.hazard
    assert hazard.item() == pytest.approx(8 * np.arctanh(spread_bp / 1e4 / 8 / 0.6), rel=1e-8, abs=0)


@given(
    hazard=st.lists(st.just(0.0) | st.floats(1e-5, 1.5), min_size=4, max_size=4),
    recovery=st.floats(0, 0.95),
    rate=st.floats(-0.02, 0.2),
    valuation=st.none() | st.dates(datetime.date(2005, 1, 1), datetime.date(2030, 1, 1)),
)
def test_bootstrap_recovers_the_curve_that_made_the_quotes(hazard, recovery, rate, valuation):
    market, tenors = Market(rate=rate, valuation=valuation), (1, 3, 5, 7)
    ends = [payment_schedule(market, years, 4, "maturity").times[-1] for years in tenors]
    truth = HazardCurves(np.array([0, *ends[:-1]]), np.array(hazard)[:, None])
    quotes = {f"{years}Y": fair_spread_bp(truth, recovery, market, years) for years in tenors}
    found = Portfolio(names=1, recovery=recovery, **quotes).pool(market).curves
    np.testing.assert_allclose(found.hazard, truth.hazard, rtol=1e-7, atol=1e-8)


@pytest.mark.parametrize("market", [PLAIN, DATED])
def test_a_name_with_missing_tenors_gets_the_curve_of_its_own_quotes(market):
    gap = np.nan
    table = pd.DataFrame({"1Y": [50, gap, 80, 0], "5Y": [gap, 90, gap, 0], "10Y": [120, 110, gap, 30]})
    times = np.linspace(0.1, 12, 30)
    together = read_portfolio(table).pool(market).curves.default_probability(times)
    for index, row in table.iterrows():
        alone = Portfolio(names=1, **row.dropna().to_dict()).pool(market).curves.default_probability(times)
        np.testing.assert_allclose(together[:, index], alone[:, 0], rtol=1e-10)
    assert not together[times < 5, 3].any()


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"3Y": 500, "5Y": [500, 100]}, "name 'B': the 5Y spread of 100 bp needs a negative hazard rate"),
        ({"1Y": 10, "5Y": [10, 7000]}, "name 'B': the 5Y spread of 7000 bp is more than any hazard rate gives"),
        ({"spread_bp": [10, 48_001]}, "name 'B'.* below 48000 bp"),
        ({"spread_bp": 10, "recovery": [0.4, 1]}, "name 'B'.*recovery of 1"),
    ],
)
def test_impossible_quotes_are_refused(keys, words):
    with pytest.raises(InputError, match=words):
        Portfolio(names=["A", "B"], **keys).pool(PLAIN)


def test_tenors_that_end_out_of_order_are_refused():
    with pytest.raises(InputError, match="3M CDS ends no later than the 1M"):
        Portfolio(names=1, **{"1M": 10, "3M": 10}).pool(Market(rate=0, valuation="2019-03-10"))


def test_default_time_inverts_the_probability():
    curves = HazardCurves(np.array([0.0, 1, 3]), np.array([[0.1, 0.0, 0.2, 0], [0.0, 0.3, 0.1, 0], [2.0, 0.1, 0.0, 0]]))
    expected = 1 - np.exp(-np.array([[0.05, 0, 0.1, 0], [0.1, 0.3, 0.3, 0], [2.1, 0.7, 0.4, 0]]))
    np.testing.assert_allclose(curves.default_probability([0.5, 2, 4]), expected)
    times = curves.default_time([0, 0, 1, 1, 2], expected[[0, 2, 1, 2, 1], [0, 0, 1, 1, 2]])
    np.testing.assert_allclose(times, [0.5, 4, 2, 4, 2])
    assert np.isposinf(curves.default_time([2, 3, 3, 0], [0.9, 0.5, 0, 1])).all()


def test_index_spread_and_its_scaling():
    legs = Legs.of(PLAIN, payment_schedule(PLAIN, 5, 4, "maturity"))
    pool = Portfolio(names=2, spread_bp=[50, 900], notional=[3, 1], recovery=[0.4, 0.2]).pool(PLAIN)
    weights = pool.notional * legs.annuity(pool.curves.default_probability(legs.times))
    assert index_spread_bp(pool, legs) == pytest.approx(np.average([50, 900], weights=weights))
    for quote in (0.01, 200, 5000):
        scaled, factor = scale_to_index(pool, legs, quote, "quotes.index_bp")
        assert index_spread_bp(scaled, legs) == pytest.approx(quote, rel=1e-10)
        np.testing.assert_allclose(scaled.curves.hazard, factor * pool.curves.hazard)
    for quote, words in ((1e6, "no scaling"), (0, "above 0")):
        with pytest.raises(InputError, match=words):
            scale_to_index(pool, legs, quote, "quotes.index_bp")


@pytest.mark.parametrize("market", [PLAIN, DATED])
@pytest.mark.parametrize("spread_bp", [5000, 12_000, 20_000, 30_000])
def test_quotes_beyond_a_names_life_are_repriced(market, spread_bp):
    tenors = (1, 3, 5, 10, 20, 30)
    curves = Portfolio(names=1, **{f"{years}Y": spread_bp for years in tenors}).pool(market).curves
    np.testing.assert_allclose([fair_spread_bp(curves, 0.4, market, years) for years in tenors], spread_bp, rtol=1e-11)


def test_each_zero_curve_gets_its_own_bootstrap():
    portfolio = Portfolio(names=1, **{"1Y": 50, "5Y": 300})
    for rate in (0.01, 0.2):
        market = Market(curve=pd.DataFrame({"time": [1.0, 5.0], "rate": [0.01, rate]}))
        assert fair_spread_bp(portfolio.pool(market).curves, 0.4, market, 5) == pytest.approx(300, rel=1e-12)
