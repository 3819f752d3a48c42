"""Real files go through their tasks from the command line."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.special import ndtr
from typer.testing import CliRunner

from distcorr.cli.commands import app
from tests.calibration.reference import said

SMALL = "search.islands = 1\nsearch.generations = 10\n"


@pytest.fixture
def run(shared, tmp_path):
    """The store of a job in which DATA stands for the folder of data. Its warnings must have been printed."""

    def invoke(task, job, code=0):
        path, out = tmp_path / "job.toml", tmp_path / "out.zarr"
        path.write_text(f'task = "{task}"\n' + job.replace("DATA", (shared / "data").as_posix()))
        words = ["run", str(path), "--out", str(out), "--scheduler", "threads", "--overwrite"]
        done = CliRunner().invoke(app, words, catch_exceptions=False)
        assert done.exit_code == code, done.stderr
        if code:
            return done.stderr
        result = xr.open_zarr(out, chunks=None).load()
        assert all(message in done.stderr for message in result.attrs["warnings"])
        return result

    return invoke


def test_a_cboe_chain_is_fitted_out_of_the_money(run, shared):
    job = 'market.rate = 0.02\nquotes.file = "DATA/cboe_aapl_2019-08-25.csv"\nmodel.kind = "constant"\n'
    result = run("calibrate", job + SMALL + 'portfolio = {names = ["AAPL"], barrier = 0, dividend = 0.015}')
    chain = pd.read_csv(shared / "data/cboe_aapl_2019-08-25.csv", skiprows=2)
    calls, puts = (chain.Strike > 202.63) & (chain.Bid > 0), (chain.Strike < 202.63) & (chain["Bid.1"] > 0)
    assert result.sizes["quote"] == calls.sum() + puts.sum()
    assert result.sizes["quote"] + result.sizes["left_out"] == 2 * len(chain)
    assert result.maturity.min() == pytest.approx(5 / 365)
    near_the_money = chain.IV[chain.Strike.between(200, 215)]
    assert near_the_money.min() < result.parameter_value.item() < near_the_money.max()
    assert said(result, "inside bid and ask")


def test_the_gm_and_ford_calls_with_fitted_barriers_beat_the_assumed_ones(run):
    job = 'market.rate = 0.045\nquotes.file = "DATA/gm_ford_calls_2005-11-08.csv"\nmodel.kind = "constant"\n'
    result = run("calibrate", job + SMALL + "search.fit_barriers = true")
    assert result.sizes["quote"] == 183
    assert result.misfit < 2.843
    assert {"barrier[GM]", "barrier[F]"} < set(result.parameter.values)


def test_cds_curves_without_share_prices_are_fitted(run, shared, tmp_path):
    curves = pd.read_csv(shared / "data/cdx_ig7_spreads.csv")[:12]
    curves.to_csv(tmp_path / "curves.csv", index=False)
    result = run("calibrate", SMALL + 'market.rate = 0.04\nportfolio.file = "curves.csv"\nmodel.kind = "constant"')
    quoted = curves[["3Y", "5Y", "7Y", "10Y"]].to_numpy().T.ravel()
    np.testing.assert_allclose((result.bid + result.ask) / 2, quoted)

    # Each name fits at least as well as at the best point of a fine grid, by Black and Cox's formula.
    times = np.arange(1, 41) / 4
    distance = np.log1p(1 / np.geomspace(0.01, 20, 80))[:, None, None]
    deviation = np.geomspace(0.005, 2, 300)[:, None] * np.sqrt(times)
    dead = ndtr(deviation / 2 - distance / deviation) + np.exp(distance) * ndtr(-deviation / 2 - distance / deviation)
    protection = (np.diff(dead, prepend=0) * np.exp(-0.04 * (times - 0.125))).cumsum(axis=-1)
    annuity = ((1 - dead) * np.exp(-0.04 * times) / 4).cumsum(axis=-1) + protection / 8
    grid = (6000 * protection / annuity)[..., [11, 19, 27, 39]].reshape(-1, 4)
    for errors, spreads in zip(result.error.values.reshape(4, -1).T, quoted.reshape(4, -1).T, strict=True):
        assert (errors**2).sum() <= (((grid / spreads - 1) / 0.02) ** 2).sum(axis=1).min()


def test_twenty_stocks_by_many_lags(run):
    result = run("estimate", 'history.file = "DATA/prices_20_stocks.csv"')
    np.testing.assert_allclose(result.explained_variance, [0.31304, 0.13703, 0.10983], atol=1e-4)
    np.testing.assert_allclose(result.theta, [0.80729, 0.35338, 0.28324], rtol=2e-3)
    np.testing.assert_allclose(result.kappa[:2], [4.8, 6.0], atol=0.06)


def test_twenty_stocks_defeat_the_papers_moments_and_nothing_is_priced_on_them(run, tmp_path):
    result = run("estimate", 'history = {file = "DATA/prices_20_stocks.csv", estimator = "moments"}')
    assert np.isnan(result.kappa[0])
    assert result.kappa[1] == pytest.approx(1919, rel=1e-3)
    assert said(result, "no solution for factor 1")
    (tmp_path / "out.zarr").rename(tmp_path / "fit.zarr")
    job = 'market.rate = 0\nmodel.from = "fit.zarr"\nportfolio = {names = ["KO"], pd = 0.1}\ndefaults.times = [1]'
    assert "model.kappa" in run("price", job, code=2)


def test_stocks_listed_at_different_times(run, shared):
    result = run("estimate", 'history.file = "DATA/prices_with_gaps.csv"')
    prices = pd.read_csv(shared / "data/prices_with_gaps.csv", index_col=0)
    assert result.first_date.values.tolist() == prices.apply(pd.Series.first_valid_index).tolist()
    total = (result.loadings**2 * result.theta).sum("factor") + result.own_volatility**2
    np.testing.assert_allclose(total, 252 * np.log(prices).diff().var(ddof=0), rtol=1e-6)
    assert ((result.kappa > 0.5) & (result.kappa < 10)).all()
    assert said(result, "FB (2012-05-18)")


@pytest.mark.parametrize(
    ("matrix", "size", "distance"),
    [
        ("high02", 3, 0.52779046),
        ("tec03", 4, 0.03741667),
        ("bhwi01", 5, 0.15055422),
        ("fing97", 7, 0.04907808),
        ("tyda99r1", 8, 1.40455072),
        ("usgs13", 94, 0.05505106),
    ],
)
def test_names_are_chosen_on_an_invalid_matrix_once_it_is_repaired(run, matrix, size, distance):
    spreads, count = np.linspace(100, 500, size), min(size - 1, 6)
    job = (
        f"market.rate = 0.03\nportfolio = {{names = {size}, spread_bp = {spreads.tolist()}}}\nmethod.paths = 20000\n"
        f"tranches = {{points = [0, 0.2], maturity = 3}}\n"
        f"selection = {{count = {count}, floor_bp = 290, paths = 5000}}\n"
        f'{SMALL}[model]\nkind = "gaussian"\ncorrelation = "DATA/matrices/{matrix}.csv"\n'
    )
    assert "repair" in run("select", job, code=2)
    result = run("select", job + 'repair = "nearest"')
    assert result.repair_distance == pytest.approx(distance, rel=1e-5)
    assert result.selected.sum() == count
    assert spreads[result.selected.values].mean() >= 290
    assert result.search_spread_bp <= result.fitness.min()
    assert result.search_spread_bp == pytest.approx(result.spread_bp.item(), rel=0.15)
