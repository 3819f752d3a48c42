import numpy as np
import pytest
from scipy import integrate, stats

from distcorr import InputError
from distcorr.processes import CIR

# Two fits far outside the Feller condition, one inside it, one without reversion and one that dies out.
MANY = CIR(
    kappa=[3.1049, 8.5065, 1.0, 0.0, 2.0],
    theta=[0.0141, 0.1607, 0.1, 0.1, 0.0],
    sigma=[6.6152, 5.6188, 0.1, 0.5, 0.7],
    initial=[0.0291, 0.076, 0.05, 0.1, 0.2],
)
ONE = CIR(kappa=1.5, theta=0.06, sigma=0.4, initial=0.1)
TIMES = [0.1, 1.0]


@pytest.fixture(scope="module")
def paths():
    return MANY.sample(TIMES, 200_000, seed=1)


def test_values_have_the_moments_and_transform(paths, has_mean):
    value = paths.value.values
    has_mean(value, MANY.mean(TIMES))
    has_mean((value - MANY.mean(TIMES)) ** 2, MANY.variance(TIMES), resolves=0.2)
    for u in (0.5, 10, 1000):
        has_mean(np.exp(-u * value), MANY.laplace(u, TIMES))


def test_integrals_have_the_moments_and_transform(paths, has_mean):
    integral = paths.integral.values
    has_mean(integral, MANY.integral_mean(TIMES))
    has_mean((integral - MANY.integral_mean(TIMES)) ** 2, MANY.integral_variance(TIMES), resolves=0.2)
    for u in (1, 10):
        has_mean(np.exp(-u * integral), MANY.integral_laplace(u, TIMES))


def test_value_and_integral_move_together_as_the_joint_transform_says(has_mean):
    end = ONE.sample(2.0, 200_000).isel(time=0)
    expected = ONE.joint_transform(2.0, on_covariance=-20, on_covariance_integral=-10)
    has_mean(np.exp(-20 * end.value - 10 * end.integral), expected)
    assert expected > 1.1 * ONE.laplace(20, 2.0) * ONE.integral_laplace(10, 2.0)


def test_many_short_steps_end_in_the_noncentral_chi_square_law():
    value = ONE.sample(np.arange(1, 51) / 50, 40_000).value.values[:, -1]
    scale = 0.4**2 * -np.expm1(-1.5) / (4 * 1.5)
    law = stats.ncx2(4 * 1.5 * 0.06 / 0.4**2, 0.1 * np.exp(-1.5) / scale, scale=scale)
    assert stats.kstest(value, law.cdf).pvalue > 1e-3


def test_density_gives_the_transform_and_the_moments():
    def expected(function):
        return integrate.quad(lambda value: function(value) * ONE.density(value, 0.7), 0, 3, points=[0.05])[0]

    assert expected(lambda value: 1) == pytest.approx(1, rel=1e-7)
    assert expected(lambda value: np.exp(-9 * value)) == pytest.approx(ONE.laplace(9, 0.7), rel=1e-7)
    assert expected(lambda value: (value - ONE.mean(0.7)) ** 2) == pytest.approx(ONE.variance(0.7), rel=1e-6)


def test_integral_transform_is_quantlibs_bond_price():
    ql = pytest.importorskip("QuantLib")
    bond = ql.CoxIngersollRoss(0.1, 0.06, 1.5, 0.4).discountBond(0.0, 4.0, 0.1)
    assert ONE.integral_laplace(1, 4.0) == pytest.approx(bond, rel=1e-12)
    assert ONE.joint_transform(4.0, on_covariance_integral=-1) == pytest.approx(bond, rel=1e-9)


@pytest.mark.parametrize("sigma", [0.0, 1e-9])
def test_without_noise_a_path_is_the_mean(sigma):
    calm = CIR(kappa=[2.0, 0.01, 0.0], theta=0.05, sigma=sigma, initial=0.2)
    times = np.array([0.01, 1.0, 7.0])
    paths = calm.sample(times, 3)
    np.testing.assert_allclose(paths.value[2], 0.05 + 0.15 * np.exp(-np.outer(times, calm.kappa)), rtol=1e-6)
    np.testing.assert_allclose(paths.integral[2], calm.integral_mean(times), rtol=1e-6)
    np.testing.assert_allclose(calm.laplace(3, times), np.exp(-3 * calm.mean(times)), rtol=1e-12)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: ONE.replace(sigma=-1), "process.sigma holds -1"),
        (lambda: ONE.replace(kappa=[1, 2], theta=[1, 2, 3]), "process.kappa has the shape"),
        (lambda: ONE.laplace(-1, 1), "u holds -1"),
        (lambda: ONE.sample([1, 0.5], 10), "ascends"),
        (lambda: ONE.sample(1, 0), "paths is 0"),
        (lambda: ONE.replace(theta=0).density(0.1, 1), "density only where"),
        (lambda: ONE.replace(kappa=1e9).sample(1, 1), "process.kappa makes the process so fast"),
    ],
)
def test_refusals(call, words):
    with pytest.raises(InputError, match=words):
        call()
