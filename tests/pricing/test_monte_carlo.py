import numpy as np
import pytest
from scipy import special, stats

import distcorr as dc
from distcorr.methods.monte_carlo import batches
from distcorr.models.base import Batch, Request, Setting
from tests.pricing import reference

POINTS = [0, 0.03, 0.07, 0.15, 1]
MARKET = dc.Market(rate=0.03)
TRANCHES = dc.Tranches(points=POINTS, maturity=5, amortize=True)
RANDOM = np.random.default_rng(0)
POOL = dc.Portfolio(
    names=37,
    hazard=RANDOM.uniform(0, 0.04, 37),
    notional=RANDOM.integers(1, 4, 37),
    recovery=RANDOM.choice([0.25, 0.5], 37),
)
FLAT = 0.3 + 0.7 * np.eye(37)


def priced(model, method, pool=POOL, product=TRANCHES, **keys):
    return dc.price(pool, model, product, market=MARKET, method=method, **keys).compute()


@pytest.mark.parametrize(
    "model",
    [
        dc.Gaussian(correlation=0),
        dc.Gaussian(correlation=0.3),
        dc.Gaussian(correlation=1),
        dc.Gaussian(loadings=RANDOM.uniform(-0.9, 0.9, 37)),
        dc.Gaussian(correlation=FLAT),
        dc.Gaussian(correlation=FLAT, factorization="spectral"),
        dc.Gaussian(correlation=np.ones((37, 37))),
        dc.Student(correlation=0.3, dof=4),
        dc.Student(correlation=0, dof=1),
        dc.Student(correlation=FLAT, dof=3),
        dc.DoubleT(correlation=0.4, dof_market=2.5, dof_name=4),
        dc.DoubleT(correlation=1, dof_market=4, dof_name=4),
        dc.Jacobi(kappa=0.2, theta=0.3),
        dc.Jacobi(kappa=4.5, theta=0.3, acts_on="loading"),
    ],
    ids=lambda model: model.kind,
)
def test_simulation_agrees_with_the_recursion(model):
    sampled, exact = priced(model, dc.MonteCarlo(paths=1_000_003, seed=1)), priced(model, dc.Analytic())
    for name in ("spread_bp", "annuity"):
        reference.assert_within_errors(sampled, name, exact[name])
    reference.assert_within_errors(sampled, "expected_loss", exact.expected_loss, floor=1e-6)
    assert (sampled.spread_bp_stderr < 0.02 * sampled.spread_bp).all()


def plain_simulation(matrix, seed, paths=400_000):
    pool = POOL.pool(MARKET)
    latent = np.random.default_rng(seed).multivariate_normal(np.zeros(37), matrix, paths, method="eigh")
    shares = reference.tranche_share((special.ndtr(latent) < 1 - np.exp(-5 * POOL.hazard)) @ pool.loss, POINTS)
    return shares.mean(axis=0), shares.std(axis=0) / np.sqrt(paths)


@pytest.mark.parametrize("form", ["loadings", "cholesky", "spectral", "singular"])
def test_several_signed_factors_agree_with_plain_simulation(form):
    loadings = np.random.default_rng(4).uniform(-0.4, 0.55, (37, 3))
    if form == "singular":
        loadings /= np.linalg.norm(loadings, axis=1, keepdims=True)
    matrix = loadings @ loadings.T
    np.fill_diagonal(matrix, 1)
    keys = {"correlation": matrix, "factorization": "spectral" if form == "spectral" else "cholesky"}
    model = dc.Gaussian(**{"loadings": loadings} if form == "loadings" else keys)
    sampled = priced(model, dc.MonteCarlo(paths=400_000, seed=2)).isel(payment=-1)
    mean, error = plain_simulation(matrix, 5)
    assert (np.abs(sampled.expected_loss - mean) < 4.5 * np.hypot(error, sampled.expected_loss_stderr)).all()


@pytest.mark.parametrize(
    "model",
    [
        dc.Gaussian(correlation=0.3),
        dc.Gaussian(correlation=FLAT),
        dc.Student(correlation=0.3, dof=5),
        dc.Jacobi(kappa=1.6, theta=0.2),
    ],
    ids=lambda model: model.kind,
)
def test_errors_are_as_large_as_the_standard_errors_say(model):
    seeds = list(range(200))
    runs = priced(model, dc.MonteCarlo(paths=20_000), scenarios={"method.seed": seeds})
    errors = runs.spread_bp - priced(model, dc.Analytic()).spread_bp
    ratio = np.sqrt((errors**2).mean("seed") / (runs.spread_bp_stderr**2).mean("seed"))
    assert ((ratio > 0.83) & (ratio < 1.18)).all(), ratio.values  # 3.5 standard deviations of such a ratio
    assert (abs(errors.mean("seed")) < 4 * errors.std("seed") / np.sqrt(len(seeds))).all()
    assert (abs(errors) < 2.04 * runs.spread_bp_stderr).mean() > 0.92


@pytest.mark.filterwarnings("ignore:.*None of the")
@pytest.mark.parametrize("paths", [32, 45, 8300])
def test_few_paths_have_no_bias(paths):
    model = dc.Student(correlation=0.3, dof=5)
    runs = priced(model, dc.MonteCarlo(paths=paths), scenarios={"method.seed": list(range(150))}).protection_leg
    error = runs.mean("seed") - priced(model, dc.Analytic()).protection_leg
    assert (abs(error) < 4 * runs.std("seed") / np.sqrt(150)).all()


@pytest.mark.parametrize(
    "model",
    [
        dc.Gaussian(correlation=0.4),
        dc.Gaussian(correlation=[[1, -0.6, 0.3], [-0.6, 1, 0.2], [0.3, 0.2, 1]]),
        dc.Gaussian(correlation=[[1, -0.6, 0.3], [-0.6, 1, 0.2], [0.3, 0.2, 1]], factorization="spectral"),
        dc.Student(correlation=0.4, dof=3),
        dc.DoubleT(correlation=0.4, dof_market=3, dof_name=5),
        dc.Jacobi(kappa=0.5, theta=0.4),
    ],
    ids=lambda model: model.kind,
)
def test_default_times_are_exponential_and_follow_the_matrix(model):
    hazard = np.array([0.3, 0.5, 1.0])
    setting = Setting(MARKET, dc.Portfolio(names=3, hazard=hazard).pool(MARKET), 99.0)
    sampler = model.bind(setting).sampler(Request(np.linspace(0.5, 99, 70), seed=3, exact_times=True))
    times = np.full((40, 2000, 3), np.inf)
    for index, rows in enumerate(times):
        sample = sampler(Batch(index, 2000 * index, 2000))
        rows[sample.path, sample.name] = sample.time
        assert (np.searchsorted(np.linspace(0.5, 99, 70), sample.time) == sample.date).all()
    uniforms = 1 - np.exp(-hazard * times.reshape(-1, 3))
    assert all(stats.kstest(column, "uniform").pvalue > 0.01 for column in uniforms.T)
    if np.ndim(getattr(model, "correlation", 0)):
        np.testing.assert_allclose(np.corrcoef(special.ndtri(uniforms).T), model.correlation, atol=0.012)


def test_sure_and_impossible_defaults():
    pool, terms = dc.Portfolio(names=4, hazard=[0, 0, 500, 500], recovery=0), dc.Tranches(points=[0, 1], maturity=2)
    for model in (
        dc.Gaussian(correlation=0.5),
        dc.Student(correlation=np.eye(4), dof=2),
        dc.Jacobi(kappa=1, theta=0.5),
    ):
        for method in (dc.MonteCarlo(paths=5000), dc.Analytic()):
            np.testing.assert_allclose(priced(model, method, pool, terms).expected_loss, 0.5, rtol=1e-9)


def test_scenarios_share_their_draws():
    shocks = {"portfolio.spread_scale": [1, 1.0001]}
    sampled = priced(dc.Gaussian(correlation=0.3), dc.MonteCarlo(paths=2_000_000), scenarios=shocks)
    exact = priced(dc.Gaussian(correlation=0.3), dc.Analytic(), scenarios=shocks)
    np.testing.assert_allclose(sampled.spread_bp.diff("spread_scale"), exact.spread_bp.diff("spread_scale"), rtol=0.3)


def test_a_tranche_that_no_path_reaches_is_flagged():
    with pytest.warns(dc.DistcorrWarning, match="None of the 1,000 paths reached 50-100%"):
        priced(
            dc.Gaussian(correlation=0), dc.MonteCarlo(paths=1000), product=dc.Tranches(points=[0, 0.5, 1], maturity=1)
        )


def test_the_last_of_many_parts_shorten():
    sizes = np.array([len(batches(10**8, 125).part(part, 80)) for part in range(80)])
    assert np.ptp(sizes[:64]) <= 1
    np.testing.assert_allclose(sizes[64:], sizes[0] * np.arange(16, 0, -1) / 17, atol=2)


@pytest.mark.parametrize("parts", [1, 3, 7, 16, 31, 32])
@pytest.mark.parametrize(("paths", "names"), [(32, 1), (1_000_003, 125), (100_000, 100_000)])
def test_batches_cover_every_path_once(paths, names, parts):
    cut = batches(paths, names)
    assert all(cut.part(part, parts) for part in range(parts))
    listed = [batch for part in range(parts) for batch in cut.part(part, parts)]
    assert [batch.start for batch in listed] == [0, *np.cumsum([batch.size for batch in listed])[:-1]]
    assert sum(batch.size for batch in listed) == paths
    assert {cut.replicate(batch) for batch in listed} == set(range(32))
