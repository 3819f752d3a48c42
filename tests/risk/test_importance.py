import numpy as np
import pytest

import distcorr as dc
from tests.pricing.reference import assert_within_errors
from tests.risk.outcomes import results

RANDOM = np.random.default_rng(1)
POOL = dc.Portfolio(names=60, hazard=RANDOM.lognormal(np.log(0.01), 0.6, 60), notional=RANDOM.integers(1, 9, 60))
MODELS = [dc.Gaussian(correlation=0.25), dc.Student(correlation=0.25, dof=5)]
MARKET = dc.Market(rate=0.03)
every_model = pytest.mark.parametrize("model", MODELS, ids=lambda model: model.kind)


def priced(model, method, *products, pool=POOL):
    return dc.price(pool, model, *products, market=MARKET, method=method).compute()


@every_model
def test_the_far_tail_against_the_recursion(model):
    terms = dc.Risk(horizon=1, levels=[0.99, 0.99999], thresholds=[0.05, 0.25, 0.4], contributions=True)
    exact = priced(model, dc.Analytic(), terms)
    result = priced(model, dc.MonteCarlo(paths=100_000, importance=True), terms)
    for name in ("value_at_risk", "expected_shortfall", "tail_probability", "shortfall_contribution"):
        assert_within_errors(result, name, exact[name])
    independent = exact.tail_probability * (1 - exact.tail_probability) / 100_000
    assert independent[-1] > 100 * result.tail_probability_stderr[-1] ** 2


@every_model
def test_senior_tranches_and_late_ranks_gain(model):
    products = dc.Tranches(points=[0.22, 0.3, 0.4, 1], maturity=2), dc.Basket(ranks=[25], maturity=2)
    exact = priced(model, dc.Analytic(), *products, pool=(pool := POOL.replace(notional=1)))
    steered = priced(model, dc.MonteCarlo(paths=100_000, importance=True), *products, pool=pool)
    plain = priced(model, dc.MonteCarlo(paths=1_000_000), *products, pool=pool)
    for name in ("spread_bp", "basket_spread_bp"):
        assert_within_errors(steered, name, exact[name])
        assert (steered[f"{name}_stderr"] < plain[f"{name}_stderr"]).all()


def test_products_that_are_not_steered_for_stay_unbiased():
    products = dc.Risk(horizon=1, levels=0.9999), dc.Defaults(times=[1, 3], pairs=True)
    pool = dc.Portfolio(names=6, hazard=np.linspace(0.02, 0.1, 6))
    exact = priced(MODELS[0], dc.Analytic(), *products, pool=pool)
    steered = priced(MODELS[0], dc.MonteCarlo(paths=200_000, importance=True), *products, pool=pool)
    for name in ("default_probability", "cds_spread_bp", "joint_default", "default_correlation", "loss_probability"):
        assert_within_errors(steered, name, exact[name])


def test_a_tail_at_each_end_of_the_factor():
    model = dc.Gaussian(loadings=np.where(np.arange(60) % 2, 0.7, -0.7))
    terms = dc.Risk(horizon=1, levels=0.9995, thresholds=[0.1, 0.2])
    exact = priced(model, dc.Analytic(), terms)
    result = priced(model, dc.MonteCarlo(paths=100_000, importance=True), terms)
    for name in ("expected_shortfall", "tail_probability"):
        assert_within_errors(result, name, exact[name])
        assert (result[f"{name}_stderr"] < 0.02 * exact[name]).all()


def test_random_recoveries_are_steered_too():
    model = dc.StochasticRecovery(correlation=0.3, dispersion=1)
    products = dc.Risk(horizon=1, levels=0.999, thresholds=0.3), dc.Tranches(points=[0.3, 0.6, 1], maturity=3)
    plain = priced(model, dc.MonteCarlo(paths=1_000_000), *products)
    steered = priced(model, dc.MonteCarlo(paths=100_000, importance=True, seed=1), *products)
    for name in ("value_at_risk", "expected_shortfall", "tail_probability", "spread_bp"):
        errors = plain[f"{name}_stderr"], steered[f"{name}_stderr"]
        assert (abs(plain[name] - steered[name]) < 4 * np.hypot(*errors)).all()
    assert steered.spread_bp_stderr[-1] < plain.spread_bp_stderr[-1]


@every_model
@pytest.mark.parametrize("importance", [False, True])
def test_standard_errors_are_honest_over_many_seeds(model, importance):
    terms = dc.Risk(horizon=1, levels=[0.95, 0.995], thresholds=[0.03, 0.08], contributions=True)
    exact = results(POOL, model, dc.Analytic(), risk=terms)
    methods = (dc.MonteCarlo(paths=16_000, seed=seed, importance=importance) for seed in range(50))
    runs = [results(POOL, model, method, risk=terms) for method in methods]
    for name in ("value_at_risk", "expected_shortfall", "tail_probability", "shortfall_contribution"):
        gaps = np.array([run[name] - exact[name] for run in runs]).reshape(50, 2, -1)
        errors = np.array([run[f"{name}_stderr"] for run in runs]).reshape(50, 2, -1)
        ratio = np.sqrt(np.sum(gaps**2, axis=(0, 2)) / np.maximum(np.sum(errors**2, axis=(0, 2)), 1e-20))
        # A quantile that stays on its atom has no error at all, though it might have had.
        assert (ratio > (0.7 if name != "value_at_risk" else -1)).all(), (name, ratio)
        assert (ratio < 1.35).all(), (name, ratio)
        assert np.mean(abs(gaps) > 3 * errors + 1e-12) < 0.04, name


def test_the_errors_of_a_quantile_without_atoms_are_honest():
    pool, terms = POOL.replace(notional=np.sqrt(np.arange(1, 61))), dc.Risk(horizon=5, levels=[0.95, 0.995])
    runs = [results(pool, MODELS[0], dc.MonteCarlo(paths=16_000, seed=seed), risk=terms) for seed in range(60)]
    values, errors = (np.array([run[name] for run in runs]) for name in ("value_at_risk", "value_at_risk_stderr"))
    np.testing.assert_allclose(values.std(axis=0), np.sqrt(np.mean(errors**2, axis=0)), rtol=0.3)


def test_the_effective_sample_size_falls_as_the_target_gets_rarer():
    method = dc.MonteCarlo(paths=20_000, importance=True)
    near, far = (priced(MODELS[0], method, dc.Risk(horizon=1, levels=level)) for level in (0.5, 0.9999))
    assert 0.2 * 20_000 <= far.effective_sample_size < 0.5 * near.effective_sample_size < 0.5 * 20_000


@pytest.mark.parametrize(
    ("model", "product", "message"),
    [
        (dc.Jacobi(kappa=1, theta=0.3), dc.Risk(horizon=1), "not those of jacobi"),
        (dc.Constant(volatility=0.3, correlation=0.3), dc.Risk(horizon=1), "not those of constant"),
        (MODELS[0], dc.Defaults(times=1), "serves tranches, basket and risk"),
    ],
)
def test_what_cannot_be_steered_is_refused(model, product, message):
    with pytest.raises(dc.InputError, match=message):
        priced(model, dc.MonteCarlo(importance=True), product)
