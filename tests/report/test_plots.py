import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.stats import norm

import distcorr as dc
from distcorr.errors import collect_warnings
from distcorr.report.page import page
from distcorr.runtime.store import read_record

POOL = dc.Portfolio(names=8, spread_bp=np.linspace(60, 400, 8))
MARKET = dc.Market(rate=0.03)
TRANCHES = dc.Tranches(points=[0, 0.1, 0.3], maturity=2)
FIRMS = dc.Portfolio(names=["A", "B"], spot=[20, 10], barrier=[25, 8])
QUOTES = dc.Quotes(points=[0, 0.1, 0.3], maturity=2, running_bp=[900, 9000])
SEARCH = dc.Search(generations=3)


def price(*products, **keys):
    return dc.price(POOL, dc.Gaussian(correlation=0.3), *products, market=MARKET, **keys)


def curves_of(ax):
    return [line.get_xydata() for line in ax.lines]


def test_scenarios_draws_each_tranche_in_order_with_its_errors():
    grid = {"model.correlation": [0.5, 0.1, 0.3], "portfolio.spread_scale": [1, 2]}
    result = price(TRANCHES, method=dc.MonteCarlo(paths=5000), scenarios=grid).compute()
    figure = dc.plot.scenarios(result)
    assert [ax.get_title("left") for ax in figure.axes] == ["tranche 0-10%", "tranche 10-30%"]
    assert [text.get_text() for text in figure.legends[0].get_texts()] == ["1", "2"]
    expected = result.sel(tranche="10-30%", spread_scale=2).sortby("correlation")
    np.testing.assert_array_equal(curves_of(figure.axes[1])[1], np.c_[[0.1, 0.3, 0.5], expected["spread_bp"]])
    whiskers = np.array(figure.axes[1].collections[1].get_segments())
    np.testing.assert_allclose(np.ptp(whiskers[..., 1], axis=1), 4 * expected["spread_bp_stderr"])
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_curves_run_along_payment_times_and_say_which_scenario():
    result = price(TRANCHES, method=dc.Analytic(), scenarios={"model.correlation": [0.2, 0.6]})
    figure = dc.plot.curves(result, "expected_loss")
    np.testing.assert_array_equal(
        curves_of(figure.axes[0])[1], np.c_[np.arange(1, 9) / 4, result.expected_loss[0, :, 1]]
    )
    assert "at correlation = 0.2" in [text.get_text() for text in figure.texts]


def test_ranking_puts_the_largest_in_size_on_top():
    result = xr.Dataset({"x": ("name", [1, -5, np.nan, 3, 2])}, {"name": list("ABCDE")})
    (ax,) = dc.plot.ranking(result, "x", most=3).axes
    assert [text.get_text() for text in ax.get_yticklabels()] == ["B", "D", "E"]
    assert [bar.get_width() for bar in ax.patches] == [-5, 3, 2]
    assert ax.yaxis_inverted()


def test_the_loss_tail_is_the_chance_of_a_larger_loss():
    result = xr.Dataset({"loss_probability": ("loss", [0.5, 0.3, 0.15, 0.05])}, {"loss": [0, 0.1, 0.2, 0.3]})
    body, tail = dc.plot.loss_distribution(result).axes
    np.testing.assert_allclose(body.patches[0].get_data().values, [0.5, 0.3, 0.15, 0.05])
    np.testing.assert_allclose(tail.lines[0].get_ydata(), [0.5, 0.2, 0.05, np.nan])


def test_convergence_keeps_the_best_so_far_and_counts_failures():
    result = xr.Dataset({"fitness": (("generation", "individual"), [[5, 7, np.inf], [6, 8, 9], [2, np.nan, 4]])})
    figure = dc.plot.convergence(result)
    assert [each[:, 1].tolist() for each in curves_of(figure.axes[0])] == [[5, 5, 2], [7, 8, 4]]
    assert any("2 failed" in text.get_text() for text in figure.texts)


def test_the_band_round_paths_is_the_lognormal_one():
    model = dc.Constant(volatility=[0.2, 0.3], correlation=0.5)
    result = dc.simulate(FIRMS, model, dc.Paths(horizon=1), market=MARKET, method=dc.MonteCarlo(paths=8000))
    ax = dc.plot.paths(result, "asset").axes[1]
    band = ax.collections[0].get_paths()[0].vertices
    at_end = band[band[:, 0] == 1, 1]
    drawn = [at_end.min(), curves_of(ax)[-1][-1, 1], at_end.max()]
    np.testing.assert_allclose(drawn, 18 * np.exp(0.03 - 0.045 + 0.3 * norm.ppf([0.05, 0.5, 0.95])), rtol=0.025)


@pytest.mark.parametrize(
    ("plot", "words"),
    [
        (lambda result: dc.plot.scenarios(result), "a scenario dimension"),
        (lambda result: dc.plot.paths(result, "spread_bp"), "path and time"),
        (lambda result: dc.plot.heatmap(result, "spread_bp"), "two dimensions"),
        (lambda result: dc.plot.curves(result, "spread"), "Did you mean 'spread_bp'"),
        (lambda result: dc.plot.fit(result), "model_quote"),
    ],
)
def test_a_plot_that_does_not_suit_says_why(plot, words):
    with pytest.raises(dc.InputError, match=words):
        plot(price(TRANCHES, method=dc.Analytic()))


def options(out):
    terms = {"name": "A", "spot": 20, "strike": [15, 20, 25], "maturity": 1}
    quotes = dc.Quotes(file=pd.DataFrame({**terms, "bid": [7.0, 4.2, 2.3], "ask": [7.4, 4.5, 2.6]}))
    pool = dc.Portfolio(names=["A"], barrier=25, spread_bp=300)
    return dc.calibrate(pool, "constant", quotes, market=MARKET, search=SEARCH, out=out)


def history(out):
    steps = 0.01 * np.random.default_rng(1).standard_t(5, (600, 4))
    prices = pd.DataFrame(np.exp(steps.cumsum(axis=0)), pd.bdate_range("2020-01-01", periods=600), list("ABCD"))
    return dc.estimate(prices, dc.PCA(factors=2), out=out)


RUNS = {
    "imply": (lambda out: dc.imply(POOL, QUOTES, market=MARKET, out=out), ["Implied correlation"]),
    "options": (
        lambda out: dc.price(
            FIRMS,
            dc.Constant(volatility=0.2, correlation=0.5),
            dc.Options(strikes=[10, 20], maturities=[1, 2]),
            market=MARKET,
            method=dc.Analytic(),
            out=out,
        ),
        ["Implied volatility"],
    ),
    "simulate": (
        lambda out: dc.simulate(
            POOL,
            dc.Gaussian(correlation=0.3),
            dc.Paths(horizon=2),
            method=dc.MonteCarlo(paths=500),
            market=MARKET,
            out=out,
        ),
        ["Share of the names"],
    ),
    "tranche fit": (
        lambda out: dc.calibrate(POOL, "gaussian", QUOTES, market=MARKET, search=SEARCH, out=out),
        ["Fit to the tranche quotes", "Convergence"],
    ),
    "option fit": (options, ["Fit to the quotes", "Convergence"]),
    "estimate": (history, ["Share of the total variance", "Principal components"]),
    "select": (
        lambda out: dc.select(
            POOL,
            dc.Gaussian(correlation=0.3),
            TRANCHES,
            dc.Selection(count=4, tranche=1, paths=2000),
            market=MARKET,
            method=dc.MonteCarlo(paths=2000),
            search=SEARCH,
            out=out,
        ),
        ["Convergence", "Par spread"],
    ),
}


@pytest.mark.parametrize("kind", RUNS)
def test_every_kind_of_run_has_a_page_with_its_plots(kind, tmp_path):
    make, titles = RUNS[kind]
    with collect_warnings():
        result = make(tmp_path / "run.zarr")
    text = page(result, read_record(tmp_path / "run.zarr"), "run.zarr")
    for title in titles:
        assert f'<img alt="{title}' in text
    for name in result.data_vars:
        assert name.removesuffix("_stderr") in text
    assert text.count("<li>") == len(result.attrs["warnings"])


def test_a_tranche_fit_keeps_upfronts_apart_from_spreads():
    columns = {
        "market_quote": [0.10, 40, 12],
        "model_quote": [0.12, 41, 11],
        "model_upfront": [0.12, 0.001, -0.001],
        "error": [0.1, 0.02, -0.08],
    }
    result = xr.Dataset({key: ("quote", each) for key, each in columns.items()}, {"quote": ["a", "b", "c"]})
    upfronts, spreads, _ = dc.plot.fit(result.assign(misfit=0.1)).axes
    assert [curve[:, 1].tolist() for curve in curves_of(upfronts)[:2]] == [[0.10], [0.12]]
    assert [curve[:, 1].tolist() for curve in curves_of(spreads)[:2]] == [[40, 12], [41, 11]]


def test_scenarios_that_are_lists_are_called_positions():
    grid = {"tranches.running_bp": [[500, 100], [300, 25]]}
    result = price(TRANCHES, method=dc.Analytic(), scenarios=grid).compute()
    assert "running_bp (position)" in str(dc.show(result))
    assert dc.plot.curves(result, "upfront").legends[0].get_title().get_text() == "running_bp (position)"
