import numpy as np
import pytest
from scipy import special, stats

import distcorr as dc
from tests.pricing import reference

MARKET, METHOD = dc.Market(rate=0.03), dc.MonteCarlo(paths=400_000, seed=3)
HAZARD, RECOVERY = np.array([0.05, 0.3, 0.08, 0.15, 0.2, 0.1]), np.array([0.1, 0.8, 0.4, 0.6, 0.0, 1.0])
LOADING = np.array([0.3, 0.9, 0.0, 0.7, 0.5, 0.99])
POOL = dc.Portfolio(names=6, hazard=HAZARD, recovery=RECOVERY)
MODEL = dc.StochasticRecovery(loadings=LOADING, dispersion=1.5)
TRANCHES = dc.Tranches(points=[0, 0.1, 0.3, 0.55, 1], maturity=3, frequency=1)


def plain_paths(hazard, recovery, loading, dispersion, paths=1_000_000):
    """Default times and recoveries, from the factor and the own noise rather than from the latent variable."""
    random = np.random.default_rng(5)
    factor, noise = random.standard_normal((paths, 1)), random.standard_normal((paths, len(hazard)))
    own = np.sqrt(1 - loading**2)
    time = -special.log_ndtr(-(loading * factor + own * noise)) / hazard
    centre = special.ndtri(recovery) * np.sqrt(1 + dispersion**2)
    return time, special.ndtr(centre + dispersion * (own * factor - loading * noise))


def assert_means_agree(result, name, samples):
    error = np.hypot(result[f"{name}_stderr"].values, samples.std(axis=0) / np.sqrt(len(samples)))
    assert (np.abs(result[name].values - samples.mean(axis=0)) <= 4 * error).all()


def test_tranches_are_those_of_a_plain_simulation():
    time, recovery = plain_paths(HAZARD, RECOVERY, LOADING, 1.5)
    result = dc.price(POOL, MODEL, TRANCHES, market=MARKET, method=METHOD).compute()
    shares = reference.tranche_share(((time <= 3) * (1 - recovery)).mean(axis=1), TRANCHES.points)
    assert_means_agree(result.isel(payment=-1), "expected_loss", shares)
    assert (1 - RECOVERY).mean() < 0.55
    assert result.spread_bp[-1] > 20 * result.spread_bp_stderr[-1]


def test_each_name_keeps_its_expected_loss_and_its_spreads():
    defaults, whole = dc.Defaults(times=[0.5, 3]), dc.Tranches(points=[0, 1], maturity=3)
    result = dc.price(POOL, MODEL, defaults, whole, market=MARKET, method=METHOD).compute()
    fixed = dc.price(POOL, dc.Gaussian(correlation=0), defaults, market=MARKET, method=dc.Analytic()).compute()
    reference.assert_within_errors(result, "cds_spread_bp", fixed.cds_spread_bp.values)
    lost = ((1 - np.exp(-np.outer(np.arange(1, 13) / 4, HAZARD))) * (1 - RECOVERY)).mean(axis=1, keepdims=True)
    reference.assert_within_errors(result, "expected_loss", lost)


def test_a_basket_pays_on_the_name_that_is_really_first_though_the_means_are_equal():
    hazard, mean = np.full(8, 0.4), np.full(8, 0.4)
    time, recovery = plain_paths(hazard, mean, np.full(8, np.sqrt(0.3)), 2.0)
    first = (np.arange(len(time)), time.argmin(axis=1))
    pool, model = dc.Portfolio(names=8, hazard=0.4), dc.StochasticRecovery(correlation=0.3, dispersion=2)
    basket = dc.Basket(ranks=1, maturity=1, frequency=1)
    result = dc.price(pool, model, basket, market=dc.Market(rate=0), method=METHOD).compute()
    assert_means_agree(result, "basket_protection_leg", ((time[first] <= 1) * (1 - recovery[first]))[:, None])


def test_no_dispersion_is_the_gaussian_copula_and_more_moves_loss_upwards():
    tranches, model = TRANCHES.replace(points=[0, 0.1, 0.3, 0.5]), MODEL.replace(dispersion=0)
    scenarios = {"model.dispersion": [0, 0.5, 2]}
    result = dc.price(POOL, model, tranches, market=MARKET, method=METHOD, scenarios=scenarios).compute()
    exact = dc.price(POOL, dc.Gaussian(loadings=LOADING), tranches, market=MARKET, method=dc.Analytic()).compute()
    reference.assert_within_errors(result.isel(dispersion=0), "spread_bp", exact.spread_bp.values)
    change = result.spread_bp.diff("dispersion")
    assert (change.isel(tranche=0) < 0).all()
    assert (change.isel(tranche=-1) > 0).all()


def test_stored_recoveries_have_the_stated_law_and_price_the_same():
    pool, model = dc.Portfolio(names=1, hazard=1, recovery=0.5), dc.StochasticRecovery(correlation=0.4, dispersion=1)
    drawn = dc.simulate(pool, model, dc.Paths(horizon=1), method=dc.MonteCarlo(paths=20_000)).compute()
    assert stats.kstest(drawn.recovery.dropna("path").values.ravel(), "uniform").pvalue > 0.01
    method = dc.MonteCarlo(paths=20_000)
    paths = dc.simulate(POOL, MODEL, dc.Paths(horizon=3), market=MARKET, method=method)
    again, direct = (dc.price(POOL, each, TRANCHES, market=MARKET, method=method) for each in (paths, MODEL))
    np.testing.assert_allclose(again.spread_bp, direct.spread_bp, rtol=1e-5)


@pytest.mark.parametrize(
    "keys",
    [{"correlation": 1}, {"correlation": -0.1}, {"loadings": -0.5}, {"loadings": [[0.3, 0.1 * k] for k in range(6)]}],
)
def test_anything_but_one_positive_factor_is_refused(keys):
    with pytest.raises(dc.InputError, match="one common factor"):
        dc.price(POOL, dc.StochasticRecovery(dispersion=1, **keys), TRANCHES, market=MARKET)


@pytest.mark.parametrize("method", [dc.Analytic(), dc.LargePool()])
def test_methods_that_fix_recoveries_name_the_one_that_does_not(method):
    with pytest.raises(dc.InputError, match=r"fixed recoveries.*monte_carlo"):
        dc.price(POOL, MODEL, TRANCHES, market=MARKET, method=method)
