"""The large-pool limit, and the findings of van Emmerich (2007)."""

import numpy as np
import pytest
from scipy import integrate, special, stats

import distcorr as dc
from tests.pricing import reference

MARKET = dc.Market(rate=0.0)
POINTS = [0, 0.03, 0.07, 0.1, 0.3, 1]
ONE_DATE = dc.Tranches(points=POINTS, maturity=1, frequency=1)
PAPER = dc.Jacobi(kappa=4.5, theta=0.3, acts_on="loading")


def limit(model, product, pd=0.1, pool=None):
    pool = pool or dc.Portfolio(names=1, pd=pd, recovery=0)
    return dc.price(pool, model, product, market=MARKET, method=dc.LargePool()).compute()


def vasicek(loss, pd, correlation):
    """The distribution function and the density."""
    score = (np.sqrt(1 - correlation) * special.ndtri(loss) - special.ndtri(pd)) / np.sqrt(correlation)
    slope = np.sqrt((1 - correlation) / correlation) / stats.norm.pdf(special.ndtri(loss))
    return np.array([special.ndtr(score), stats.norm.pdf(score) * slope])


@pytest.mark.parametrize("correlation", [0.02, 0.3, 0.95])
def test_the_gaussian_law_is_vasiceks(correlation):
    losses = np.array([0.001, 0.05, 0.1, 0.3, 0.9])
    result = limit(dc.Gaussian(correlation=correlation), dc.Density(horizon=1, losses=losses))
    np.testing.assert_allclose([result.loss_cdf, result.loss_density], vasicek(losses, 0.1, correlation), 1e-8, 1e-12)


@pytest.mark.parametrize(("kappa", "theta", "power"), [(4.5, 0.3, 2), (1.6, 0.1, 1), (0.6, 0.7, 1)])
def test_the_jacobi_law_is_its_beta_mixture(kappa, theta, power):
    losses, law = np.array([0.01, 0.08, 0.12, 0.5]), stats.beta(2 * kappa * theta, 2 * kappa * (1 - theta))
    model = dc.Jacobi(kappa=kappa, theta=theta, acts_on="loading" if power == 2 else "correlation")
    result = limit(model, dc.Density(horizon=1, losses=losses))

    def given(level):
        return vasicek(losses, 0.1, np.clip(law.ppf(level) ** power, 1e-30, 1 - 1e-16))

    expected = integrate.quad_vec(given, 0, 1, epsrel=1e-8)[0]
    np.testing.assert_allclose([result.loss_cdf, result.loss_density], expected, rtol=1e-5)


@pytest.mark.parametrize("correlation", [0, 0.3, 0.999, 1])
def test_unequal_names_against_a_fine_grid(correlation):
    pd, recovery, notional = np.array([0.01, 0.2, 0.05, 0]), np.array([0.4, 0.1, 0.7, 0.3]), np.array([3, 1, 2, 1])
    factor, weight = reference.normal_grid(1_000_001)
    given = reference.conditional(pd, np.full(4, min(correlation, 1 - 1e-12) ** 0.5), factor)
    expected = weight @ reference.tranche_share(given @ (notional * (1 - recovery)) / 7, POINTS)
    pool = dc.Portfolio(names=4, pd=pd, recovery=recovery, notional=notional)
    result = limit(dc.Gaussian(correlation=correlation), ONE_DATE, pool=pool)
    np.testing.assert_allclose(result.expected_loss[0], expected, rtol=5e-5 if correlation == 1 else 1e-7, atol=1e-12)


@pytest.mark.parametrize("model", [dc.Gaussian(correlation=0.2), PAPER, dc.Jacobi(kappa=1, theta=0.2)])
def test_a_large_finite_pool_tends_to_the_limit(model):
    target = limit(model, ONE_DATE).expected_loss
    gaps = [
        abs(dc.price(pool, model, ONE_DATE, market=MARKET, method=dc.Analytic()).expected_loss - target).values.max()
        for pool in (dc.Portfolio(names=names, pd=0.1, recovery=0) for names in (40, 400, 4000))
    ]
    assert gaps[0] > 2.5 * gaps[1] > 2.5**2 * gaps[2]  # Near correlation 0 the gap falls only as 1 / sqrt(names).
    assert gaps[2] < 0.006


def test_random_correlation_fattens_both_tails():
    losses = dc.Density(horizon=1, losses=[0.005, 0.4, 0.6])
    random = limit(PAPER.replace(kappa=5), losses)
    assert random.mean_correlation == pytest.approx(stats.beta(3, 7).moment(2))
    for constant in (0.3**2, random.mean_correlation.item()):
        fixed = limit(dc.Gaussian(correlation=constant), losses)
        assert (random.loss_density > fixed.loss_density).all()


def smile(pd, kappa):
    points = np.concatenate([[0], pd * np.linspace(0.2, 2, 19)])
    terms = dc.Tranches(points=points, maturity=1, frequency=1, implied=True)
    return limit(PAPER.replace(kappa=kappa), terms, pd).base_correlation.swap_dims(tranche="detachment")


def test_the_smile_is_lowest_at_the_default_probability_and_sharper_for_rare_defaults():
    curvatures = []
    for pd in (0.05, 0.075, 0.1, 0.125, 0.15, 0.175):
        curve = smile(pd, kappa=20)
        assert curve.idxmin() == pytest.approx(pd, rel=0.11)
        curvatures.append(curve.differentiate("detachment").differentiate("detachment").sel(detachment=curve.idxmin()))
    assert (np.diff(curvatures) < 0).all()


def test_the_smile_flattens_as_kappa_grows():
    depths = [np.ptp(smile(0.1, kappa).values) for kappa in (2, 4.5, 20, 200)]
    assert (np.diff(depths) < 0).all()
    np.testing.assert_allclose(smile(0.1, 1e6), 0.09, atol=1e-5)


@pytest.mark.parametrize(("kappa", "theta", "holds"), [(4.5, 0.3, 1), (1.6, 0.1, 0), (1.6, 0.9, 0), (1, 0.5, 1)])
def test_the_boundary_condition_is_reported(kappa, theta, holds):
    assert limit(dc.Jacobi(kappa=kappa, theta=theta), ONE_DATE).boundary_condition == holds
