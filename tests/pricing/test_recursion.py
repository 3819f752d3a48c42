import itertools

import numpy as np
import pytest
from scipy import integrate, optimize, special, stats

import distcorr as dc
from tests.pricing import reference

POINTS = [0, 0.03, 0.07, 0.1, 0.15, 0.3, 1]
MARKET = dc.Market(rate=0.04)
ONE_DATE = dc.Tranches(points=POINTS, maturity=1, frequency=1)


def analytic(pool, model, product=ONE_DATE, **keys):
    return dc.price(pool, model, product, market=MARKET, method=dc.Analytic(), **keys).compute()


def assert_losses(result, expected, rtol=2e-5):
    np.testing.assert_allclose(result.expected_loss[-1], expected, rtol=rtol, atol=1e-10)


@pytest.mark.parametrize("correlation", [0, 0.01, 0.1, 0.3, 0.6, 0.9, 0.99, 0.999])
def test_unequal_probabilities_at_any_correlation(correlation):
    pd = np.exp(np.random.default_rng(1).normal(-3.5, 1, 125))
    factor, weight = reference.normal_grid(4001)
    law = reference.convolved(reference.conditional(pd, np.full(125, correlation**0.5), factor), weight, [1] * 125)
    expected = law @ reference.tranche_share(np.arange(126) * 0.6 / 125, POINTS)
    assert_losses(analytic(dc.Portfolio(names=125, pd=pd), dc.Gaussian(correlation=correlation)), expected)


@pytest.mark.parametrize(("names", "pd"), [(1, 0.2), (2, 1e-4), (125, 1e-5), (125, 0.6), (2000, 0.03)])
@pytest.mark.parametrize("correlation", [0.05, 0.5, 0.99])
def test_equal_pools_are_binomial_mixtures(names, pd, correlation):
    factor, weight = reference.normal_grid(8001 if correlation > 0.5 else 1501)
    given = reference.conditional(pd, np.array(correlation**0.5), factor)
    expected = reference.equal_pool_loss(given, weight, names, 0.4, POINTS)
    assert_losses(analytic(dc.Portfolio(names=names, pd=pd), dc.Gaussian(correlation=correlation)), expected)


@pytest.mark.parametrize("correlation", [1, 1 - 1e-13])
def test_at_correlation_one_names_default_in_order_of_probability(correlation):
    pd = np.sort(np.random.default_rng(2).uniform(0, 0.2, 40))[::-1]
    expected = -np.diff(pd, append=0) @ reference.tranche_share(np.arange(1, 41) * 0.6 / 40, POINTS)
    assert_losses(analytic(dc.Portfolio(names=40, pd=pd), dc.Gaussian(correlation=correlation)), expected, 1e-7)


def test_signed_loadings_and_unequal_losses():
    random = np.random.default_rng(3)
    pd, loading, units = random.uniform(0, 0.1, 30), random.uniform(-0.6, 0.95, 30), random.integers(1, 9, 30)
    pd[0], loading[1] = 0, 0
    factor, weight = reference.normal_grid(801)
    law = reference.convolved(reference.conditional(pd, loading, factor), weight, units)
    expected = law @ reference.tranche_share(np.arange(law.size) * 0.5 / units.sum(), POINTS)
    pool = dc.Portfolio(names=30, pd=pd, notional=units * 1e6, recovery=0.5)
    assert_losses(analytic(pool, dc.Gaussian(loadings=loading)), expected)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("correlation", [0, 0.3, 0.95])
def test_losses_without_a_common_unit_against_every_outcome(seed, correlation):
    random = np.random.default_rng(seed)
    pd, notional, recovery = random.uniform(0.01, 0.2, 11), random.lognormal(0, 1, 11), random.uniform(0.1, 0.7, 11)
    outcomes = np.array(list(itertools.product([0, 1], repeat=11)))
    factor, weight = reference.normal_grid(301)
    given = reference.conditional(pd, np.full(11, correlation**0.5), factor)[:, None]
    chance = weight @ np.where(outcomes, given, 1 - given).prod(axis=-1)
    expected = chance @ reference.tranche_share(outcomes @ (notional * (1 - recovery)) / notional.sum(), POINTS)
    pool = dc.Portfolio(names=11, pd=pd, notional=notional, recovery=recovery)
    assert_losses(analytic(pool, dc.Gaussian(correlation=correlation)), expected, 1e-4)


@pytest.mark.parametrize(("correlation", "mean_pd"), [(0, 0.05), (0.3, 0.05), (0.3, 0.002), (0.8, 0.05)])
def test_split_losses_of_an_index_against_its_fine_exact_lattice(correlation, mean_pd):
    random = np.random.default_rng(5)
    pd, units = random.uniform(0, 2 * mean_pd, 125), random.integers(60, 200, 125)
    factor, weight = reference.normal_grid(3 if correlation == 0 else 161)
    law = reference.convolved(reference.conditional(pd, np.full(125, correlation**0.5), factor), weight, units)
    expected = law @ reference.tranche_share(np.arange(law.size) * 0.6 / units.sum(), POINTS)
    result = analytic(dc.Portfolio(names=125, pd=pd, notional=units), dc.Gaussian(correlation=correlation))
    np.testing.assert_allclose(result.expected_loss[-1], expected, rtol=2e-4, atol=1e-8)


@pytest.mark.parametrize(
    ("dof", "correlation", "pd"), [(4, 0.25, 0.03), (1, 0.5, 0.01), (3, 0, 0.002), (200, 0.9, 0.1)]
)
def test_student_against_a_double_integral(dof, correlation, pd):
    factor, weight = reference.normal_grid(241 if correlation else 3)
    scores, outer = reference.normal_grid(641)
    scale = np.sqrt(stats.chi2.isf(special.ndtr(scores), dof) / dof)
    given = special.ndtr((stats.t.ppf(pd, dof) * scale[:, None] - correlation**0.5 * factor) / (1 - correlation) ** 0.5)
    expected = reference.equal_pool_loss(given, np.outer(outer, weight), 30, 0.4, POINTS)
    assert_losses(analytic(dc.Portfolio(names=30, pd=pd), dc.Student(correlation=correlation, dof=dof)), expected)


@pytest.mark.parametrize(
    ("correlation", "dof_market", "dof_name", "pd"),
    [(0.3, 5, 5, 0.05), (0.1, 2.2, 30, 0.001), (0.8, 50, 2.5, 0.02), (0.5, 3, 4, 0.7)],
)
def test_double_t_against_adaptive_quadrature(correlation, dof_market, dof_name, pd):
    loading = np.sqrt(correlation * (dof_market - 2) / dof_market)
    residual = np.sqrt((1 - correlation) * (dof_name - 2) / dof_name)
    grid = np.linspace(-15, 15, 12_001)
    factor, weight = np.sinh(grid), stats.t.pdf(np.sinh(grid), dof_market) * np.cosh(grid) * (grid[1] - grid[0])

    def given(threshold):
        return special.stdtr(dof_name, (threshold - loading * factor) / residual)

    threshold = optimize.brentq(lambda x: weight @ given(x) - pd, -50, 50, xtol=1e-12)
    expected = reference.equal_pool_loss(given(threshold), weight, 50, 0.4, POINTS)
    model = dc.DoubleT(correlation=correlation, dof_market=dof_market, dof_name=dof_name)
    assert_losses(analytic(dc.Portfolio(names=50, pd=pd), model), expected)


@pytest.mark.parametrize(("kappa", "theta"), [(1.6, 0.1), (0.1, 0.3), (4.5, 0.3), (0.8, 0.9), (300, 0.02)])
@pytest.mark.parametrize("acts_on", ["correlation", "loading"])
def test_jacobi_is_a_beta_mixture_of_gaussians(kappa, theta, acts_on):
    pool = dc.Portfolio(names=125, pd=0.03)
    levels, weights = np.polynomial.legendre.leggauss(300)
    draws = stats.beta.ppf((levels + 1) / 2, 2 * kappa * theta, 2 * kappa * (1 - theta))
    draws, rows = np.unique(draws ** (2 if acts_on == "loading" else 1), return_inverse=True)
    flat = analytic(pool, dc.Gaussian(), scenarios={"model.correlation": draws})
    expected = weights / 2 @ flat.expected_loss.values[rows, -1]
    result = analytic(pool, dc.Jacobi(kappa=kappa, theta=theta, acts_on=acts_on))
    np.testing.assert_allclose(result.expected_loss[-1], expected, rtol=1e-4, atol=1e-7)


def test_legs_with_upfronts_and_amortisation():
    times, points = np.arange(1, 7) / 2, [0, 0.1, 0.7, 1]
    factor, weight = reference.normal_grid(801)
    loss, recovered = np.zeros((2, 6, 3))
    for at, time in enumerate(times):
        given = reference.conditional(1 - np.exp(-0.1 * time), np.array(0.4**0.5), factor)
        loss[at] = reference.equal_pool_loss(given, weight, 20, 0.4, points)
        recovered[at] = reference.equal_pool_loss(given, weight, 20, 0.6, [0, 0.3, 0.9, 1])[::-1]
    terms = dc.Tranches(points=points, maturity=3, frequency=2, amortize=True, running_bp=[500, 100, 0])
    result = analytic(dc.Portfolio(names=20, hazard=0.1), dc.Gaussian(correlation=0.4), terms)
    spreads = reference.spreads_bp(loss, 0.04, 2, written_down=loss + recovered)
    np.testing.assert_allclose(result.spread_bp, spreads, rtol=1e-6, atol=1e-6)
    np.testing.assert_allclose(result.upfront, (spreads - [500, 100, 0]) / 1e4 * result.annuity, rtol=1e-6, atol=1e-10)


def test_the_amortised_whole_pool_is_the_index():
    terms = dc.Tranches(points=[0, 1], maturity=5, amortize=True)
    for model in (dc.Gaussian(correlation=0.7), dc.Jacobi(kappa=1, theta=0.2)):
        assert analytic(dc.Portfolio(names=10, spread_bp=120), model, terms).spread_bp == pytest.approx(120, rel=1e-7)


def test_pairs_are_bivariate_normal():
    pool, loading = dc.Portfolio(names=2, pd=[0.02, 0.1]), np.array([0.8, -0.3])
    result = analytic(pool, dc.Gaussian(loadings=loading), dc.Defaults(times=[1], pairs=True))

    def both(factor):
        return reference.conditional(np.array([0.02, 0.1]), loading, factor).prod() * stats.norm.pdf(factor)

    assert result.joint_default[0, 0, 1] == pytest.approx(integrate.quad(both, -9, 9, epsabs=1e-13)[0], rel=1e-6)


def test_published_prices():
    """Hull and White (2004), Gaussian and double t; and the worked example of Hull's textbook."""
    pool, terms = dc.Portfolio(names=100, hazard=0.01), dc.Tranches(points=[0, 0.03, 0.06, 0.1, 1], maturity=5)
    for model, printed in [
        (dc.Gaussian(correlation=0.1), [2279, 450, 89, 1]),
        (dc.Gaussian(correlation=0.3), [1487, 472, 203, 7]),
        (dc.DoubleT(correlation=0.3, dof_market=5, dof_name=5), [1713, 359, 136, 9]),
    ]:
        result = dc.price(pool, model, terms, market=dc.Market(rate=0.05), method=dc.Analytic())
        np.testing.assert_allclose(result.spread_bp, printed, rtol=0.025, atol=0.5)
    result = dc.price(
        dc.Portfolio(names=125, spread_bp=50),
        dc.Gaussian(correlation=0.15),
        dc.Tranches(points=[0.03, 0.06], maturity=5),
        market=dc.Market(rate=0.035),
        method=dc.Analytic(),
    ).compute()
    assert result.protection_leg.item() == pytest.approx(0.1496, abs=1e-4)
    assert result.spread_bp.item() == pytest.approx(348, abs=0.6)
