import numpy as np
import pytest

import distcorr as dc
from tests.pricing import reference

MARKET = dc.Market(rate=0.05)
HAZARD, RECOVERY = np.array([0.02, 0.3, 0.08, 0.15, 0.05]), np.array([0.1, 0.8, 0.4, 0.6, 0.0])
POOL = dc.Portfolio(names=5, hazard=HAZARD, recovery=RECOVERY)
BASKET = dc.Basket(ranks=[1, 2, 5], maturity=3, frequency=1)


def priced(model, method, pool=POOL, basket=BASKET):
    return dc.price(pool, model, basket, market=MARKET, method=method).compute()


def test_the_textbook_third_to_default():
    pool, basket = dc.Portfolio(names=10, hazard=0.02), dc.Basket(ranks=3, maturity=5, frequency=1)
    result = priced(dc.Gaussian(correlation=0.3), dc.Analytic(), pool, basket)
    assert result.basket_spread_bp.item() == pytest.approx(153, abs=0.6)


def test_the_first_of_independent_names_is_one_name_with_their_summed_hazard():
    triggered = 1 - np.exp(-HAZARD.sum() * np.arange(1, 4))
    expected = reference.spreads_bp(triggered * np.average(1 - RECOVERY, weights=HAZARD), 0.05, 1, True, triggered)
    assert priced(dc.Gaussian(correlation=0), dc.Analytic()).basket_spread_bp[0] == pytest.approx(expected, rel=2e-5)


def test_at_correlation_one_the_kth_is_the_kth_riskiest():
    result = priced(dc.Gaussian(correlation=1), dc.Analytic())
    names = np.argsort(-HAZARD)[[0, 1, 4]]
    triggered = 1 - np.exp(-np.outer(np.arange(1, 4), HAZARD[names]))
    expected = reference.spreads_bp(triggered * (1 - RECOVERY[names]), 0.05, 1, True, triggered)
    np.testing.assert_allclose(result.basket_spread_bp, expected, rtol=2e-4)


@pytest.mark.parametrize(
    "model",
    [
        dc.Gaussian(correlation=0.3),
        dc.Gaussian(correlation=0.95),
        dc.Gaussian(loadings=[0.9, -0.5, 0.2, 0.6, 0.7]),
        dc.Student(correlation=0.3, dof=4),
        dc.DoubleT(correlation=0.3, dof_market=4, dof_name=6),
        dc.Jacobi(kappa=0.7, theta=0.4),
    ],
    ids=lambda model: model.kind,
)
def test_unequal_recoveries_by_both_methods(model):
    sampled, exact = priced(model, dc.MonteCarlo(paths=1_000_000, seed=4)), priced(model, dc.Analytic())
    for name in ("basket_spread_bp", "trigger_probability"):
        reference.assert_within_errors(sampled, name, exact[name])


def test_products_with_different_dates_share_one_simulation():
    tranches, model = dc.Tranches(points=[0, 0.1, 0.4], maturity=1.6), dc.Gaussian(correlation=0.3)
    sampled, exact = (
        dc.price(POOL, model, BASKET, tranches, market=MARKET, method=method).compute()
        for method in (dc.MonteCarlo(paths=300_000), dc.Analytic())
    )
    for name in ("basket_spread_bp", "spread_bp", "expected_loss"):
        reference.assert_within_errors(sampled, name, exact[name])


def test_a_rank_beyond_the_pool_is_refused():
    with pytest.raises(dc.InputError, match=r"basket.ranks is \[6\].*1 to the 5 names"):
        priced(dc.Gaussian(correlation=0), dc.Analytic(), basket=dc.Basket(ranks=6, maturity=1))
