import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.stats import gamma

from distcorr.models.variance_basis import fine_basis, quick_basis
from distcorr.processes.transforms import integrated_cir_transform, integrated_wishart_transform

NODES = np.array([0.0, 0.125, 3.0, 80.0, 5e3])


def by_riccati(beta, m, q, initial, loadings, time, u):
    size = len(m)

    def slope(_, state):
        x = state[:-1].reshape(size, size)
        change = u * np.outer(loadings, loadings) + x @ m + m.T @ x - 2 * x @ q.T @ q @ x
        return np.append(change, beta * np.trace(q.T @ q @ x))

    end = solve_ivp(slope, (0, time), np.zeros(size**2 + 1), method="LSODA", rtol=1e-11, atol=1e-14).y[:, -1]
    return np.exp(-np.sum(end[:-1].reshape(size, size) * initial) - end[-1])


@pytest.mark.parametrize("time", [1 / 365, 1.0, 30.0])
@pytest.mark.parametrize(("size", "stiffness"), [(1, -0.05), (2, 1.0), (2, 400.0), (3, 2.0), (5, 0.0)])
def test_wishart_transform_solves_its_riccati_equation(size, stiffness, time):
    random = np.random.default_rng(size)
    m = -stiffness * np.diag(np.geomspace(1, 0.01, size)) + 0.02 * random.normal(size=(size, size))
    q, root = 0.1 * random.normal(size=(2, size, size))
    parameters = (size - 0.7, m, q, root @ root.T, random.normal(size=size), time)
    expected = [by_riccati(*parameters, u) for u in NODES]
    np.testing.assert_allclose(integrated_wishart_transform(*parameters, NODES), expected, rtol=1e-7, atol=1e-17)


@pytest.mark.parametrize(("kappa", "sigma"), [(3.1, 6.6), (0.5, 0.14), (1e-7, 1.0), (2.0, 1e-9), (20.0, 10.0)])
@pytest.mark.parametrize("time", [1 / 365, 30.0])
def test_cir_transform_solves_its_riccati_equation(kappa, sigma, time):
    theta, initial = 0.04, 0.09
    as_wishart = [np.array([[each]]) for each in (-kappa / 2, sigma / 2, initial)]
    expected = [by_riccati(4 * kappa * theta / sigma**2, *as_wishart, np.array([0.7]), time, u) for u in NODES[:4]]
    found = integrated_cir_transform([kappa], theta, sigma, initial, 0.49, time, NODES[:4])
    np.testing.assert_allclose(found, expected, rtol=1e-6 if sigma < 1e-6 else 1e-8, atol=1e-100)


def test_a_motionless_factor_has_an_exponential_transform():
    found = integrated_cir_transform([0.0], 0.5, 0.0, 0.09, 1.0, 2.0, NODES[:4])
    np.testing.assert_allclose(found, np.exp(-0.18 * NODES[:4]), rtol=1e-13)


def test_a_diagonal_wishart_entry_is_cir_at_every_node():
    nodes = fine_basis().nodes
    matrices = np.diag([-2.0, -0.3]), np.diag([1.5, 0.2]), np.diag([1e-4, 0.3])
    wishart = integrated_wishart_transform(1.0, *matrices, np.array([1.0, 0.0]), 0.01, nodes)
    np.testing.assert_allclose(
        wishart, integrated_cir_transform([4.0], 2.25 / 4, 3.0, 1e-4, 1, 0.01, nodes), atol=1e-13
    )


def test_a_population_is_its_members_one_by_one():
    random = np.random.default_rng(0)
    m, q = random.normal(size=(2, 3, 1, 2, 2))
    beta, times, loadings = np.array([[1.0], [2.0], [3.5]]), np.array([0.5, 1.0]), np.eye(2)
    together = integrated_wishart_transform(beta, m, q, np.eye(2), loadings, times, NODES)
    alone = integrated_wishart_transform(3.5, m[2, 0], q[2, 0], np.eye(2), loadings[1], 1.0, NODES)
    np.testing.assert_array_equal(together[2, 1], alone)


@pytest.mark.parametrize(("basis", "tolerance"), [(quick_basis, 1e-7), (fine_basis, 1e-12)])
def test_the_basis_averages_over_a_law_with_a_slowly_decaying_transform(basis, tolerance):
    basis, shape, scale = basis(), 0.3, 0.2
    payoff = np.exp(-0.05 / np.maximum(basis.variances, 1e-300) - basis.variances)
    value, error = basis.expectation(payoff, (1 + scale * basis.nodes) ** -shape)
    expected = gamma(shape, scale=scale).expect(lambda v: np.exp(-0.05 / v - v), epsabs=1e-14, epsrel=1e-13)
    assert abs(value - expected) < tolerance
    assert abs(value - expected) < error + 1e-14
