import numpy as np
import pytest
from scipy.stats import binom, norm

import distcorr as dc
from distcorr.methods.trinomial import Eigenvalue, grow

LOADINGS = np.array([[0.3, 0.1, 0.2], [0.26, -0.38, 0.1], [0.42, 0.52, -0.3], [0.4, 0.12, -0.2], [0.22, -0.2, 0.4]])
MODEL = dc.PCA(
    loadings=LOADINGS,
    kappa=0.5,
    theta=[0.27, 0.13, 0.1],
    sigma=[0.3, 0.12, 0.5],
    initial=[0.2, 0.13, 0.15],
    default="maturity",
)
FIRMS = dc.Portfolio(names=5, asset=1.0, barrier=0.85, barrier_growth=0.0, recovery=[0.0, 0.2, 0.4, 0.6, 0.3])
MARKET = dc.Market(rate=0.05)
COUNTS = dc.Defaults(times=1, counts=True, pairs=True)


def price(model, method, *products, firms=FIRMS):
    return dc.price(firms, model, *products, market=MARKET, method=method).compute()


@pytest.mark.parametrize(
    "parameters",
    [(0.5, 0.27, 0.14, 0.27), (3.0, 0.2, 0.5, 0.0), (2.0, 0.04, 1.5, 0.09), (0.0, 0.0, 0.4, 0.1), (1.0, 0.3, 0.0, 0.1)],
)
def test_a_factors_tree_has_the_moments_of_its_process(parameters):
    leaves = grow(Eigenvalue(*parameters), 2.0, 150, by_path=False)
    process = dc.processes.CIR(**dict(zip(("kappa", "theta", "sigma", "initial"), parameters, strict=True)))
    mean, variance = process.integral_mean(2.0), process.integral_variance(2.0)
    assert leaves.probability @ leaves.component == pytest.approx(0, abs=1e-12)
    assert leaves.probability @ leaves.integral == pytest.approx(mean, rel=1e-6)
    assert leaves.probability @ leaves.component**2 == pytest.approx(mean, rel=1e-6)
    assert leaves.probability @ leaves.component**4 == pytest.approx(3 * (variance + mean**2), rel=0.03)


def test_following_paths_keeps_the_variance_of_the_integral_that_nodes_average_away():
    eigenvalue = Eigenvalue(0.5, 0.27, 0.25, 0.27)
    node, path = (grow(eigenvalue, 1.0, 8, by_path) for by_path in (False, True))
    assert path.probability @ path.component**4 == pytest.approx(node.probability @ node.component**4, rel=1e-6)
    # The integral is a sum over the steps' first values, whose covariances are known.
    starts = np.arange(8) / 8
    covariance = (
        0.25**2 * 0.27 * -np.expm1(-np.minimum.outer(starts, starts)) * np.exp(-abs(starts[:, None] - starts) / 2)
    )
    by_node, by_path = (each.probability @ (each.integral - 0.27) ** 2 for each in (node, path))
    assert by_path == pytest.approx(covariance.sum() * eigenvalue.span(1 / 8) ** 2, rel=1e-4)
    assert by_node < 0.9 * by_path


@pytest.mark.parametrize(
    ("keys", "tree", "tolerance"),
    [
        ({"factors": 2}, dc.Tree(steps=300), 0.02),
        ({"own_volatility": 0.1}, dc.Tree(steps=12), 0.01),
        ({"own_volatility": 0.15, "factors": 2}, dc.Tree(steps=5, drift="path"), 0.015),
        ({"own_volatility": 0.1, "factors": 1, "drift": 0.0, "risk_premium": 1.5}, dc.Tree(), 0.005),
    ],
)
def test_tree_and_simulation_agree(keys, tree, tolerance):
    products = COUNTS, dc.Tranches(points=[0, 0.2, 1], maturity=1), dc.Basket(ranks=[1, 2], maturity=1)
    found = price(MODEL.replace(**keys), tree, *products)
    sampled = price(MODEL.replace(**keys), dc.MonteCarlo(paths=400_000, seed=3), *products)
    for key in ("count_probability", "joint_default", "spread_bp", "basket_spread_bp"):
        allowed = 4 * sampled[f"{key}_stderr"] + tolerance * sampled[key] + 1e-5
        assert (abs(found[key] - sampled[key]) <= allowed).all(), key


def test_one_constant_factor_gives_the_binomial_mixture():
    model = dc.Constant(volatility=0.3, correlation=0.25, default="maturity")
    found = price(model, dc.Tree(), COUNTS)["count_probability"][0]
    threshold = (np.log(0.85) - 0.05 + 0.045) / 0.3
    expected = [
        norm.expect(lambda m, k=k: binom.pmf(k, 5, norm.cdf((threshold - 0.5 * m) / 0.75**0.5))) for k in range(6)
    ]
    np.testing.assert_allclose(found, expected, rtol=1e-4)


def test_a_coarse_tree_says_so():
    with pytest.warns(dc.DistcorrWarning, match="The tree is coarse"):
        price(MODEL.replace(factors=2), dc.Tree(steps=3), COUNTS)


@pytest.mark.parametrize(
    ("model", "tree", "message"),
    [
        (MODEL, dc.Tree(steps=30, drift="path"), "over the limit"),
        (dc.Constant(volatility=0.3, correlation=-0.1, default="maturity"), dc.Tree(steps=400), "over the limit"),
        (MODEL.replace(default="first_passage"), dc.Tree(), "maturity"),
        (dc.Wishart(beta=1, m=-1, q=0.2, initial=0.1, loadings=1, default="maturity"), dc.Tree(), "monte_carlo"),
    ],
)
def test_what_the_tree_cannot_do_is_refused(model, tree, message):
    with pytest.raises(dc.InputError, match=message):
        price(model, tree, COUNTS)
