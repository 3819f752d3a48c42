import datetime

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

from distcorr.errors import InputError
from distcorr.market.legs import Legs
from distcorr.market.market import Market
from distcorr.market.schedule import payment_schedule, tenor_date

DAY = datetime.date(2007, 3, 2)


def days(first, last, step=1):
    return [stamp.date() for stamp in pd.date_range(first, last, freq=f"{step}D")]


def rule(day):
    return ql.DateGeneration.CDS2015 if day >= datetime.date(2015, 12, 20) else ql.DateGeneration.CDS


def test_tenors_roll_as_in_quantlib():
    for day in days("2004-01-01", "2030-01-01", 11) + days("2015-03-01", "2017-01-01"):
        for months in (3, 6, 9, 12, 60, 120):
            expected = ql.cdsMaturity(ql.Date.from_date(day), ql.Period(months, ql.Months), rule(day))
            assert tenor_date(day, months / 12) == expected.to_date(), (day, months)


def test_schedules_are_quantlibs():
    # Every day around rolls that fall on a Saturday and on a Sunday.
    for day in days("2005-01-01", "2028-01-01", 37) + days("2009-06-10", "2009-09-30"):
        for years in (0.5, 5):
            ours = payment_schedule(Market(valuation=day), years, 4, "maturity")
            start = ql.Date.from_date(day)
            end = ql.cdsMaturity(start, ql.Period(int(12 * years), ql.Months), rule(day))
            terms = (ql.Period(ql.Quarterly), ql.WeekendsOnly(), ql.Following, ql.Unadjusted, rule(day), False)
            dates = [date for date in ql.Schedule(start, end, *terms) if date > start]
            assert ours.dates.tolist() == [date.to_date() for date in dates], day
            accruals = [ql.Actual360().yearFraction(*period) for period in zip([start, *dates], dates, strict=False)]
            np.testing.assert_allclose(ours.accruals, accruals, rtol=1e-12)
            np.testing.assert_allclose(ours.times, [ql.Actual365Fixed().yearFraction(start, date) for date in dates])


@pytest.mark.parametrize(
    ("maturity", "frequency", "dates"),
    [
        (datetime.date(2008, 12, 20), 2, ["2007-06-20", "2007-12-20", "2008-06-20", "2008-12-20"]),
        (datetime.date(2009, 12, 20), 1, ["2007-12-20", "2008-12-22", "2009-12-20"]),
        (datetime.date(2007, 6, 20), 12, ["2007-03-20", "2007-04-20", "2007-05-21", "2007-06-20"]),
        (datetime.date(2007, 8, 1), 4, ["2007-03-20", "2007-06-20", "2007-08-01"]),
        (datetime.date(2007, 3, 3), 4, ["2007-03-03"]),
        (0.2, 4, ["2007-03-20", "2007-05-14"]),
    ],
)
def test_other_frequencies_and_maturities(maturity, frequency, dates):
    schedule = payment_schedule(Market(valuation=DAY), maturity, frequency, "maturity")
    assert schedule.dates.astype(str).tolist() == dates


def test_plain_schedule_ends_with_a_short_period():
    schedule = payment_schedule(Market(), 1.1, 2, "maturity")
    np.testing.assert_allclose(schedule.times, [0.5, 1, 1.1])
    np.testing.assert_allclose(schedule.accruals, [0.5, 0.5, 0.1])
    np.testing.assert_allclose(schedule.midpoints, [0.25, 0.75, 1.05])
    assert len(payment_schedule(Market(), 0.1 + 0.2, 10, "maturity").times) == 3
    assert payment_schedule(Market(), 0.01, 4, "maturity").times.tolist() == [0.01]


@pytest.mark.parametrize(
    ("market", "maturity", "frequency", "words"),
    [
        ({}, DAY, 4, "tranches.maturity is the date .* needs market.valuation"),
        ({"valuation": DAY}, DAY, 4, "tranches.maturity .* not after market.valuation"),
        ({"valuation": DAY}, datetime.date(2207, 1, 1), 4, "over 100 years"),
        ({"valuation": DAY}, 5, 5, "tranches.frequency is 5"),
    ],
)
def test_bad_schedules_are_refused(market, maturity, frequency, words):
    with pytest.raises(InputError, match=words):
        payment_schedule(Market(**market), maturity, frequency, "tranches.maturity")


def test_zero_curve_is_quantlibs_log_linear_discount_curve():
    dates, rates = pd.to_datetime(["2007-09-02", "2009-03-02", "2017-03-02"]), np.array([-0.004, 0.02, 0.045])
    knots = (dates - pd.Timestamp(DAY)).days.to_numpy() / 365
    theirs = ql.DiscountCurve(
        [ql.Date.from_date(day) for day in [DAY, *dates.date]], [1, *np.exp(-rates * knots)], ql.Actual365Fixed()
    )
    times = np.linspace(0, 10, 41)
    for market in (
        Market(curve=pd.DataFrame({"date": dates, "rate": rates}), valuation=DAY),
        Market(curve=pd.DataFrame({"time": knots, "rate": rates - 0.01}), rate_shift_bp=50).replace(rate_shift_bp=100),
    ):
        np.testing.assert_allclose(market.discount(times), [theirs.discount(t) for t in times], rtol=1e-13)
        assert market.discount(30) == pytest.approx(np.exp(-0.045 * 30))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({}, "market.rate is missing"),
        ({"rate": 4}, "market.rate .*fractions"),
        ({"rate": 0.04, "valuation": 2007}, "market.valuation needs a date"),
        ({"rate": 0.04, "curve": pd.DataFrame({"time": [1.0], "rate": [0.04]})}, "both a rate and a curve"),
        ({"curve": pd.DataFrame({"date": ["2006-01-31"], "rate": [0.04]})}, "needs market.valuation"),
        ({"curve": pd.DataFrame({"date": ["2006-01-31"], "rate": [0.04]}), "valuation": DAY}, "before the valuation"),
    ],
)
def test_bad_markets_are_refused(keys, words):
    with pytest.raises(InputError, match=words):
        Market(**keys).discount(1.0)


def test_legs_give_hulls_worked_example():
    # Options, Futures, and Other Derivatives: 2% a year given survival, 5% interest, yearly premiums.
    market = Market(rate=0.05)
    schedule = payment_schedule(market, 5, 1, "maturity")
    defaulted = 1 - 0.98**schedule.times
    assert Legs.of(market, schedule).protection(0.6 * defaulted) == pytest.approx(0.0511, abs=5e-5)
    assert Legs.of(market, schedule, accrued=False).annuity(defaulted) == pytest.approx(4.0704, abs=5e-5)
    stacked = Legs.of(market, schedule).annuity(np.tile(defaulted[:, None, None], (1, 2, 3)))
    np.testing.assert_allclose(stacked, np.full((2, 3), 4.0704 + 0.0426), atol=1e-4)
