import numpy as np
import pytest
from scipy import integrate, stats

from distcorr import InputError
from distcorr.processes import CIR, WAR, Wishart

M = np.array([[-1.5, 0.4, 0.0], [0.1, -0.8, -0.3], [0.5, 0.0, -1.0]])
Q = np.array([[0.32, 0.06, 0.1], [-0.03, 0.25, 0.0], [0.0, -0.15, 0.2]])
START = np.array([[0.09, 0.03, -0.01], [0.03, 0.06, 0.0], [-0.01, 0.0, 0.04]])
U = np.array([[6.0, 2.0, -3.0], [2.0, 4.0, 1.0], [-3.0, 1.0, 9.0]])
THREE = Wishart(beta=2.6, m=M, q=Q, initial=START)
TIMES = [0.2, 1.0]


def trace(weight, matrices):
    return np.einsum("ij,...ij->...", weight, matrices)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"beta": 2},
        {"beta": 9.5},
        {"initial": np.outer([0.3, 0.1, -0.2], [0.3, 0.1, -0.2])},
        {"initial": np.zeros((3, 3)), "q": Q * [[1], [0], [0]]},
    ],
    ids=["fractional", "least beta", "large beta", "singular start", "singular noise"],
)
def test_sampler_has_the_moments_and_transforms(changes, has_mean):
    process = THREE.replace(**changes)
    paths = process.sample(TIMES, 60_000, seed=2)
    value, integral = paths.value.values, paths.integral.values
    has_mean(value, process.mean(TIMES))
    deviation = (value - process.mean(TIMES))[:, -1]
    has_mean(np.einsum("pij,pkl->pijkl", deviation, deviation), process.covariance(1.0))
    has_mean(np.exp(-trace(U, value)), process.laplace(U, TIMES))
    has_mean(integral, process.integral_mean(TIMES))
    has_mean(np.exp(-trace(U, integral)), process.integral_laplace(U, TIMES))
    assert np.linalg.eigvalsh(value[:2000]).min() > -1e-14


def test_mean_solves_the_drift_equation_even_where_it_is_stiff():
    stiff = THREE.replace(m=M * [[300], [1], [1]])

    def drift(_time, state):
        change = stiff.m @ state.reshape(3, 3)
        return (2.6 * Q.T @ Q + change + change.T).ravel()

    solved = integrate.solve_ivp(drift, (0, 3), START.ravel(), method="LSODA", rtol=1e-11, atol=1e-14).y[:, -1]
    np.testing.assert_allclose(stiff.mean(3.0).ravel(), solved, rtol=1e-7, atol=1e-12)


def test_the_least_beta_keeps_the_rank_down():
    value = THREE.replace(beta=2, initial=np.diag([0.1, 0.2, 0])).sample(TIMES, 500).value.values
    eigenvalues = np.linalg.eigvalsh(value)
    assert abs(eigenvalues[..., 0]).max() < 1e-14 < eigenvalues[..., 1].min()


@pytest.mark.parametrize("beta", [0.004, 0.7, 3.0])
def test_one_dimension_is_cir(beta, has_mean):
    wishart = Wishart(beta=beta, m=-1.2, q=0.9, initial=0.07)
    cir = CIR(kappa=2.4, theta=beta * 0.81 / 2.4, sigma=1.8, initial=0.07)
    np.testing.assert_allclose(wishart.variance(TIMES).ravel(), cir.variance(TIMES), rtol=1e-12)
    np.testing.assert_allclose(wishart.laplace(5, TIMES), cir.laplace(5, TIMES), rtol=1e-12)
    np.testing.assert_allclose(wishart.integral_laplace(5, TIMES), cir.integral_laplace(5, TIMES), rtol=1e-9)
    paths = wishart.sample(TIMES, 50_000).squeeze()
    has_mean(np.exp(-30 * paths.value), cir.laplace(30, TIMES))
    has_mean(np.exp(-5 * paths.integral), cir.integral_laplace(5, TIMES))


def test_correlation_is_that_of_the_value():
    paths = THREE.sample([0, 1], 50)
    value = paths.value.values
    np.testing.assert_array_equal(value[7, 0], START)
    expected = value[..., 0, 2] / np.sqrt(value[..., 0, 0] * value[..., 2, 2])
    np.testing.assert_allclose(paths.correlation.sel(factor=1, other_factor=3), expected, rtol=1e-12)


def test_joint_transform_contains_the_plain_one_and_the_martingale():
    assert THREE.joint_transform(1.3, on_covariance=-U) == pytest.approx(THREE.laplace(U, 1.3), rel=1e-9)
    forward = THREE.joint_transform(2, log_asset=np.log([5, 6, 7]), on_log_asset=[0, 1, 0], drift=0.03)
    assert forward == pytest.approx(6 * np.exp(0.06), rel=1e-10)


def test_joint_transform_of_a_fixed_covariance_is_gaussian():
    fixed = Wishart(beta=0, m=0, q=0, initial=0.09)
    a, b, years, growth = 0.7j, 0.4, 3.0, 0.02 + (1.5 - 0.5) * 0.09
    mean = a * (2 + growth * years) + b * (2 * years + growth * years**2 / 2)
    variance = 0.09 * (a * a * years + a * b * years**2 + b * b * years**3 / 3)
    found = fixed.joint_transform(
        years, log_asset=2, on_log_asset=a, on_log_asset_integral=b, drift=0.02, risk_premium=[[[1.5]]]
    )
    assert found == pytest.approx(np.exp(mean + variance / 2), rel=1e-9)


def test_risk_neutral_process_is_the_reweighted_one():
    # Under the weight exp(tr(G F) - the integral of its generator), the mean is the changed process's.
    price, noise = -U / 8, Q.T @ Q
    source = -(price @ M + M.T @ price + 2 * price @ noise @ price)
    weighted = THREE.joint_transform(1, on_covariance=price - U, on_covariance_integral=source)
    weighted *= np.exp(-trace(price, START) - 2.6 * trace(price, noise))
    assert weighted == pytest.approx(THREE.risk_neutral(price).laplace(U, 1), rel=1e-8)
    assert weighted > 1.05 * THREE.laplace(U, 1)


LAGS = np.array([[[0.5, 0.2], [-0.1, 0.6]], [[0.3, 0.0], [0.25, -0.4]]])
INNOVATION = np.array([[0.02, 0.008], [0.008, 0.01]])
HISTORY = np.array([START[:2, :2], 3 * START[1:, 1:]])


@pytest.mark.parametrize("lags", [1, 2])
def test_war_has_the_moments_and_transform(lags, has_mean):
    process = WAR(beta=1.4, m=LAGS[:lags], innovation=INNOVATION, initial=HISTORY[:lags], period=0.25)
    first = sum(m @ value @ m.T for m, value in zip(LAGS[:lags], HISTORY, strict=False)) + 1.4 * INNOVATION
    np.testing.assert_allclose(process.mean(0.25), first)
    times = [0.25, 0.5, 1.5]
    value = process.sample(times, 100_000).value.values
    has_mean(value, process.mean(times))
    has_mean((value - process.mean(times)) ** 2, process.variance(times))
    has_mean(np.exp(-trace(U[:2, :2], value)), process.laplace(U[:2, :2], times))


def test_war_without_memory_is_scipys_wishart():
    value = WAR(beta=3.3, m=0 * M, innovation=START, initial=START).sample(1, 20_000).value.values[:, 0]
    theirs = stats.wishart(3.3, START).rvs(20_000, random_state=1)
    for statistic in (np.linalg.det, lambda each: each[:, 0, 2], lambda each: np.linalg.eigvalsh(each)[:, 0]):
        assert stats.ks_2samp(statistic(value), statistic(theirs)).pvalue > 1e-3


def test_war_in_mean_returns(has_mean):
    premium = np.array([[[2.0, 0.5], [0.5, 0.0]], [[0.0, 0.0], [0.0, 3.0]]])
    process = WAR(
        beta=3, m=LAGS[0], innovation=INNOVATION, initial=HISTORY[0], drift=[0.01, 0.05], risk_premium=premium
    )
    paths = process.sample([1, 2], 60_000)
    before, returns = paths.value.values[:, 0], paths.returns.values[:, 1]
    surprise = returns - [0.01, 0.05] - np.einsum("aij,pij->pa", premium, before)
    whitened = np.linalg.solve(np.linalg.cholesky(before), surprise[..., None])[..., 0]
    assert stats.kstest(whitened.ravel(), "norm").pvalue > 1e-3
    has_mean(whitened[:, :, None] * whitened[:, None, :], np.eye(2))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: THREE.replace(beta=1.9), "process.beta is 1.9"),
        (lambda: THREE.replace(initial=START - 0.05 * np.eye(3)), "process.initial is not positive semidefinite"),
        (lambda: THREE.replace(initial=M), "process.initial is not symmetric"),
        (lambda: THREE.replace(q=Q[:2]), "process.q is 2 by 3"),
        (lambda: THREE.replace(m=-20 * M).sample(30, 1), "process.m makes the covariance explode"),
        (lambda: THREE.laplace(-U, 1), "u is not positive semidefinite"),
        (lambda: THREE.joint_transform(5, on_covariance_integral=100), "infinite from"),
        (lambda: THREE.joint_transform(1, on_log_asset=[1, 2]), "on_log_asset has the shape"),
        (lambda: WAR(beta=0.5, m=LAGS, innovation=INNOVATION, initial=HISTORY), "process.beta is 0.5"),
        (lambda: WAR(beta=2, m=LAGS[0], innovation=INNOVATION, initial=HISTORY), "process.initial has 2 matrices"),
        (lambda: WAR(beta=2, m=LAGS, innovation=INNOVATION, initial=HISTORY).mean(0.5), "whole numbers of periods"),
    ],
)
def test_refusals(call, words):
    with pytest.raises(InputError, match=words):
        call()
