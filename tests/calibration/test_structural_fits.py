"""Fits of the structural models to options and CDS spreads."""

import json

import numpy as np
import pandas as pd
import pytest

import distcorr as dc
from distcorr.examples import folder_of
from tests.calibration.reference import RATE, TALKATIVE, cds_bp, chain, cir, constant, said

pytestmark = TALKATIVE
MARKET = dc.Market(rate=RATE)
FIRMS = dc.Portfolio(names=["A", "B"], barrier=[30, 10], dividend=[0.02, 0])
ONE = dc.Portfolio(names=["A"], barrier=30)
FACTOR = (1.5, 0.05, 0.5, 0.09)
FOLDER = folder_of("fit-options")


def pair(first, second):
    return pd.concat([chain("A", first, 40, 30, 0.02), chain("B", second, 20, 10)], ignore_index=True)


FLAT = pair(constant(0.25), constant(0.35))
FLAT_ONE = chain("A", constant(0.25), 40, 30)
# With diagonal M and Q, an entry of a Wishart process is CIR: kappa = -2 m, sigma = 2 q, theta = beta q^2 / kappa.
WISHART = pair(cir((1, 2.5 * 0.04, 0.4, 0.05, 1)), cir((3, 2.5 * 0.09 / 3, 0.6, 0.12, 1)))


def fit(portfolio, model, quotes, history=None, out=None, **keys):
    search = dc.Search(**{"islands": 1, "generations": 12} | keys)
    return dc.calibrate(portfolio, model, quotes, market=MARKET, search=search, history=history, out=out)


def assert_recovers(result, truth, rtol=2e-3):
    assert result.parameter_value.to_series().to_dict() == pytest.approx(truth, rel=rtol)
    assert result.misfit < 1e-3
    assert result.inside.all()


def assert_reprices(result, portfolio=None):
    """A price job on the fit gives the fit's own option prices."""
    table = result[["model_quote"]].to_dataframe().query("type != 'cds'")
    options = dc.Options(strikes=np.unique(table.strike), maturities=np.unique(table.maturity))
    priced = dc.price(portfolio, result, options, market=MARKET, method=dc.Analytic()).compute()
    again = [
        priced[each.type].sel(name=each.quote_name, strike=each.strike, maturity=each.maturity)
        for each in table.itertuples()
    ]
    np.testing.assert_allclose(again, table.model_quote, rtol=1e-9)


def test_constant_volatilities_are_recovered_and_the_correlation_is_left_open():
    result = fit(FIRMS, dc.Constant(), FLAT)
    assert_recovers(result, {"volatility[A]": 0.25, "volatility[B]": 0.35}, 1e-6)
    assert_reprices(result)
    assert (result.correlation_low[0, 1], result.correlation_high[0, 1]) == (-1, 1)
    assert said(result, "say nothing about the correlation")


def test_stochastic_eigenvalues_are_recovered_with_their_angle():
    cos, sin, other = np.cos(0.4), np.sin(0.4), (4, 0.12, 0.8, 0.04)
    quotes = pair(cir((*FACTOR, cos), (*other, sin)), cir((*FACTOR, sin), (*other, cos)))
    result = fit(FIRMS, dc.PCA(factors=2), quotes, islands=2, generations=40)
    model = json.loads(result.attrs["fitted_model"])
    order = np.argsort(model["kappa"])
    found = np.array([model[key] for key in ("kappa", "theta", "sigma", "initial")]).T[order]
    np.testing.assert_allclose(found, [FACTOR, other], rtol=5e-3)
    np.testing.assert_allclose(np.abs(model["loadings"])[:, order], [[cos, sin], [sin, cos]], atol=2e-3)
    assert_reprices(result)

    # Loadings of one sign give each name the same law, and the highest correlation.
    level = np.array([t + (i - t) * -np.expm1(-3 * k) / (3 * k) for k, t, _, i in (FACTOR, other)])
    highest = cos * sin * level.sum() / np.sqrt((level @ [cos**2, sin**2]) * (level @ [sin**2, cos**2]))
    assert result.correlation_high[0, 1] == pytest.approx(highest, abs=0.01)
    assert result.correlation_low[0, 1] == -result.correlation_high[0, 1]


def test_a_wishart_process_is_recovered_and_pinned_without_moving_the_prices():
    result = fit(FIRMS, dc.Wishart(), WISHART, correlation=-0.4, generations=30)
    truth = {"beta": 2.5, "m[1,1]": -0.5, "m[2,2]": -1.5, "q[1,1]": 0.2, "q[2,2]": 0.3}
    assert_recovers(result, truth | {"initial[1,1]": 0.05, "initial[2,2]": 0.12})
    assert_reprices(result)
    model = {key: np.array(value) for key, value in json.loads(result.attrs["fitted_model"]).items()}
    mean, total = model["initial"], 0
    for _ in range(3000):
        total = total + mean
        mean = mean + 0.001 * (model["beta"] * model["q"].T @ model["q"] + model["m"] @ mean + mean @ model["m"].T)
    assert total[0, 1] / np.sqrt(total[0, 0] * total[1, 1]) == pytest.approx(-0.4, abs=1e-3)


def test_an_entry_off_the_diagonal_is_fitted_when_it_is_bounded():
    known = {"beta": 3, "q": [[0.2, 0.05], [0, 0.25]], "initial": [[0.06, 0.02], [0.02, 0.1]]}
    options = dc.Options(strikes=[18, 22], maturities=[0.5, 2])
    firms = dc.Portfolio(names=["A", "B"], spot=20, barrier=10)
    true = dc.Wishart(m=[[-1, 0.6], [0, -2]], **known)
    calls = dc.price(firms, true, options, market=MARKET, method=dc.Analytic()).call.to_dataframe().reset_index()
    quotes = calls[["name", "strike", "maturity"]].assign(spot=20, bid=calls.call - 0.02, ask=calls.call + 0.02)
    result = fit(firms, dc.Wishart(m=[[-1, 0], [0, -2]], **known), quotes, bounds={"m[1,2]": (0, 1)}, generations=3)
    assert_recovers(result, {"m[1,2]": 0.6})


def test_values_that_the_model_gives_are_fixed_unless_they_are_bounded():
    quotes = chain("A", cir((*FACTOR, 1)), 40, 30)
    model = dc.PCA(kappa=1.5, theta=0.2)
    result = fit(ONE, model, quotes, bounds={"theta": (0.01, 0.3), "sigma[1]": 0.5})
    assert_recovers(result, {"theta[1]": 0.05, "initial[1]": 0.09})
    assert (result.lower_bound[0], result.upper_bound[0]) == (0.01, 0.3)
    refit = fit(None, result, quotes, bounds={"initial": (0.1, 0.2)})
    assert refit.parameter_value.values.tolist() == [0.1]
    assert refit.on_bound.all()


@pytest.mark.parametrize(
    ("model", "transform", "truth"),
    [
        (dc.Constant(), constant(0.25), {"volatility[A]": 0.25}),
        (dc.PCA(kappa=1.5, sigma=0.5), cir((*FACTOR, 1)), {"theta[1]": 0.05, "initial[1]": 0.09}),
        (dc.Wishart(beta=2.5, m=[[-0.5]]), cir((1, 0.1, 0.4, 0.05, 1)), {"q[1,1]": 0.2, "initial[1,1]": 0.05}),
    ],
    ids=["constant", "pca", "wishart"],
)
def test_options_and_cds_spreads_together_give_the_barrier(model, transform, truth):
    spreads = {f"{years}Y": cds_bp(transform, 40, 45, years, 0.3) for years in (2, 5)}
    result = fit(dc.Portfolio(names=["A"], recovery=0.3, **spreads), model, chain("A", transform, 40, 45))
    assert_recovers(result, truth | {"barrier[A]": 45})
    assert_reprices(result)
    priced = dc.price(None, result, dc.Defaults(times=[2, 5]), market=MARKET, method=dc.Analytic())
    np.testing.assert_allclose(priced.cds_spread_bp[:, 0], result.model_quote[result.type == "cds"], rtol=1e-9)
    np.testing.assert_allclose(priced.cds_spread_bp[:, 0], list(spreads.values()), rtol=1e-4)


def test_a_wrong_barrier_is_fitted_on_request():
    firm = ONE.replace(barrier=5)
    assert fit(firm, dc.Constant(), FLAT_ONE).misfit > 1
    assert_recovers(fit(firm, dc.Constant(), FLAT_ONE, fit_barriers=True), {"volatility[A]": 0.25, "barrier[A]": 30})


def test_a_cds_curve_alone_gives_the_leverage_and_needs_no_share_price():
    spreads = {f"{years}Y": cds_bp(constant(0.3), 1, 0.8, years) for years in (1, 3, 7)}
    result = fit(dc.Portfolio(names=["A"], **spreads), dc.Constant(), None)
    assert_recovers(result, {"volatility[A]": 0.3, "barrier[A]": 0.8})
    with pytest.raises(dc.InputError, match="only the ratio of barrier to spot"):
        dc.price(dc.Portfolio(names=["A"], spot=50), result, dc.Defaults(times=[1]), market=MARKET)


def test_the_misfit_and_each_quotes_verdict_follow_their_definitions():
    quotes = chain("A", cir((3, 0.06, 0.5, 0.075, 1)), 40, 30)
    result = fit(ONE, dc.Constant(), quotes)
    value = chain("A", constant(float(result.parameter_value[0])), 40, 30).bid + 0.04
    np.testing.assert_allclose(result.model_quote, value, atol=1e-7)
    error = (value - (quotes.bid + quotes.ask) / 2) / 0.04
    np.testing.assert_allclose(result.error, error, atol=1e-5)
    assert result.misfit == pytest.approx(np.sqrt((error**2).mean()))
    assert result.inside.values.tolist() == value.between(quotes.bid, quotes.ask).tolist()
    assert 0 < result.share_inside < 0.5
    assert said(result, "inside bid and ask")


def test_arians_objective_and_threshold_are_his():
    quotes = pair(cir((*FACTOR, 1)), constant(0.35)).iloc[:-3]
    result = fit(FIRMS, dc.Constant(), quotes, objective="arian")
    table = quotes.assign(model=result.model_quote.values, mid=(quotes.bid + quotes.ask) / 2)
    table["weight"] = 1 / (table.ask**2 - table.bid**2)
    objective = (table.weight**2 * (table.model - table.mid) ** 2).sum()
    threshold = (table.weight**2 * (table.ask**2 - table.bid**2)).sum()
    for c, d in zip(table[:15].itertuples(), table[15:].itertuples(), strict=False):
        objective += c.weight * d.weight * (c.model * d.model - c.mid * d.mid) ** 2
        threshold += c.weight * d.weight * abs(c.bid * d.bid - c.ask * d.ask)
    assert (result.objective, result.acceptance_threshold) == pytest.approx((objective, threshold))
    assert result.accepted == (objective < threshold)
    assert result.island_fitness[0] ** 2 == pytest.approx(objective)


@pytest.mark.parametrize("model", [dc.Constant(), dc.PCA(kappa=1, sigma=0.01)], ids=["constant", "pca"])
def test_a_history_pins_the_correlation(model):
    returns = np.random.default_rng(1).multivariate_normal([0, 0], [[1, -0.5], [-0.5, 1]], 300) / 100
    prices = pd.DataFrame(np.exp(returns.cumsum(axis=0)), pd.bdate_range("2020", periods=300), ["B", "A"])
    result = fit(FIRMS, model, FLAT, history=prices)
    assert result.correlation[0, 1] == pytest.approx(np.corrcoef(returns[1:].T)[0, 1], abs=1e-3)
    assert result.misfit < 0.02
    assert not said(result, "Quotes on single names")


def test_loadings_that_the_job_gives_settle_the_correlation():
    result = fit(FIRMS, dc.PCA(loadings=[0.5, -0.7], kappa=1, sigma=0.01, own_volatility=0), FLAT, generations=3)
    assert (result.correlation_low[0, 1], result.correlation_high[0, 1]) == pytest.approx((-1, -1))
    assert not said(result, "Quotes on single names")


def test_a_pin_that_the_model_cannot_reach_is_reported():
    result = fit(FIRMS, dc.PCA(loadings=np.eye(2), kappa=1, sigma=0.01), FLAT, correlation=0.6, generations=3)
    assert said(result, "misses the pinned correlation by up to 0.6")


def test_bad_quotes_are_listed_with_their_rows_and_move_nothing(tmp_path):
    bad = "A,40,call,40,1,5,4\nA,40,call,30,1,8,9\nA,40,put,50,1,8,9\nA,40,call,40,0,1,2\nZ,9,call,9,1,1,2\n"
    (tmp_path / "quotes.csv").write_text(FLAT_ONE.to_csv(index=False) + bad)
    result = fit(ONE, dc.Constant(), tmp_path / "quotes.csv", out=tmp_path / "fit.zarr")
    assert_recovers(result, {"volatility[A]": 0.25})
    assert result.row.values.tolist() == list(range(2, 17))
    assert result.left_out_row.values.tolist() == [17, 18, 19, 20, 21]
    words = ["crossed", "exercise value", "exercise value", "expired", "not in the portfolio"]
    assert all(word in reason for word, reason in zip(words, result.left_out_reason.values, strict=True))
    assert said(result, "rows 18, 19")


def test_a_stored_fit_serves_a_job_file_whose_own_keys_win(tmp_path):
    fit(FIRMS, dc.Constant(), FLAT, out=tmp_path / "fit.zarr")
    job = tmp_path / "job.toml"
    job.write_text(
        f'market.rate = {RATE}\nportfolio.names = ["B", "A"]\nmodel.from = "fit.zarr"\nmethod.kind = "analytic"\n'
        "defaults.times = [5]\n"
    )
    expected = [cds_bp(constant(0.35), 20, 10, 5), cds_bp(constant(0.25), 40, 30, 5)]
    np.testing.assert_allclose(dc.run(job).cds_spread_bp[0], expected, rtol=1e-5)
    changed = dc.run(job, set=["model.volatility=0.3", "portfolio.barrier=25"])
    expected = [cds_bp(constant(0.3), spot, 25, 5) for spot in (20, 40)]
    np.testing.assert_allclose(changed.cds_spread_bp[0], expected, rtol=1e-5)


def test_a_basket_on_a_correlation_that_nobody_chose_is_warned_of():
    result, basket = fit(FIRMS, dc.Constant(), FLAT), dc.Basket(ranks=[2], maturity=1)
    with pytest.warns(dc.DistcorrWarning, match="leave the correlation open"):
        dc.price(None, result, basket, market=MARKET)


def test_joint_defaults_and_paths_on_such_a_correlation_are_warned_of_too():
    result, keys = fit(FIRMS, dc.Constant(), FLAT), {"market": MARKET, "method": dc.MonteCarlo(paths=1000)}
    for defaults in (dc.Defaults(times=1, pairs=True), dc.Defaults(times=1, counts=True)):
        with pytest.warns(dc.DistcorrWarning, match="leave the correlation open"):
            dc.price(None, result, defaults, **keys)
    with pytest.warns(dc.DistcorrWarning, match="leave the correlation open"):
        dc.simulate(None, result, dc.Paths(horizon=1), **keys)


def test_shifted_recoveries_are_shifted_once_in_the_next_job():
    quoted = dc.Portfolio(names=["A", "B"], spot=1, spread_bp=[100, 200], recovery_shift=-0.1)
    result = fit(quoted, dc.Constant(volatility=0.3), None, generations=2)

    def spreads(portfolio):
        return dc.price(portfolio, result, dc.Defaults(times=5), market=MARKET, method=dc.Analytic()).cds_spread_bp[0]

    np.testing.assert_allclose([spreads(quoted), spreads(None)], [[100, 200]] * 2, rtol=1e-5)
    np.testing.assert_allclose(spreads(dc.Portfolio(names=["B"])), 200, rtol=1e-5)
    np.testing.assert_allclose(spreads(dc.Portfolio(names=["B"], recovery=0.65)), 100, rtol=1e-5)


def test_a_column_that_the_fit_had_for_only_some_names_is_not_dropped():
    firms = pd.DataFrame({"name": ["A", "B"], "barrier": [30, 10], "barrier_growth": [0.0, None]})
    result = fit(firms, dc.Constant(), FLAT)
    assert_reprices(result, firms)
    with pytest.raises(dc.InputError, match="barrier_growth for only some names"):
        assert_reprices(result)


@pytest.mark.parametrize(("job", "best"), [("constant", 2.843), ("job", 1.290), ("wishart", 1.328)])
def test_the_gm_and_ford_calls_reach_the_best_known_misfits(job, best):
    result = dc.run(FOLDER / f"{job}.toml", set=["search.islands=2"])
    assert result.sizes["quote"] == 183
    assert result.misfit == pytest.approx(best, abs=1e-3)
    assert said(result, "bound: beta = 20") == (job == "wishart")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"bounds": {"volatilty": (0, 1)}}, "Did you mean 'volatility'"),
        ({"bounds": {"volatility": (-1, 1)}}, "Keep it between 0 and"),
        ({"model": dc.Constant(volatility=0.2)}, "nothing to fit"),
        ({"model": dc.Constant(correlation=0.2), "correlation": 0.3}, "both pin the correlation"),
        ({"model": dc.Gaussian()}, "fitted to tranches"),
        ({"portfolio": dc.Portfolio(names=["A", "B"])}, "no barrier for A"),
        ({"portfolio": dc.Portfolio(names=["A", "C"], spot=40, barrier=1)}, "no usable option or CDS quote for C"),
        ({"quotes": dc.Quotes(file=FLAT, maturity=1)}, "quotes.maturity is for tranche quotes"),
        ({"quotes": FLAT.assign(maturity=0.0)}, "no quote that can be fitted: expired"),
    ],
)
def test_a_bad_job_is_refused_before_a_store_is_made(tmp_path, changes, words):
    with pytest.raises(dc.InputError, match=words):
        fit(**{"portfolio": FIRMS, "model": dc.Constant(), "quotes": FLAT} | changes, out=tmp_path / "fit.zarr")
    assert not list(tmp_path.iterdir())
