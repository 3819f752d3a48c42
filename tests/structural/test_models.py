import numpy as np
import pandas as pd
import pytest
from scipy import special

from distcorr.errors import DistcorrWarning, InputError
from distcorr.market.market import Market
from distcorr.models.constant import Constant
from distcorr.models.pca import PCA
from distcorr.models.wishart import Wishart
from distcorr.products.defaults import Defaults

HAZARD = np.array([1e-4, 0.08])


@pytest.mark.parametrize("rule", ["first_passage", "maturity"])
@pytest.mark.parametrize("price", [{}, {"spot": [25.0, 8.0]}, {"asset": 3.0}])
def test_solved_barriers_give_back_the_default_probabilities(bind, exact, model, rule, price):
    model = model.replace(default=rule)
    firms = bind(model, 5.0, names=2, hazard=HAZARD, **price)
    barrier = firms.facts.values["barrier"]
    results = exact(model, Defaults(times=5), names=2, barrier=barrier, **(price or {"asset": 1.0}))
    np.testing.assert_allclose(results["default_probability"][0], -np.expm1(-5 * HAZARD), rtol=1e-8)
    np.testing.assert_array_equal(firms.barrier, barrier)


@pytest.mark.parametrize(
    ("kind", "rule"), [("constant", "first_passage"), ("pca", "maturity"), ("wishart", "maturity")]
)
def test_barriers_are_solved_for_a_fixed_face_value(bind, models, kind, rule):
    firms = bind(models[kind].replace(default=rule), 2.0, names=2, hazard=HAZARD, barrier_growth=0.0)
    np.testing.assert_allclose(firms.law().default_probability(np.array([2.0]))[0], -np.expm1(-2 * HAZARD), rtol=1e-8)


def test_given_barriers_stay_and_a_riskless_name_has_no_debt(bind):
    table = pd.DataFrame({"name": list("abc"), "spot": 5.0, "barrier": [4.0, None, None], "hazard": [0.5, 0.0, 0.02]})
    firms = bind(Constant(volatility=0.3, correlation=0.2), 5.0, file=table)
    assert list(firms.barrier[:2]) == [4.0, 0.0]
    np.testing.assert_allclose(np.exp(firms.log_asset) - firms.barrier, 5.0)


def test_spreads_set_the_barrier_without_the_real_world_drift(bind, models):
    plain, drifting = (bind(models["pca"].replace(drift=drift), 5.0, names=2, hazard=0.02) for drift in (None, 0.1))
    np.testing.assert_array_equal(plain.barrier, drifting.barrier)


def test_barriers_for_dates_come_from_first_passage_and_say_so(bind, model):
    with pytest.warns(DistcorrWarning, match="fewer names default than the spreads imply"):
        firms = bind(model.replace(default="dates"), 5.0, names=2, hazard=0.02)
    np.testing.assert_array_equal(firms.barrier, bind(model, 5.0, names=2, hazard=0.02).barrier)


@pytest.mark.parametrize(
    ("keys", "portfolio", "message"),
    [
        ({}, {"asset": [9, 5], "barrier": 6}, "asset of F is at or below its barrier"),
        ({}, {"spot": 5}, "no barrier for GM, F"),
        ({}, {"barrier": 5}, "no spot or asset"),
        ({}, {"hazard": 0.02, "barrier_growth": 0.0}, "cannot be solved from spreads"),
        ({"default": "maturity"}, {"hazard": [0.01, 2.0]}, "no barrier below the assets gives F"),
        ({"loadings": [[1, 0], [0, 0]]}, {"hazard": 0.02}, "no barrier below the assets gives F"),
        ({"loadings": [[1, 0]]}, {"hazard": 0.02}, "model.loadings has entries for 1 names"),
        ({"kappa": [1, 2, 3]}, {"hazard": 0.02}, "model.kappa has 3 values"),
        ({"factors": 3}, {"hazard": 0.02}, "model.factors is 3"),
        ({"sigma": None}, {"hazard": 0.02}, "model.sigma is missing"),
        ({"names": ["GM", "Ford"]}, {"hazard": 0.02}, "model.names is missing names of the portfolio: F"),
        ({"risk_premium": np.ones((2, 3))}, {"hazard": 0.02}, "model.risk_premium has entries of shape"),
    ],
)
def test_what_does_not_fit_together_is_refused_by_name(bind, models, keys, portfolio, message):
    with pytest.raises(InputError, match=message):
        bind(models["pca"].replace(**keys), 5.0, names=["GM", "F"], **portfolio)


@pytest.mark.parametrize(
    ("kind", "keys", "message"),
    [
        (Wishart, {"beta": 1.5, "m": -np.eye(3)}, "model.beta is 1.5"),
        (Wishart, {"initial": [[0.1, 0.2], [0.2, 0.1]]}, "model.initial is not positive semidefinite"),
        (Wishart, {"initial": [[0.1, 0.0], [0.05, 0.1]]}, "model.initial is not symmetric"),
        (Wishart, {"m": -np.eye(2), "q": np.eye(3)}, "model.q is 3 by 3"),
        (PCA, {"theta": [0.1, -0.1]}, "model.theta holds -0.1"),
        (PCA, {"names": ["a", "a"]}, "model.names holds a more than once"),
        (Constant, {"volatility": -0.2}, "model.volatility holds -0.2"),
        (Constant, {"correlation": 1.2}, "model.correlation needs a number from -1 to 1"),
    ],
)
def test_parameters_outside_the_domain_are_refused_by_name(kind, keys, message):
    with pytest.raises(InputError, match=message):
        kind(**keys)


def test_an_impossible_correlation_is_refused_or_repaired(bind):
    model, firms = Constant(volatility=0.2, correlation=-0.6), {"names": 3, "asset": 1, "barrier": 0.5}
    with pytest.raises(InputError, match="eigenvalue"):
        bind(model, 1.0, **firms)
    with pytest.warns(DistcorrWarning, match="repaired"):
        loadings = bind(model.replace(repair="nearest"), 1.0, **firms).loadings
    assert (loadings @ loadings.T)[0, 1] == pytest.approx(-0.5 * 0.04)


def test_named_parameters_follow_the_names(exact, model, two_firms):
    named, product = model.replace(names=["GM", "F"]), Defaults(times=2)
    expected = exact(model, product, **two_firms)["default_probability"]
    for chosen in (slice(None, None, -1), slice(1, 2)):
        found = exact(named, product, **{key: value[chosen] for key, value in two_firms.items()})
        np.testing.assert_allclose(found["default_probability"], expected[:, chosen], rtol=1e-10)


@pytest.mark.parametrize("labelled", [dict, pd.Series])
def test_a_labelled_risk_premium_follows_the_names(exact, labelled):
    model = Constant(volatility=0.3, correlation=0, default="maturity", risk_premium=labelled({"b": 2.0, "a": 0.5}))
    found = exact(model, Defaults(times=4), Market(rate=0.0), names=["a", "b"], asset=2.0, barrier=1.0)
    distance = (np.log(2) + (np.array([0.5, 2.0]) - 0.5) * 0.3**2 * 4) / (0.3 * 2)
    np.testing.assert_allclose(found["default_probability"][0], special.ndtr(-distance), rtol=1e-12)


def test_labelled_matrices_of_risk_premiums_follow_the_names(bind, models, two_firms):
    ordered = np.array([[[1.0, 0.2], [0.2, 0.0]], [[0.0, 0.0], [0.0, 3.0]]])
    model = models["wishart"].replace(risk_premium={"F": ordered[1], "GM": ordered[0]})
    np.testing.assert_array_equal(bind(model, 1.0, **two_firms).premium, ordered)


def test_a_negative_flat_correlation_is_refused_where_its_matrix_is_too_large(bind):
    with pytest.raises(InputError, match=r"model.correlation: 200,000 rows in a full matrix"):
        bind(Constant(volatility=0.2, correlation=-1e-6), 1.0, names=200_000, asset=1, barrier=0.5)


def test_a_matrix_is_read_from_a_file_and_matched_by_name(bind, tmp_path):
    (tmp_path / "matrix.csv").write_text("name,c,a,b\nc,1,0.1,0.2\na,0.1,1,-0.3\nb,0.2,-0.3,1\n")
    model = Constant(volatility={"b": 2.0, "a": 1.0}, correlation=tmp_path / "matrix.csv")
    loadings = bind(model, 1.0, Market(rate=0.0), names=["a", "b"], asset=1, barrier=0.5).loadings
    np.testing.assert_allclose(loadings @ loadings.T, [[1, -0.6], [-0.6, 4]])


def test_fewer_factors_keep_the_leading_ones(exact, models, two_firms):
    first = PCA(loadings=[0.6142, -0.789], kappa=3.1049, theta=0.0141, sigma=6.6152, initial=0.0291)
    found, expected = (
        exact(each, Defaults(times=2), **two_firms) for each in (models["pca"].replace(factors=1), first)
    )
    np.testing.assert_array_equal(found["cds_spread_bp"], expected["cds_spread_bp"])
