import numpy as np
import pytest

import distcorr as dc
from tests.pricing.reference import assert_within_errors
from tests.risk.outcomes import LOADING, TWO_FACTORS, results

MARKET = dc.Market(rate=0.04)
SPREADS = np.array([240.0, 240, 60, 480, 120, 90, 360, 180])
NOTIONAL, RECOVERY = np.array([2, 2, 5, 1, 3, 4, 1, 2]), np.array([0.5, 0.5, 0.4, 0.2, 0.4, 0.25, 0.6, 0.3])
POOL = dc.Portfolio(names=8, notional=NOTIONAL, recovery=RECOVERY, spread_bp=SPREADS)
POINTS = np.array([0, 0.06, 0.17, 0.33, 1])
DEAL = dc.Tranches(points=POINTS, maturity=2, frequency=2, running_bp=[500, 300, 100, 25])
GAUSSIAN = dc.Gaussian(correlation=0.3)
MERTON = dc.PCA(loadings=LOADING, kappa=2, theta=0.1, sigma=0.4, initial=0.08, own_volatility=0.2, default="maturity")
EXACT = {
    "gaussian": (GAUSSIAN, dc.Analytic()),
    "loadings": (dc.Gaussian(loadings=LOADING), dc.Analytic()),
    "student": (dc.Student(correlation=0.3, dof=5), dc.Analytic()),
    "double_t": (dc.DoubleT(correlation=0.3, dof_market=5, dof_name=6), dc.Analytic()),
    "jacobi": (dc.Jacobi(kappa=1.5, theta=0.3), dc.Analytic()),
    "skew": (dc.BaseCorrelation(detachments=[0.06, 0.33], correlations=[0.25, 0.3]), dc.Analytic()),
    "large_pool": (GAUSSIAN, dc.LargePool()),
    "tree": (MERTON, dc.Tree(steps=20)),
}


def priced(model, method, pool=POOL, deal=DEAL, **keys):
    return results(pool, model, method, market=MARKET, tranches=deal.replace(**keys))


def widened(model, method, name, deal=DEAL):
    wider = POOL.replace(spread_bp=SPREADS + (np.arange(8) == name))
    return priced(model, method, wider, deal)["upfront"] - priced(model, method, POOL, deal)["upfront"]


def defaulted(model, method, name, deal=DEAL):
    """Settle the name today, and price what is left of each tranche on the others."""
    lost, recovered = NOTIONAL[name] * np.array([1 - RECOVERY[name], RECOVERY[name]]) / NOTIONAL.sum()
    left = 1 - lost - recovered
    others = POOL.replace(notional=np.where(np.arange(8) == name, 0, NOTIONAL))
    values = np.diff(np.minimum(POINTS, lost))
    for at, coupon in enumerate(deal.running_bp):
        low, high = np.maximum(POINTS[at : at + 2] - lost, 0)
        if high > low:
            points = [low / left, min(high / left, 1)]
            rest = priced(model, method, others, deal, points=points, running_bp=coupon)
            values[at] += rest["upfront"][0] * np.diff(points)[0] * left
            if not deal.amortize:  # The premium still runs on what was recovered.
                annuity = np.exp(-0.04 * np.arange(1, 5) / 2).sum() / 2
                values[at] -= max(high - left, 0) * coupon * 1e-4 * annuity
    return values / np.diff(POINTS) - priced(model, method, POOL, deal)["upfront"]


@pytest.mark.parametrize("case", [case for case in EXACT if case != "large_pool"])
def test_exact_spread_sensitivities_against_bump_and_reprice(case):
    found = priced(*EXACT[case], sensitivities=["spread"])["spread_sensitivity"]
    for name in (0, 2, 6):
        np.testing.assert_allclose(found[:, name], widened(*EXACT[case], name), rtol=1e-4, atol=1e-10)


def test_in_the_large_pool_each_small_part_of_a_name_widens_alone():
    found = priced(*EXACT["large_pool"], sensitivities=["spread"])
    split = dc.Portfolio(
        names=9,
        notional=[*(NOTIONAL - 0.005 * (np.arange(8) == 2)), 0.005],
        recovery=[*RECOVERY, RECOVERY[2]],
        spread_bp=[*SPREADS, SPREADS[2] + 1],
    )
    change = priced(*EXACT["large_pool"], split)["upfront"] - found["upfront"]
    np.testing.assert_allclose(found["spread_sensitivity"][:, 2], change * NOTIONAL[2] / 0.005, rtol=1e-4)


@pytest.mark.parametrize("case", [case for case in EXACT if case != "skew"])
@pytest.mark.parametrize("amortize", [False, True])
def test_exact_default_sensitivities_against_the_pool_without_the_name(case, amortize):
    deal = DEAL.replace(amortize=amortize)
    found = priced(*EXACT[case], deal=deal, sensitivities=["default"])["default_sensitivity"]
    for name in (0, 2):
        np.testing.assert_allclose(found[:, name], defaulted(*EXACT[case], name, deal), rtol=1e-5, atol=1e-7)


def test_a_large_pool_of_unequal_losses_with_curves():
    random = np.random.default_rng(2)
    short, long = random.uniform(20, 200, 125), random.uniform(200, 300, 125)
    pool = dc.Portfolio(names=125, recovery=random.uniform(0.2, 0.6, 125), **{"1Y": short, "3Y": long})
    found = priced(GAUSSIAN, dc.Analytic(), pool, sensitivities=["spread"])
    for name in (0, 77):
        bump = np.arange(125) == name
        wider = priced(GAUSSIAN, dc.Analytic(), pool.replace(**{"1Y": short + bump, "3Y": long + bump}))
        np.testing.assert_allclose(found["spread_sensitivity"][:, name], wider["upfront"] - found["upfront"], rtol=1e-3)


@pytest.mark.parametrize("seed", range(6))
def test_lumpy_pools_with_names_that_are_nearly_sure_to_default(seed):
    random = np.random.default_rng(seed)
    hazard, notional = random.lognormal(-4, 2.5, 40), random.choice([1, 2, 3, 7, 150][: 2 + seed], 40)
    pool, deal = dc.Portfolio(names=40, hazard=hazard, notional=notional), DEAL.replace(amortize=seed % 2 == 1)
    model = dc.Gaussian(loadings=random.uniform(-0.3, 0.98, 40))
    found = priced(model, dc.Analytic(), pool, deal, sensitivities=["spread"])
    for name in (hazard.argmin(), hazard.argmax(), notional.argmax(), 0):
        wider = pool.replace(hazard=hazard + 1e-4 / 0.6 * (np.arange(40) == name))
        change = priced(model, dc.Analytic(), wider, deal)["upfront"] - found["upfront"]
        np.testing.assert_allclose(found["spread_sensitivity"][:, name], change, rtol=1e-3, atol=1e-9)


@pytest.mark.parametrize("amortize", [False, True])
def test_defaults_of_names_whose_losses_have_no_common_unit(amortize):
    deal, odd = DEAL.replace(amortize=amortize, sensitivities=["default"]), NOTIONAL * (1 + 1e-6 * np.sqrt(range(8)))
    split, whole = (priced(GAUSSIAN, dc.Analytic(), pool, deal) for pool in (POOL.replace(notional=odd), POOL))
    np.testing.assert_allclose(split["default_sensitivity"], whole["default_sensitivity"], rtol=1e-3)


def test_without_a_coupon_the_contract_is_at_par():
    found = priced(GAUSSIAN, dc.Analytic(), running_bp=None, sensitivities=True)
    at_par = priced(GAUSSIAN, dc.Analytic(), running_bp=found["spread_bp"], sensitivities=True)
    for name in ("spread_sensitivity", "default_sensitivity", "correlation_sensitivity"):
        np.testing.assert_allclose(found[name], at_par[name])


@pytest.mark.parametrize(
    ("case", "keys"),
    [("student", ["dof"]), ("double_t", ["dof_market", "dof_name"]), ("jacobi", ["kappa", "theta", "sigma"])],
)
def test_parameters_against_small_differences(case, keys):
    model, method = EXACT[case]
    result = dc.price(POOL, model, DEAL.replace(sensitivities=["model"]), market=MARKET, method=method).compute()
    assert list(result.parameter.values) == keys
    for key in keys:
        low, high = (priced(model.replace(**{key: getattr(model, key) + move}), method) for move in (-2e-3, 2e-3))
        slope = (high["upfront"] - low["upfront"]) / 4e-3
        np.testing.assert_allclose(result.parameter_sensitivity.sel(parameter=key), slope, rtol=0.01, atol=1e-6)


@pytest.mark.parametrize(
    "model",
    [GAUSSIAN, dc.Gaussian(loadings=0.3**0.5), dc.Gaussian(correlation=0.3 + 0.7 * np.eye(8))],
    ids=["flat", "loadings", "matrix"],
)
def test_correlation_means_the_same_however_it_is_given(model):
    low, high = (priced(dc.Gaussian(correlation=each), dc.Analytic())["upfront"] for each in (0.299, 0.301))
    exact = priced(model, dc.Analytic(), sensitivities=["correlation"])["correlation_sensitivity"]
    np.testing.assert_allclose(exact, 5 * (high - low), rtol=1e-3)
    assert exact[0] < 0 < exact[-1]
    deal = DEAL.replace(sensitivities=["correlation"])
    sampled = dc.price(POOL, model, deal, market=MARKET, method=dc.MonteCarlo(paths=200_000)).compute()
    assert_within_errors(sampled, "correlation_sensitivity", exact)
    assert (sampled.correlation_sensitivity_stderr < 0.2 * abs(exact))[[0, -1]].all()


@pytest.mark.parametrize("importance", [False, True])
def test_paths_against_the_recursion(importance):
    deal, (model, method) = DEAL.replace(sensitivities=True, amortize=True), EXACT["student"]
    exact, method = priced(model, method, deal=deal), dc.MonteCarlo(paths=300_000, importance=importance)
    sampled = dc.price(POOL, model, deal, market=MARKET, method=method).compute()
    for kind in ("spread", "default", "correlation", "parameter"):
        assert_within_errors(sampled, f"{kind}_sensitivity", exact[f"{kind}_sensitivity"], deviations=5, floor=1e-7)
    assert (sampled.spread_sensitivity_stderr / sampled.spread_sensitivity).median() < 0.05


@pytest.mark.parametrize(
    "model",
    [
        dc.Gaussian(correlation=0.4),
        dc.StochasticRecovery(correlation=0.4, dispersion=1),
        dc.Constant(volatility=0.3, correlation=0.4),
        dc.PCA(loadings=TWO_FACTORS, kappa=2, theta=0.1, sigma=0.4, initial=0.08, own_volatility=0.2),
    ],
    ids=lambda model: model.kind,
)
def test_paths_against_bump_and_reprice_on_the_same_draws(model):
    method = dc.MonteCarlo(paths=60_000, steps_per_year=4)
    found = priced(model, method, sensitivities=["spread", "default"])
    low, high = (POOL.replace(spread_shift_bp={"3": shift}) for shift in (-11.5, 12.5))
    slope = (priced(model, method, high)["upfront"] - priced(model, method, low)["upfront"]) / 24
    assert slope[:3].all()
    np.testing.assert_allclose(found["spread_sensitivity"][:3, 2], slope[:3], rtol=0.03)
    noise = 5 * np.hypot(found["upfront_stderr"], found["default_sensitivity_stderr"][:, 5])
    assert (abs(found["default_sensitivity"][:, 5] - defaulted(model, method, 5)) < noise + 1e-6).all()


def test_a_structural_models_parameters_on_the_same_draws():
    firms = dc.Portfolio(names=8, spot=10, barrier=np.linspace(8, 20, 8))
    model, method = dc.Constant(volatility=0.3, correlation=0.4), dc.MonteCarlo(paths=100_000, steps_per_year=4)
    result = dc.price(firms, model, DEAL.replace(sensitivities=True), market=MARKET, method=method).compute()
    assert "spread_sensitivity" not in result
    for key, found in [("volatility", 0.01 * result.parameter_sensitivity[:, 0]), ("correlation", None)]:
        low, high = (
            priced(model.replace(**{key: getattr(model, key) + move}), method, firms) for move in (-0.01, 0.01)
        )
        if found is None:
            assert_within_errors(result, "correlation_sensitivity", (high["upfront"] - low["upfront"]) / 2)
        else:
            np.testing.assert_allclose(found, (high["upfront"] - low["upfront"]) / 2, rtol=0.1)
    with pytest.raises(dc.InputError, match="given barriers"):
        priced(model, method, firms, sensitivities=["spread"])


@pytest.mark.parametrize("correlation", [0, 1])
def test_correlation_at_an_end_moves_to_one_side(correlation):
    found = priced(dc.Gaussian(correlation=correlation), dc.Analytic(), sensitivities=True)
    inside = priced(dc.Gaussian(correlation=abs(correlation - 0.01)), dc.Analytic())
    expected = (inside["upfront"] - found["upfront"]) * (-1) ** correlation
    np.testing.assert_allclose(found["correlation_sensitivity"], expected, atol=1e-12)
    bumped = widened(dc.Gaussian(correlation=correlation), dc.Analytic(), 3)
    np.testing.assert_allclose(found["spread_sensitivity"][:, 3], bumped, rtol=1e-3, atol=1e-9)


@pytest.mark.parametrize(("asked", "message"), [("sprad", "spread"), (["model"], "no parameters")])
def test_a_kind_that_the_job_lacks_is_refused(asked, message):
    with pytest.raises(dc.InputError, match=message):
        priced(GAUSSIAN, dc.Analytic(), sensitivities=asked)
