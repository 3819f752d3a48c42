import numpy as np
import pytest
from scipy import stats

import distcorr as dc
from distcorr.models.base import Batch, Request, Setting
from distcorr.models.structural_sampler import step_times

KINDS = ["constant", "pca", "wishart"]


def priced(cars, model, product, pool=None, **method):
    chosen = dc.MonteCarlo(**method) if method else dc.Analytic()
    return dc.price(pool or cars.pool, model, product, market=cars.market, method=chosen).compute()


def assert_agrees(sampled, name, exact, bias=0.0):
    error = sampled[f"{name}_stderr"]
    assert (abs(sampled[name] - exact) <= 4.5 * error + bias * abs(exact)).all(), (sampled[name], exact)
    assert error.max() < 0.03 * np.max(exact)


def passage(distance, drift, volatility, time):
    """The probability that a Brownian motion with drift has fallen by `distance`."""
    deviation = volatility * np.sqrt(time)
    reflected = np.exp(-2 * drift * distance / volatility**2) * stats.norm.cdf((drift * time - distance) / deviation)
    return stats.norm.cdf((-distance - drift * time) / deviation) + reflected


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("steps", [1, 12])
def test_default_probability_is_the_closed_forms_at_any_step(cars, kind, steps):
    model, product = cars.models[kind], dc.Defaults(times=[0.7, 2])
    sampled = priced(cars, model, product, paths=200_000, steps_per_year=steps)
    assert_agrees(sampled, "default_probability", priced(cars, model, product).default_probability, bias=0.003)


@pytest.mark.parametrize("kind", KINDS)
def test_discounted_equity_is_a_martingale_and_calls_are_the_closed_forms(cars, kind):
    model, product = cars.models[kind], dc.Options(strikes=[0, 9, 25], maturities=[1, 2])
    sampled = priced(cars, model, product, paths=100_000, steps_per_year=4)
    forward = np.array([[25.86], [8.26]]) * np.exp(-np.outer([0.03, 0], [1, 2]))
    assert_agrees(sampled.sel(strike=0), "call", forward)
    assert_agrees(sampled, "call", priced(cars, model, product).call)


def test_separate_bridges_understate_joint_default_less_at_the_default_step(cars):
    model, product = dc.Constant(volatility=0.6, correlation=0.8), dc.Defaults(times=[1], pairs=True, frequency=1)
    pair = {"name": "GM", "other": "F"}
    exact = priced(cars, model, product).joint_default.sel(pair)
    assert priced(cars, model, product, paths=400_000, steps_per_year=1).joint_default.sel(pair) < 0.93 * exact
    assert_agrees(priced(cars, model, product, paths=400_000).sel(pair), "joint_default", exact, bias=0.005)


def test_monitoring_on_dates_rises_towards_first_passage(cars):
    model, product = cars.models["constant"], dc.Defaults(times=[2])
    found = [
        priced(cars, model.replace(default="dates"), product, paths=100_000, steps_per_year=steps)
        for steps in (1, 4, 64)
    ]
    ladder = [priced(cars, model.replace(default="maturity"), product), *found, priced(cars, model, product)]
    assert (np.diff([each.default_probability.values for each in ladder], axis=0) > 0.005).all()
    # Dates act as a barrier that is 0.5826 of a step's deviation lower (Broadie, Glasserman and Kou 1997).
    volatility = np.array([0.45, 0.4])
    distance = np.log1p(np.array([25.86 / 17.8, 8.26 / 6.7])) + 0.5826 * volatility / 8
    assert_agrees(found[-1], "default_probability", passage(distance, -(volatility**2) / 2, volatility, 2))


def test_a_products_payment_dates_are_not_watched(cars):
    model = cars.models["constant"]
    sampled = priced(cars, model.replace(default="dates"), dc.Defaults(times=[1]), paths=400_000, steps_per_year=1)
    exact = priced(cars, model.replace(default="maturity"), dc.Defaults(times=[1]))
    assert_agrees(sampled, "default_probability", exact.default_probability)


def test_default_at_maturity_is_mertons(cars):
    pool = dc.Portfolio(names=1, asset=1.0, barrier=0.8, barrier_growth=0.0)
    model = dc.Constant(volatility=0.3, default="maturity")
    sampled = priced(cars, model, dc.Defaults(times=[1, 2]), pool, paths=100_000)
    assert sampled.default_probability.sel(time=1) == 0
    assert_agrees(sampled.sel(time=2), "default_probability", stats.norm.cdf(np.log(0.8) / (0.3 * np.sqrt(2))))


def test_zero_volatility_of_variance_is_the_constant_model(cars):
    matrix = np.array([[1, 0.6], [0.6, 1]])
    root = np.array([[0.45], [0.4]]) * np.linalg.cholesky(matrix)
    models = [
        dc.Constant(volatility=[0.45, 0.4], correlation=matrix),
        dc.PCA(loadings=root / [0.5, 2], kappa=[1, 0], theta=[0.25, 9], sigma=0, initial=[0.25, 4]),
        dc.Wishart(beta=2, m=0 * matrix, q=0 * matrix, initial=root @ root.T),
    ]
    method = dc.MonteCarlo(paths=2000)
    first, *others = (
        dc.simulate(cars.pool, each, dc.Paths(horizon=2), market=cars.market, method=method) for each in models
    )
    for other in others:
        np.testing.assert_allclose(other.asset, first.asset, rtol=1e-5)
        np.testing.assert_allclose(other.default_time, first.default_time, rtol=1e-3)
        np.testing.assert_allclose(other.correlation.sel(name="GM", other="F"), 0.6, rtol=1e-6)


def test_default_times_within_one_long_step_have_the_first_passage_law(cars):
    pool = dc.Portfolio(names=1, asset=1.0, barrier=0.8, barrier_growth=0.0)
    method, paths = dc.MonteCarlo(paths=60_000, steps_per_year=1), dc.Paths(horizon=1, keep="default_time")
    model = dc.Constant(volatility=0.4, drift=0.2)
    times = dc.simulate(pool, model, paths, market=cars.market, method=method).default_time.values

    def law(time):
        return passage(-np.log(0.8), 0.2 - 0.08, 0.4, time)

    assert np.isfinite(times).mean() == pytest.approx(law(1), abs=0.008)
    assert stats.kstest(times[np.isfinite(times)], lambda time: law(time) / law(1)).pvalue > 1e-3


@pytest.mark.parametrize("kind", ["pca", "wishart"])
def test_assets_and_factors_have_the_joint_transform_under_a_risk_premium(cars, kind):
    rows, own, drift = np.array([[1.0, 0.3], [-0.6, 0.9]]), [0.1, 0.2], np.array([0.08, 0.01])
    premium = np.array([[[2.0, 0.7], [0.7, 0.0]], [[0.0, -0.5], [-0.5, 1.0]]])
    model = cars.models[kind].replace(loadings=rows, own_volatility=own, drift=drift, risk_premium=premium)
    keys = {"pca": ("kappa", "theta", "sigma", "initial"), "wishart": ("beta", "m", "q", "initial")}[kind]
    process = getattr(dc.processes, "CIR" if kind == "pca" else "Wishart")(**{key: getattr(model, key) for key in keys})
    paths = dc.Paths(horizon=1, keep=["asset", "factors", "factor_integral"])
    method = dc.MonteCarlo(paths=100_000, steps_per_year=2)
    end = dc.simulate(cars.pool, model, paths, market=cars.market, method=method).isel(time=-1).compute()
    variances = (end.factors + 2 * end.factor_integral).values
    total = variances.sum(axis=1) if kind == "pca" else np.trace(variances, axis1=1, axis2=2)
    draws = np.exp(np.log(end.asset.values) @ [1.5j, -2j] - total)
    expected = process.joint_transform(
        1,
        log_asset=np.log([43.66, 14.96]),
        on_log_asset=[1.5j, -2j],
        on_covariance=-1,
        on_covariance_integral=-2,
        drift=drift - [0.03, 0],
        risk_premium=premium,
        loadings=rows,
        own_volatility=own,
    )
    assert abs(draws.mean() - expected) < 4 * draws.std() / np.sqrt(len(draws)) < 0.05 * abs(expected)


@pytest.mark.parametrize("kind", KINDS)
def test_many_names_on_many_factors_have_their_covariance(cars, kind):
    generator, names, factors = np.random.default_rng(1), 300, 6
    rows, level = generator.normal(0, 0.15, (names, factors)), np.linspace(0.5, 2, factors)
    own = generator.uniform(0, 0.2, names)
    covariance = rows * level @ rows.T + np.diag(own**2)
    deviation, still = np.sqrt(np.diag(covariance)), np.zeros((factors, factors))
    turn = stats.ortho_group.rvs(factors, random_state=1)
    model = {
        "constant": lambda: dc.Constant(volatility=deviation, correlation=covariance / np.outer(deviation, deviation)),
        "pca": lambda: dc.PCA(loadings=rows, own_volatility=own, kappa=0, theta=0, sigma=0, initial=level),
        "wishart": lambda: dc.Wishart(
            loadings=rows @ turn.T, own_volatility=own, beta=5, m=still, q=still, initial=turn * level @ turn.T
        ),
    }[kind]()
    pool, method = dc.Portfolio(names=names, asset=1.0, barrier=0.0), dc.MonteCarlo(paths=8000, steps_per_year=2)
    paths = dc.simulate(pool, model, dc.Paths(horizon=1), market=cars.market, method=method).compute()
    assert np.isinf(paths.default_time).all()
    logs = np.log(paths.asset.values[:, -1])
    assert (abs(logs.mean(axis=0) - 0.045 + deviation**2 / 2) < 5 * deviation / np.sqrt(8000)).all()
    assert (abs(np.cov(logs.T) - covariance) < 6.5 * np.outer(deviation, deviation) / np.sqrt(8000)).all()


def test_a_firm_without_noise_defaults_when_its_barrier_overtakes_it(cars):
    pool = dc.Portfolio(names=2, asset=1.0, barrier=[0.9, 0.1], barrier_growth=0.145)
    model, method = dc.Constant(volatility=0, correlation=0), dc.MonteCarlo(paths=32)
    times = dc.simulate(pool, model, dc.Paths(horizon=3), market=cars.market, method=method).default_time
    np.testing.assert_allclose(times, [[-np.log(0.9) / 0.1, np.inf]] * 32, rtol=1e-5)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("start", [0, 2**32 - 300, 2**34 - 300])
def test_batch_boundaries_do_not_matter(cars, kind, start):
    firms = cars.models[kind].bind(Setting(cars.market, cars.pool.pool(cars.market), 2.0))
    sampler = firms.sampler(Request(np.array([1.0, 2.0]), seed=5, exact_times=True, equity=True))

    def drawn(first, size):
        sample = sampler(Batch(0, first, size))
        times = np.zeros((2, size))
        times[sample.name, sample.path] = sample.time
        return np.concatenate([times[None], sample.equity])

    whole = drawn(start, 900)
    np.testing.assert_array_equal(whole, np.dstack([drawn(start, 1), drawn(start + 1, 555), drawn(start + 556, 344)]))
    assert (whole[0] > 0).sum() > 50
    assert not np.isin(drawn(start + 2**32, 900)[1], whole[1][whole[1] > 0]).mean() > 0.01


def test_steps_are_regular_and_take_in_the_dates():
    np.testing.assert_array_equal(step_times(np.array([0.3, 0.5 + 1e-12, 0.9]), 4), [0.25, 0.3, 0.5 + 1e-12, 0.75, 0.9])
    np.testing.assert_array_equal(step_times(np.array([0.01]), 4), [0.01])
    assert len(step_times(np.array([0.1 + 0.2]), 10)) == 3
