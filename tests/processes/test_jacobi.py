import numpy as np
import pytest
from scipy import integrate, linalg, stats

from distcorr import InputError
from distcorr.processes import Jacobi

CASES = [
    Jacobi(kappa=2.0, theta=0.3, sigma=0.6, initial=0.9),
    Jacobi(kappa=0.2, theta=0.4, sigma=1.5, initial=0.0),  # Both shapes are below 1.
    Jacobi(kappa=1.0, theta=-0.2, initial=0.7, lower=-1),
]


def moments(process, time, most=4):
    """E rho^k for k up to `most`: the generator maps polynomials to polynomials."""
    generator, low = np.zeros((most + 1, most + 1)), process.lower
    for k in range(1, most + 1):
        noise = process.sigma**2 * k * (k - 1) / 2
        generator[k, k] = -k * process.kappa - noise
        generator[k, k - 1] = k * process.kappa * process.theta + noise * (1 + low)
        generator[k, k - 2] -= noise * low
    return linalg.expm(generator * time) @ process.initial ** np.arange(most + 1)


@pytest.mark.parametrize("process", CASES)
def test_sampler_and_formulas_have_the_generators_moments(process, has_mean):
    times = [0.02, 0.5]
    value = process.sample(times, 40_000).value.values
    assert process.lower <= value.min() <= value.max() <= 1
    for column, time in zip(value.T, times, strict=True):
        expected = moments(process, time)
        assert process.mean(time) == pytest.approx(expected[1], rel=1e-10)
        assert process.variance(time) == pytest.approx(expected[2] - expected[1] ** 2, rel=1e-8)
        has_mean(column[:, None] ** np.arange(1, 5), expected[1:])
        has_mean((column - expected[1]) ** 2, process.variance(time), resolves=0.1)


@pytest.mark.parametrize("process", [CASES[0], CASES[2]])
def test_paths_settle_at_the_stationary_density(process):
    found = [integrate.quad(lambda x, k=k: x**k * process.stationary_density(x), process.lower, 1)[0] for k in range(5)]
    np.testing.assert_allclose(found, moments(process, 100), rtol=1e-6)
    law = stats.beta(*process.stationary_shapes(), process.lower, 1 - process.lower)
    for time in (7 / process.kappa, 100):
        assert stats.kstest(process.sample(time, 5000).value.values[:, 0], law.cdf).pvalue > 1e-3


@pytest.mark.parametrize("sigma", [0, 1e-7, 1e-12])
def test_without_noise_a_path_is_the_mean(sigma):
    calm = CASES[0].replace(sigma=sigma)
    np.testing.assert_allclose(calm.sample([0.5, 60], 2).value[1], [0.3 + 0.6 / np.e, 0.3], rtol=1e-6)


def test_refusals():
    with pytest.raises(InputError, match=r"process.theta is -0.2.*process.lower = -1"):
        CASES[2].replace(lower=0)
    with pytest.raises(InputError, match=r"process.initial is 1.2"):
        CASES[0].replace(initial=1.2)
