import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import special, stats

import distcorr as dc
from distcorr.tasks import price, replay
from tests.pricing.reference import assert_within_errors, conditional, normal_grid
from tests.risk.outcomes import AMOUNTS, BOOK, LOADING, OUTCOMES, TWO_FACTORS, chances, tail

LEVELS, THRESHOLDS = [0.5, 0.95, 0.995], [0, 0.1, 0.25]  # A loss of exactly 0.1 is possible.
RISK = dc.Risk(horizon=1, levels=LEVELS, thresholds=THRESHOLDS, contributions=["sector"])
MARKET = dc.Market(rate=0.03)
VOLATILITY = np.linspace(0.2, 0.5, 8)
MODELS = [
    dc.Gaussian(correlation=0.3),
    dc.Student(correlation=0.3, dof=4),
    dc.DoubleT(correlation=0.3, dof_market=4, dof_name=6),
    dc.Jacobi(kappa=1.5, theta=0.3),
    dc.StochasticRecovery(correlation=0.3, dispersion=1),
    dc.Constant(volatility=VOLATILITY, correlation=0.4),
    dc.PCA(loadings=TWO_FACTORS, kappa=2, theta=0.2, sigma=0.8, initial=0.15, own_volatility=0.2),
    dc.Wishart(
        beta=2, m=-np.eye(2), q=0.4 * np.eye(2), initial=0.15 * np.eye(2), loadings=TWO_FACTORS, own_volatility=0.2
    ),
]


def risk(model, method, terms=RISK, book=BOOK, **keys):
    return dc.price(book, model, terms, market=MARKET, method=method, **keys).compute()


def assert_adds_up(result):
    parts, groups = result.shortfall_contribution, result.shortfall_contribution_by_sector
    np.testing.assert_allclose(parts.sum("name"), result.expected_shortfall, rtol=1e-12)
    sectors = xr.DataArray(BOOK.sector.to_numpy(dtype=object), dims="name", name="sector")
    np.testing.assert_allclose(groups, parts.groupby(sectors).sum().sel(sector=groups.sector), rtol=1e-12)
    np.testing.assert_allclose(result.loss_probability.sum("loss"), 1, rtol=1e-9)


@pytest.mark.parametrize("dof", [None, 4])
def test_recursion_against_every_outcome(dof):
    model = dc.Student(loadings=LOADING, dof=dof) if dof else dc.Gaussian(loadings=LOADING)
    result, law = risk(model, dc.Analytic()), chances(LOADING, dof)
    for name, expected in tail(OUTCOMES * AMOUNTS, law, LEVELS, THRESHOLDS).items():
        np.testing.assert_allclose(result[name], expected, rtol=2e-5, atol=1e-12, err_msg=name)
    points = np.rint(OUTCOMES @ AMOUNTS / float(result.loss[1])).astype(int)
    np.testing.assert_allclose(result.loss_probability, np.bincount(points, law), atol=1e-7)
    assert_adds_up(result)


def test_losses_without_a_common_unit_lie_within_the_stated_resolution():
    book = BOOK.assign(notional=np.sqrt([2, 3, 29, 1, 7, 17, 1.1, 5]))
    amounts = (book.notional * (1 - book.recovery) / book.notional.sum()).to_numpy()
    expected = tail(OUTCOMES * amounts, chances(LOADING), LEVELS, THRESHOLDS)
    exact = risk(dc.Gaussian(loadings=LOADING), dc.Analytic(), book=book)
    assert (abs(exact.value_at_risk - expected["value_at_risk"]) <= 2 * exact.loss_resolution + 1e-12).all()
    assert 0 < exact.loss_resolution.max() < 1e-4
    sampled = risk(dc.Gaussian(loadings=LOADING), dc.MonteCarlo(paths=200_000), book=book)
    for name, values in expected.items():
        np.testing.assert_allclose(exact[name], values, rtol=3e-4, atol=1e-5, err_msg=name)
        assert_within_errors(sampled, name, values)
    mean = exact.loss_probability @ exact.loss
    np.testing.assert_allclose(mean, amounts @ book.pd, rtol=1e-6)


@pytest.mark.parametrize("importance", [False, True])
@pytest.mark.parametrize("form", ["loadings", "matrix"])
@pytest.mark.parametrize("dof", [None, 4])
def test_paths_on_two_factors_against_every_outcome(dof, form, importance):
    matrix = np.where(np.eye(8), 1, TWO_FACTORS @ TWO_FACTORS.T)
    keys = {"loadings": TWO_FACTORS} if form == "loadings" else {"correlation": matrix}
    model = dc.Student(dof=dof, **keys) if dof else dc.Gaussian(**keys)
    result = risk(model, dc.MonteCarlo(paths=150_000, seed=2, importance=importance))
    for name, expected in tail(OUTCOMES * AMOUNTS, chances(TWO_FACTORS, dof), LEVELS, THRESHOLDS).items():
        assert_within_errors(result, name, expected)
    assert_adds_up(result)


@pytest.mark.parametrize("model", MODELS, ids=lambda model: model.kind)
def test_every_model_and_its_stored_paths_against_sorted_losses(model, monkeypatch):
    monkeypatch.setattr(replay, "_BLOCK_COST", 2e5)
    method = dc.MonteCarlo(paths=6000, seed=3)
    paths = dc.simulate(BOOK, model, dc.Paths(horizon=1), market=MARKET, method=method).compute()
    recovery = paths["recovery"].fillna(0) if model.random_recovery else BOOK.recovery.to_numpy()
    parts = ((paths.default_time <= 1) * (1 - recovery)).values * BOOK.notional.to_numpy() / BOOK.notional.sum()
    expected = tail(parts, np.full(6000, 1 / 6000), LEVELS, THRESHOLDS)
    for result in (risk(model, method), risk(paths, None)):
        for name, values in expected.items():
            tolerance = 1e-3 if model.random_recovery else 1e-9  # Its losses are binned.
            np.testing.assert_allclose(result[name], values, rtol=tolerance, atol=tolerance / 10, err_msg=name)
        assert_adds_up(result)


@pytest.mark.parametrize("model", MODELS[2:4], ids=lambda model: model.kind)
def test_recursion_and_paths_agree_under_the_other_copulas(model):
    exact, sampled = risk(model, dc.Analytic()), risk(model, dc.MonteCarlo(paths=150_000))
    for name in ("value_at_risk", "expected_shortfall", "tail_probability", "shortfall_contribution_by_sector"):
        assert_within_errors(sampled, name, exact[name])


def test_the_tree_of_mertons_model_is_a_gaussian_copula():
    model = dc.PCA(
        loadings=VOLATILITY * LOADING,
        own_volatility=VOLATILITY * np.sqrt(1 - LOADING**2),
        **{"kappa": 1, "theta": 1, "sigma": 0, "initial": 1, "default": "maturity"},
    )
    result = risk(model, dc.Tree(steps=200))
    for name, expected in tail(OUTCOMES * AMOUNTS, chances(LOADING), LEVELS, THRESHOLDS).items():
        np.testing.assert_allclose(result[name], expected, rtol=0.01, atol=1e-9, err_msg=name)


def test_the_large_pool_against_vasiceks_formulas():
    result = risk(dc.Gaussian(loadings=LOADING), dc.LargePool())
    for at, level in enumerate(LEVELS):
        edge = special.ndtri(1 - level)
        worst = edge - (np.arange(20_000) + 0.5) / 2000
        parts = stats.norm.pdf(worst) @ conditional(BOOK.pd.to_numpy(), LOADING, worst) * AMOUNTS / 2000 / (1 - level)
        np.testing.assert_allclose(result.value_at_risk[at], conditional(BOOK.pd.to_numpy(), LOADING, edge) @ AMOUNTS)
        np.testing.assert_allclose(result.shortfall_contribution[at], parts, rtol=1e-5)
    assert_adds_up(result)
    np.testing.assert_allclose(result.loss_probability @ result.loss, AMOUNTS @ BOOK.pd, rtol=1e-6)
    beyond = risk(dc.Gaussian(loadings=LOADING), dc.LargePool(), dc.Risk(horizon=1, thresholds=result.value_at_risk))
    np.testing.assert_allclose(beyond.tail_probability, 1 - np.array(LEVELS), rtol=1e-6)


def test_many_names_tend_to_the_large_pool_under_random_correlation():
    book, model = pd.concat([BOOK] * 250).assign(name=range(2000)), MODELS[3]
    limit, sampled = risk(model, dc.LargePool()), risk(model, dc.MonteCarlo(paths=100_000), book=book)
    for name in ("expected_shortfall", "shortfall_contribution_by_sector"):
        np.testing.assert_allclose(sampled[name], limit[name], rtol=0.03)


@pytest.mark.parametrize(
    ("level", "value_at_risk", "shortfall"), [(0.5, 0, 0.2), (0.81, 0, 0.1 / 0.19), (0.9, 0.5, 0.55), (0.99, 0.5, 1)]
)
def test_levels_on_and_between_atoms(level, value_at_risk, shortfall):
    """Two independent names lose 0, 0.5 and 1 with probabilities 0.81, 0.18 and 0.01."""
    pair, terms = dc.Portfolio(names=2, pd=0.1, recovery=0), dc.Risk(horizon=1, levels=level, contributions=True)
    result = risk(dc.Gaussian(correlation=0), dc.Analytic(), terms, pair)
    np.testing.assert_allclose([result.value_at_risk, result.expected_shortfall], [[value_at_risk], [shortfall]])
    np.testing.assert_allclose(result.shortfall_contribution, shortfall / 2)


@pytest.mark.parametrize(
    "method",
    [dc.Analytic(), dc.LargePool(), dc.MonteCarlo(paths=5000), dc.MonteCarlo(paths=5000, importance=True)],
    ids=["analytic", "large_pool", "plain", "importance"],
)
@pytest.mark.parametrize(
    ("keys", "correlation", "shortfall"),
    [({"pd": 0}, 0.3, 0), ({"pd": 0.1, "recovery": 1}, 0.3, 0), ({"hazard": 1000}, 0.3, 0.6), ({"pd": 0.1}, 1, 0.6)],
)
def test_books_whose_tail_is_certain(method, keys, correlation, shortfall):
    terms = dc.Risk(horizon=1, levels=0.95, contributions=True)
    result = risk(dc.Gaussian(correlation=correlation), method, terms, dc.Portfolio(names=4, **keys))
    np.testing.assert_allclose([result.value_at_risk, result.expected_shortfall], shortfall, atol=1e-8)
    np.testing.assert_allclose(result.shortfall_contribution, shortfall / 4, atol=1e-8)
    assert all(np.isfinite(each).all() for each in result.data_vars.values())


@pytest.mark.parametrize("importance", [False, True])
def test_identical_names_contribute_alike_within_their_errors(importance):
    pool, terms = dc.Portfolio(names=200, pd=0.02), dc.Risk(horizon=1, levels=0.99, contributions=True)
    result = risk(dc.Gaussian(correlation=0.2), dc.MonteCarlo(paths=100_000, importance=importance), terms, pool)
    scores = (result.shortfall_contribution - result.expected_shortfall / 200) / result.shortfall_contribution_stderr
    assert abs(scores).max() < 4.5
    assert 0.8 < scores.std() < 1.25
    factor, weight = normal_grid(400)
    law = weight @ stats.binom.pmf(np.arange(201), 200, np.maximum(conditional(0.02, np.sqrt([0.2]), factor), 1e-200))
    exact = tail(0.003 * np.arange(201)[:, None], law, [0.99], [])
    assert_within_errors(result, "expected_shortfall", exact["expected_shortfall"])


def test_blocks_merge_to_the_same_figures_beside_other_products(monkeypatch, tmp_path):
    method, model = dc.MonteCarlo(paths=20_000), MODELS[0]
    alone = risk(model, method)
    monkeypatch.setattr(price, "BLOCK_COST", 2e5)
    cut = dc.price(BOOK, model, RISK, market=MARKET, method=method, out=tmp_path / "run.zarr")
    xr.testing.assert_allclose(cut, alone, rtol=1e-9)
    longer = dc.price(BOOK, model, RISK, dc.Tranches(points=[0, 1], maturity=3), market=MARKET, method=method).compute()
    for name, expected in tail(OUTCOMES * AMOUNTS, chances(np.full(8, 0.3**0.5)), LEVELS, THRESHOLDS).items():
        assert_within_errors(longer, name, expected)


def test_a_level_that_the_paths_cannot_resolve_says_how_many_are_needed():
    terms = dc.Risk(horizon=1, levels=0.9999)
    with pytest.warns(dc.DistcorrWarning, match=r"1,000 paths cannot resolve the 99.99% level.*At least 200,000 paths"):
        risk(MODELS[0], dc.MonteCarlo(paths=1000), terms)
    risk(MODELS[0], dc.MonteCarlo(paths=200_000), terms)
    with pytest.warns(dc.DistcorrWarning, match="none of the 100 paths lost more than 0.55"):
        risk(MODELS[0], dc.MonteCarlo(paths=100), dc.Risk(horizon=1, thresholds=[0.55, 0.9]))


def test_groups_may_be_numbers_blanks_or_named_like_a_dimension():
    book = BOOK.assign(Level=["a", None, "a", "b", "b", None, "a", "a"])
    result = risk(MODELS[0], dc.Analytic(), RISK.replace(contributions=["level", "recovery"]), book)
    assert list(result.level_group.values) == ["(empty)", "a", "b"]
    for group, label, names in [("level_group", "(empty)", ["B", "F"]), ("recovery_group", "0.4", ["C", "E"])]:
        expected = result.shortfall_contribution.sel(name=names).sum("name")
        np.testing.assert_allclose(result[f"shortfall_contribution_by_{group}"].sel({group: label}), expected)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"levels": 99}, "Write fractions"),
        ({"levels": 1}, "less than 1"),
        ({"levels": [0.9, 0.9]}, "twice"),
        ({"thresholds": 5}, "Write fractions"),
        ({"horizon": 0}, "years above 0"),
        ({"contributions": 1}, "true, false or columns"),
        ({"contributions": "sectr"}, "no column 'sectr'.*sector"),
    ],
)
def test_bad_terms_are_refused(keys, message):
    with pytest.raises(dc.InputError, match=message):
        risk(MODELS[0], dc.Analytic(), RISK.replace(**keys))


@pytest.mark.parametrize("model", [dc.Gaussian(loadings=TWO_FACTORS), *MODELS[4:]], ids=lambda model: model.kind)
def test_a_method_that_cannot_serve_names_one_that_can(model):
    with pytest.raises(dc.InputError, match=r"analytic cannot serve.*monte_carlo"):
        risk(model, dc.Analytic())


def test_a_banks_loan_book(shared):
    path = shared / "data" / "loan_book.csv"
    book = dc.Portfolio(file=path, columns={f"loading_{at + 1}": column for at, column in enumerate("ABC")})
    terms = dc.Risk(horizon=1, levels=0.99, contributions=["Business", "Country"])
    result = risk(dc.Gaussian(), dc.MonteCarlo(paths=4000), terms, book)
    table = pd.read_csv(path, sep=";", decimal=",")
    mean = (table.EAD * table.LGD) @ table.PD / table.EAD.sum()
    np.testing.assert_allclose(result.loss_probability @ result.loss, mean, rtol=0.02)
    np.testing.assert_allclose(result.shortfall_contribution_by_country.sum(), result.expected_shortfall)
    assert list(result.business.values) == sorted(set(table.Business))
