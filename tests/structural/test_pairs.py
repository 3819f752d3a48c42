import mpmath
import numpy as np
import pytest
from scipy.special import ive, ndtr

from distcorr.kernels.wedge import joint_defaults
from distcorr.market.market import Market
from distcorr.models.constant import Constant
from distcorr.products.defaults import Defaults


def single(z, mu):
    return ndtr(-z - mu) + np.exp(-2 * z * mu) * ndtr(mu - z)


def both(*row, first_passage=True):
    return joint_defaults(np.array([row], dtype=float), first_passage).item()


def by_series(z1, z2, mu1, mu2, rho):
    """Zhou's density, integrated over the wedge."""
    sine, wedge = np.sqrt(1 - rho**2), np.arccos(-rho)
    start, drift = np.array([(z1 - rho * z2) / sine, z2]), np.array([(mu1 - rho * mu2) / sine, mu2])
    radius, angle = np.hypot(*start), np.arctan2(start[1], start[0])
    nodes, weights = np.polynomial.legendre.leggauss(160)
    nodes, reach, orders = (nodes + 1) / 2, np.hypot(*drift) + radius + 9, np.arange(1, 130) * np.pi / wedge
    r, theta = reach * nodes[:, None] ** 2, wedge * nodes
    series = (ive(orders, r * radius) * np.sin(orders * angle)) @ np.sin(np.outer(orders, theta))
    along = drift[0] * np.cos(theta) + drift[1] * np.sin(theta)
    density = r * np.exp(r * along - drift @ start - drift @ drift / 2 - (r - radius) ** 2 / 2) * series
    return reach * (weights * nodes) @ density @ weights - 1 + single(z1, mu1) + single(z2, mu2)


@pytest.mark.parametrize("rho", [-0.97, -0.8, -0.5, -0.2, 0.0, 0.3, 0.5, 0.9, 0.98])
@pytest.mark.parametrize(
    "firms", [(1.0, 1.0, 0.0, 0.0), (0.3, 1.2, -0.4, -0.7), (0.9, 0.6, 0.5, 0.2), (0.05, 0.02, -0.6, 0.3)]
)
def test_joint_default_is_zhous_series(firms, rho):
    assert both(*firms, rho) == pytest.approx(by_series(*firms, rho), abs=3e-8)


@pytest.mark.parametrize("rho", [-0.6, 0.4, 0.95])
def test_far_from_default_it_is_the_series_in_many_digits(rho):
    z1, z2 = 8, 7
    with mpmath.workdps(70):
        across, wedge = (z1 - mpmath.mpf(rho) * z2) / mpmath.sqrt(1 - mpmath.mpf(rho) ** 2), mpmath.acos(-rho)
        radius, angle = mpmath.hypot(across, z2), mpmath.atan2(z2, across)
        x = radius**2 / 4
        terms = (
            mpmath.sin(n * mpmath.pi * angle / wedge)
            / n
            * sum(mpmath.besseli((n * mpmath.pi / wedge + side) / 2, x) for side in (-1, 1))
            for n in range(1, 200, 2)
        )
        neither = 2 * radius / mpmath.sqrt(2 * mpmath.pi) * mpmath.exp(-x) * sum(terms)
        expected = float(neither - 1 + 2 * mpmath.ncdf(-z1) + 2 * mpmath.ncdf(-z2))
    assert both(z1, z2, 0, 0, rho) == pytest.approx(expected, rel=1e-7, abs=0)


@pytest.mark.parametrize("z", [1e-5, 3.0, 25.0])
def test_independent_firms_multiply(z):
    assert both(z, 0.9 * z, -0.3, 0.5, 0) == pytest.approx(single(z, -0.3) * single(0.9 * z, 0.5), rel=1e-10, abs=0)


def test_a_correlation_of_one_or_minus_one_is_a_single_brownian_motion():
    assert both(1.0, 1.5, -0.2, -0.2, 1.0) == pytest.approx(single(1.5, -0.2), rel=1e-7)
    odd = np.arange(1, 50, 2)
    stays_between = np.sum(4 / (np.pi * odd) * np.sin(odd * np.pi * 0.4) * np.exp(-((odd * np.pi / 2) ** 2) / 2))
    assert both(0.8, 1.2, 0, 0, -1.0) == pytest.approx(stays_between - 1 + single(0.8, 0) + single(1.2, 0), rel=1e-8)


@pytest.mark.parametrize(
    ("h", "k", "rho"), [(-1, 0.5, 0.3), (2, 1, -0.9), (-8, -7, 0.4), (-5, -5, -0.5), (-3, -3, 0.999)]
)
def test_at_maturity_it_is_the_bivariate_normal(h, k, rho):
    def density(depth):
        return mpmath.npdf(h - depth) * mpmath.ncdf((k - rho * (h - depth)) / mpmath.sqrt(1 - rho**2))

    with mpmath.workdps(40):
        expected = float(mpmath.quad(density, [0, 0.1, 0.5, 1, 2, 4, 14]))
    assert both(-h - 0.2, -k, 0.2, 0, rho, first_passage=False) == pytest.approx(expected, rel=1e-10, abs=0)


def test_default_correlations_follow_from_the_series(exact):
    firms = {"names": 2, "asset": np.exp(0.6), "barrier": 1.0, "barrier_growth": -0.02}
    product = Defaults(times=[1, 2, 3, 5, 10], pairs=True)
    results = exact(Constant(volatility=0.2, correlation=0.4), product, Market(rate=0.0), **firms)
    for time, found in zip(product.times, results["default_correlation"][:, 0, 1], strict=True):
        z = 3 / np.sqrt(time)
        p = single(z, 0)
        assert found == pytest.approx((by_series(z, z, 0, 0, 0.4) - p * p) / (p * (1 - p)), abs=1e-6)


@pytest.mark.parametrize("rule", ["first_passage", "maturity"])
@pytest.mark.parametrize("rho", [-0.24, 0.0, 0.6, 1.0])
def test_pairs_stay_in_bounds_from_a_day_to_thirty_years(exact, rule, rho):
    model = Constant(volatility=[0.3, 0.02, 0.5, 1.0, 0.0], correlation=rho, default=rule)
    firms = {"names": 5, "asset": 1, "barrier": [0, 0.5, 0.2, 0.9999, 0.9], "barrier_growth": [0, 0.07, 0, 0.02, 0.06]}
    results = exact(model, Defaults(times=[1 / 365, 1, 30], pairs=True), **firms)
    alone, joint, correlation = (
        results[key] for key in ("default_probability", "joint_default", "default_correlation")
    )
    assert (joint >= 0).all()
    assert (joint <= alone[:, :, None]).all()
    np.testing.assert_array_equal(joint, joint.transpose(0, 2, 1))
    off_diagonal = correlation[:, ~np.eye(5, dtype=bool)]
    assert (off_diagonal * np.sign(rho) >= -1e-6).all() if rho else (abs(off_diagonal) < 1e-6).all()
