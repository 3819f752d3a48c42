"""Keys at the ends of their ranges, and a grid over the pool's size."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import distcorr as dc

POOL = dc.Portfolio(names=10, pd=0.1, recovery=0)
TRANCHES = dc.Tranches(points=[0, 0.1, 0.3], maturity=1, frequency=1)
MARKET = dc.Market(rate=0.03)


@pytest.mark.parametrize("method", [dc.Analytic(), dc.LargePool()])
@pytest.mark.parametrize(("acts_on", "correlation"), [("correlation", 0.3), ("loading", 0.09)])
def test_jacobi_without_noise_is_gaussian(method, acts_on, correlation):
    model = dc.Jacobi(kappa=1, theta=0.3, acts_on=acts_on)
    found = dc.price(
        POOL, model, TRANCHES, market=MARKET, method=method, scenarios={"model.sigma": [0, 1e-6, 1e-3]}
    ).compute()
    gaussian = dc.price(POOL, dc.Gaussian(correlation=correlation), TRANCHES, market=MARKET, method=method)
    np.testing.assert_allclose(found.spread_bp, np.tile(gaussian.spread_bp, (3, 1)), rtol=1e-5)
    np.testing.assert_allclose(found.mean_correlation, correlation, rtol=1e-5)


@pytest.mark.parametrize(("method", "error"), [(dc.Analytic(), 1e-9), (dc.MonteCarlo(paths=100_000, seed=1), 6e-3)])
def test_a_grid_over_the_number_of_independent_names_is_binomial(method, error):
    sizes = np.array([3, 12, 7])
    products = dc.Risk(horizon=1, thresholds=[0.2]), dc.Defaults(times=[1])
    grid = {"portfolio.names": sizes}
    found = dc.price(
        POOL, dc.Gaussian(correlation=0), *products, market=MARKET, method=method, scenarios=grid
    ).compute()
    assert found.names.values.tolist() == [3, 12, 7]
    np.testing.assert_allclose(found.tail_probability[:, 0], stats.binom.sf(0.2 * sizes, sizes, 0.1), atol=error)
    present = np.where(np.arange(12) < sizes[:, None], 0.1, np.nan)
    np.testing.assert_allclose(found.default_probability[:, 0], present, atol=error)


@pytest.mark.parametrize(
    ("scenarios", "words"),
    [
        ({"portfolio.names": [["A"], ["A", "B"]]}, "only as a count"),
        ({"portfolio.names": [3, 5], "file": pd.DataFrame({"market.rate": [0.01, 0.02]})}, "shocks one pool"),
    ],
)
def test_names_vary_only_as_a_count_and_without_a_table(scenarios, words):
    with pytest.raises(dc.InputError, match=words):
        dc.price(POOL, dc.Gaussian(correlation=0), TRANCHES, scenarios=scenarios)


def test_a_correlation_that_the_price_does_not_determine_is_reported():
    tranches = dc.Tranches(points=[0, 0.03, 0.07, 0.15, 0.3], maturity=7, running_bp=100, implied=True)
    pool = dc.Portfolio(names=125, spread_bp=60)
    with pytest.warns(dc.DistcorrWarning, match="15-30% tranche's base correlation is not determined"):
        found = dc.price(pool, dc.Gaussian(correlation=0.02), tranches, market=MARKET, method=dc.Analytic()).compute()
    np.testing.assert_allclose(found.base_correlation[:3], 0.02, atol=1e-3)


def test_sampled_calls_with_a_tail_that_paths_miss_are_flagged():
    firm, options = dc.Portfolio(names=1, spot=10.0, barrier=5.0), dc.Options(strikes=10, maturities=30)
    model, market = dc.PCA(loadings=1.0, kappa=0.1, theta=0.3, sigma=1.0, initial=0.3), dc.Market(rate=0.02)
    exact = dc.price(firm, model, options, market=market, method=dc.Analytic()).compute()
    method = dc.MonteCarlo(paths=40_000, steps_per_year=2)
    with pytest.warns(dc.DistcorrWarning, match="rest on a few paths"):
        sampled = dc.price(firm, model, options, market=market, method=method).compute()
    assert abs(sampled.put - exact.put).item() < 4 * sampled.put_stderr.item()


def test_fractions_for_basis_points_and_tail_sizes_for_levels_are_doubted():
    with pytest.warns(dc.DistcorrWarning, match="write 500 for 0.05"):
        dc.Tranches(points=[0, 0.03], maturity=5, running_bp=0.05)
    with pytest.warns(dc.DistcorrWarning, match="write 0.99"):
        dc.Risk(horizon=1, levels=[0.01, 0.001])
