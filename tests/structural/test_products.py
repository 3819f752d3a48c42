import datetime

import numpy as np
import pytest
from scipy.stats import binom, multivariate_normal, norm

import distcorr as dc
from distcorr.models.base import Sample, Setting

MARKET = dc.Market(rate=0.045)
SAMPLED = dc.MonteCarlo(paths=200_000, seed=2)


def price(portfolio, model, *products, method, market=MARKET):
    return dc.price(dc.Portfolio(**portfolio), model, *products, market=market, method=method).compute()


def assert_agree(portfolio, model, products, keys, bias=0.0):
    exact, sampled = (price(portfolio, model, *products, method=method) for method in (dc.Analytic(), SAMPLED))
    for key in keys:
        allowed = 4 * sampled[f"{key}_stderr"] + bias * abs(exact[key]) + 1e-12
        assert (abs(exact[key] - sampled[key]) <= allowed).all(), key
    return exact


@pytest.mark.parametrize("rule", ["first_passage", "maturity"])
def test_simulation_gives_the_closed_forms(model, two_firms, rule):
    products = dc.Defaults(times=[0.9, 2]), dc.Options(strikes=[9, 20], maturities=[0.6, 2])
    keys = "default_probability", "cds_spread_bp", "call", "put", "implied_volatility"
    assert_agree(two_firms, model.replace(default=rule), products, keys, bias=0.005)


@pytest.mark.parametrize(("rule", "bias"), [("first_passage", 0.01), ("maturity", 0.0)])
def test_simulation_gives_the_pairs_of_constant_covariance(two_firms, rule, bias):
    model = dc.Constant(volatility=[0.5, 0.4], correlation=-0.4, drift=[0.02, -0.05], default=rule)
    assert_agree(two_firms, model, [dc.Defaults(times=3, pairs=True)], ["joint_default", "default_correlation"], bias)


def test_defaults_under_a_copula():
    pool, product = {"names": 3, "spread_bp": [100, 300, 600]}, dc.Defaults(times=[1, 5], pairs=True, counts=True)
    keys = "default_probability", "cds_spread_bp", "joint_default", "default_correlation", "count_probability"
    exact = assert_agree(pool, dc.Gaussian(correlation=0.3), [product], keys).sel(time=5)
    np.testing.assert_allclose(exact["cds_spread_bp"], pool["spread_bp"], rtol=1e-8)
    expected = multivariate_normal(cov=[[1, 0.3], [0.3, 1]]).cdf(norm.ppf(exact["default_probability"][:2]))
    assert exact["joint_default"][0, 1] == pytest.approx(expected, rel=1e-5)


def test_independent_names_are_counted_binomially():
    product = dc.Defaults(times=1, counts=True)
    found = price({"names": 6, "pd": 0.2}, dc.Gaussian(correlation=0), product, method=dc.Analytic())
    np.testing.assert_allclose(found["count_probability"][0], binom.pmf(np.arange(7), 6, 0.2), rtol=1e-7)


def test_a_sample_is_summarised_with_its_weights_and_recoveries():
    setting = Setting(MARKET, dc.Portfolio(names=3).pool(MARKET), 2.0)
    payoff = dc.Defaults(times=[1, 2], frequency=1, pairs=True, counts=True).bind(setting)
    path, name, date = np.array([[1, 0, 1, 1], [2, 1, 0, 1], [1, 0, 0, 2]], dtype=np.int32)
    sample = Sample(3, path, name, date, recovery=np.array([0.5, 0.0, 0.9, 0.0]), weight=np.array([1.0, 10.0, 100.0]))
    sums = payoff.summarise(sample, np.arange(3))
    np.testing.assert_allclose(sums["defaulted"], [[10, 1, 0], [10, 1, 10]])
    np.testing.assert_allclose(sums["lost"], [[1, 1, 0], [1, 1, 5]])
    np.testing.assert_allclose(sums["both"], [np.zeros((3, 3)), [[0, 0, 10], [0, 0, 0], [10, 0, 0]]])
    np.testing.assert_allclose(sums["count"], [[100, 11, 0, 0], [100, 1, 10, 0]])


def test_dates_label_the_results(models, two_firms):
    market, day = dc.Market(rate=0.045, valuation="2025-03-20"), datetime.date(2026, 3, 20)
    products = dc.Defaults(times=day), dc.Options(strikes=15, maturities=day)
    dated = price(two_firms, models["pca"], *products, method=dc.Analytic(), market=market)
    plain = price(two_firms, models["pca"], dc.Defaults(times=1), method=dc.Analytic())
    assert dated["date"].values[0] == dated["expiry"].values[0] == np.datetime64(day)
    np.testing.assert_allclose(dated["default_probability"], plain["default_probability"], rtol=1e-10)


def test_a_price_that_implies_no_volatility_says_so(models, two_firms):
    with pytest.warns(dc.DistcorrWarning, match="2 of 4 implied volatilities are NaN"):
        found = price(
            two_firms, models["constant"], dc.Options(strikes=[15, 900], maturities=0.5), method=dc.Analytic()
        )
    assert found["implied_volatility"].sel(strike=900).isnull().all()


def test_pairs_that_never_defaulted_are_reported(models, two_firms):
    with pytest.warns(dc.DistcorrWarning, match="never defaulted together"):
        price(two_firms, models["constant"], dc.Defaults(times=0.1, pairs=True), method=dc.MonteCarlo(paths=10_000))


@pytest.mark.parametrize("method", [dc.Analytic(), SAMPLED])
def test_a_copula_has_no_options(method):
    with pytest.raises(dc.InputError, match=r"options|equity"):
        price(
            {"names": 2, "pd": 0.1, "spot": 9},
            dc.Gaussian(correlation=0),
            dc.Options(strikes=9, maturities=1),
            method=method,
        )
