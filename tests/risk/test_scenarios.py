import numpy as np
import pandas as pd
import pytest
import xarray as xr

import distcorr as dc
from distcorr import examples
from distcorr.tasks import price, scenarios
from tests.pricing.reference import assert_within_errors
from tests.risk.outcomes import BOOK, LOADING, results

BOOK = BOOK.drop(columns="pd").assign(spread_bp=[240.0, 240, 60, 480, 120, 90, 360, 180])
SOLD, COUPONS = np.array([1e6, -3e6, 5e6]), [500, 100, 25]
DEAL = dc.Tranches(points=[0, 0.1, 0.3, 1], maturity=2, running_bp=COUPONS, positions=SOLD)
MARKET, MODEL = dc.Market(rate=0.03), dc.Student(correlation=0.3, dof=6)
GAUSSIAN = dc.Gaussian(correlation=0.3)
TABLE = """\
scenario,portfolio.spread_scale,portfolio.spread_scale[sector=Oil],portfolio.spread_bp[C],portfolio.recovery[sector=Bank],\
portfolio.recovery[D],market.rate,market.rate_shift_bp,model.correlation,model.dof
calm,,,,,,,,,
oil,1.5,2,,,,,,,
one name,,,900,,,,,,
banks,,,,10%,0.05,,,,
rates,,,,,,0.05,-50,,
model,,,,,,,,0.5,3
"""
OIL, BANK = (BOOK.sector == each for each in ("Oil", "Bank"))
#: Each row, written out as a job of its own.
BY_HAND = {
    "calm": {},
    "oil": {"portfolio": dc.Portfolio(file=BOOK, spread_scale=np.where(OIL, 3, 1.5))},
    "one name": {"portfolio": BOOK.assign(spread_bp=BOOK.spread_bp.mask(BOOK.name == "C", 900))},
    "banks": {"portfolio": BOOK.assign(recovery=BOOK.recovery.mask(BANK, 0.1).mask(BOOK.name == "D", 0.05))},
    "rates": {"market": dc.Market(rate=0.045)},
    "model": {"model": dc.Student(correlation=0.5, dof=3)},
}


def priced(table, *products, pool=BOOK, model=GAUSSIAN, method=None, **keys):
    keys = {"market": MARKET, "method": method or dc.Analytic(), "scenarios": table} | keys
    return dc.price(pool, model, *(products or [DEAL]), **keys).compute()


def alone(**sections):
    return results(**{"portfolio": BOOK, "model": GAUSSIAN, "method": dc.Analytic(), "market": MARKET, **sections})


@pytest.fixture
def table(tmp_path):
    (tmp_path / "shocks.csv").write_text(TABLE)
    return tmp_path / "shocks.csv"


def test_each_row_is_the_job_written_out_by_hand(table, monkeypatch):
    monkeypatch.setattr(scenarios, "_CHUNK", 4)
    risk = dc.Risk(horizon=1, levels=0.99, contributions=True)
    result, calm = priced(table, DEAL, risk, model=MODEL), alone(model=MODEL, tranches=DEAL)
    assert list(result.scenario.values) == list(BY_HAND)
    for label, sections in BY_HAND.items():
        row, own = result.sel(scenario=label), alone(**{"model": MODEL, **sections}, tranches=DEAL, risk=risk)
        for name in ("upfront", "expected_shortfall", "shortfall_contribution"):
            np.testing.assert_allclose(row[name], own[name], rtol=1e-9)
        profit = SOLD * (calm["upfront"] - own["upfront"])
        np.testing.assert_allclose(row.tranche_profit_and_loss, profit, atol=1e-5)
        np.testing.assert_allclose([row.profit_and_loss, row.position_value], [profit.sum(), -SOLD @ own["upfront"]])
    assert result.tranche_profit_and_loss.sel(scenario="oil")[0] < 0  # The seller loses as spreads widen.


def test_without_coupons_the_positions_are_struck_at_the_unshocked_par():
    result = priced({"portfolio.spread_scale": [1, 2]}, DEAL.replace(running_bp=None))
    expected = SOLD * 1e-4 * (result.spread_bp[0] - result.spread_bp[1]) * result.annuity[1]
    np.testing.assert_allclose(result.tranche_profit_and_loss, [[0, 0, 0], expected])
    np.testing.assert_allclose(result.position_value, result.profit_and_loss, atol=1e-6)


@pytest.mark.parametrize(("block_cost", "importance"), [(4e8, False), (3e6, False), (4e8, True)])
def test_profit_from_paths_shares_its_draws(table, monkeypatch, block_cost, importance):
    exact = priced(table, model=MODEL)
    monkeypatch.setattr(price, "BLOCK_COST", block_cost)
    result = priced(table, model=MODEL, method=dc.MonteCarlo(paths=50_000, seed=1, importance=importance))
    assert_within_errors(result, "profit_and_loss", exact.profit_and_loss)
    assert result.profit_and_loss[0] == result.profit_and_loss_stderr[0] == 0
    rates = result.sel(scenario="rates")
    assert rates.profit_and_loss_stderr < 0.1 * rates.position_value_stderr


def test_csv_zarr_and_pandas_agree_in_any_blocks(tmp_path, monkeypatch):
    scale = np.random.default_rng(1).lognormal(0, 0.3, (30, 8)).round(4)
    labels, rates = [f"day {day}" for day in range(30)], np.linspace(0, 0.058, 30).round(4)
    frame = pd.DataFrame(scale, columns=[f"portfolio.spread_scale[{name}]" for name in BOOK.name])
    frame = frame.assign(**{"market.rate": rates, "scenario": labels})
    frame.to_csv(tmp_path / "shocks.csv", index=False)
    shocks = {"portfolio.spread_scale": (("scenario", "name"), scale[:, ::-1]), "market.rate": ("scenario", rates)}
    coords = {"scenario": np.array(labels, dtype=object), "name": BOOK.name.to_numpy(dtype=object)[::-1]}
    xr.Dataset(shocks, coords).chunk(scenario=7).to_zarr(tmp_path / "shocks.zarr", consolidated=False)
    whole = priced(frame)
    own = alone(portfolio=dc.Portfolio(file=BOOK, spread_scale=scale[-1]), market={"rate": 0.058}, tranches=DEAL)
    np.testing.assert_allclose(whole.upfront[-1], own["upfront"])
    monkeypatch.setattr(scenarios, "_CHUNK", 8)
    monkeypatch.setattr(price, "BLOCK_COST", 2e7)
    xr.testing.assert_equal(priced(tmp_path / "shocks.zarr"), whole)
    xr.testing.assert_equal(priced(tmp_path / "shocks.csv", out=tmp_path / "run.zarr"), whole)
    (tmp_path / "shocks.csv").unlink()
    xr.testing.assert_equal(dc.run(tmp_path / "run.zarr").compute(), whole)


def test_a_table_shocks_what_a_grid_sets(monkeypatch):
    monkeypatch.setattr(price, "BLOCK_COST", 1e7)
    rows = pd.DataFrame({"portfolio.spread_scale[A]": [1, 2, 3, 4, 5]})
    result = priced({"file": rows, "model.correlation": [0.1, 0.6], "portfolio.spread_scale": [1, 2]})
    assert result.profit_and_loss.dims == ("correlation", "spread_scale", "scenario")
    pool = dc.Portfolio(file=BOOK, spread_scale=[10, *[2] * 7])
    own = alone(portfolio=pool, model=dc.Gaussian(correlation=0.6), tranches=DEAL)
    np.testing.assert_allclose(result.upfront[1, 1, 4], own["upfront"])


@pytest.mark.parametrize("as_table", [False, True])
@pytest.mark.parametrize(
    ("key", "own", "shock", "both"),
    [
        ("portfolio.spread_scale", {"A": 3}, 2, [6, *[2] * 7]),
        ("portfolio.spread_shift_bp", 10, 5, 15),
        ("portfolio.recovery_shift", 0.1, -0.05, 0.05),
        ("market.rate_shift_bp", 100, 50, 150),
    ],
)
def test_adjustments_compound_with_the_jobs_own(key, own, shock, both, as_table):
    section, field = key.split(".")

    def job(value):
        plain = {"portfolio": dc.Portfolio(file=BOOK), "market": MARKET}
        return plain | {section: plain[section].replace(**{field: value})}

    shocks = pd.DataFrame({key: [shock]}) if as_table else {key: [shock]}
    result = priced(shocks, pool=job(own)["portfolio"], market=job(own)["market"])
    np.testing.assert_allclose(result.upfront[0], alone(**job(both), tranches=DEAL)["upfront"])


def test_a_scenario_keeps_the_scale_that_a_fit_found_for_the_index():
    pool = dc.Portfolio(names=20, spread_bp=100)
    quotes = dc.Quotes(points=[0, 0.1, 0.3], maturity=2, running_bp=[1400, 110], index_bp=150)
    fit = dc.calibrate(pool, dc.Gaussian(), quotes, market=MARKET, search=dc.Search(generations=3, population=6))
    result = priced({"portfolio.spread_scale": [1, 2]}, dc.Tranches(points=[0, 0.1], maturity=2), pool=pool, model=fit)
    np.testing.assert_allclose(result.spread_bp[0], fit.model_quote[0], rtol=1e-6)
    index = dc.Tranches(points=[0, 1], maturity=2, amortize=True)
    result = priced({"portfolio.spread_scale": [1, 2]}, index, pool=pool, model=fit)
    np.testing.assert_allclose(result.spread_bp[:, 0], [150, 300], rtol=1e-3)


def test_entries_and_names_of_a_structural_model():
    keys = {"kappa": [2, 1], "theta": 0.1, "sigma": 0.4, "initial": 0.08, "own_volatility": 0.2}
    model, firms = dc.PCA(loadings=np.outer(LOADING, [1, 0.5]), **keys), BOOK.assign(spot=10, barrier=12)
    rows = pd.DataFrame({"model.kappa[2]": [5], "model.own_volatility[sector=Oil]": [0.4], "portfolio.spot[C]": [4]})
    result = priced(rows, dc.Defaults(times=2), pool=firms, model=model)
    model = model.replace(kappa=[2, 5], own_volatility=np.where(OIL, 0.4, 0.2))
    own = alone(portfolio=firms.assign(spot=[10, 10, 4, *[10] * 5]), model=model, defaults=dc.Defaults(times=2))
    np.testing.assert_allclose(result.default_probability[0], own["default_probability"])


def test_stored_paths_take_shocks_to_rates_and_recoveries_only():
    pool, method = BOOK.drop(columns="spread_bp").assign(hazard=0.05), dc.MonteCarlo(paths=4000)
    paths = dc.simulate(pool, GAUSSIAN, dc.Paths(horizon=2), market=MARKET, method=method).compute()
    rows = pd.DataFrame({"market.rate": [0.01, None], "portfolio.recovery[sector=Oil]": [None, 0.1]})
    replayed = dc.price(pool, paths, DEAL, market=MARKET, scenarios=rows).compute()
    np.testing.assert_allclose(replayed.profit_and_loss, priced(rows, pool=pool, method=method).profit_and_loss, 1e-3)
    for key in ("model.correlation", "portfolio.spread_scale[A]"):
        with pytest.raises(dc.InputError, match="paths"):
            dc.price(pool, paths, DEAL, market=MARKET, scenarios=pd.DataFrame({key: [0.5]}))


def test_a_store_is_not_resumed_with_its_keys_swapped(tmp_path):
    grid = {"model.correlation": [0.1, 0.2], "market.rate": [0.01, 0.02]}
    priced(grid, out=tmp_path / "run.zarr")
    with pytest.raises(dc.InputError, match="another order"):
        priced(dict(reversed(grid.items())), out=tmp_path / "run.zarr")


@pytest.mark.parametrize(
    ("header", "value", "message"),
    [
        ("portfolio.spread_scale[Z]", 1, "'Z' is not in the portfolio"),
        ("portfolio.spread_scale[sector=Oel]", 1, "no name has the sector 'Oel'.*Oil"),
        ("portfolio.spread_scale[region=EU]", 1, "no column 'region'"),
        ("portfolio.hazard[A]", 0.1, "gives no hazard"),
        ("portfolio.spread_scale", -1, "scenario '40'.*0 or more"),
        ("portfolio.recovery_shift[G]", 0.5, "scenario '40'.*shifted recovery"),
        ("model.corelation", 0.1, "unknown key.*correlation"),
        ("model.correlation[1]", 0.1, "no list or matrix"),
        ("model.correlation", -0.5, "scenario '40'"),
        ("basket.maturity", 1, r"no \[basket\]"),
        ("tranches.maturity", 1, "changes the contracts"),
    ],
)
def test_a_bad_column_or_last_row_is_refused_before_any_work(header, value, message, tmp_path):
    rows = pd.DataFrame({"scenario": range(1, 41), header: [*[None] * 39, value]})
    with pytest.raises(dc.InputError, match=message):
        priced(rows, out=tmp_path / "run.zarr")
    assert not list(tmp_path.iterdir())


def test_the_example_goes_through_two_nights(tmp_path):
    examples.copy("nightly", tmp_path)
    day, exact = "2026-03-03", ["method=", "method.kind=analytic", "model.kind=gaussian", "model.dof="]
    changes = [f"market.valuation={day}", f"portfolio.file=book-{day}.csv", f"market.curve=curve-{day}.csv"]
    first, second = (dc.run(tmp_path / "job.toml", set=[*exact, *each]).compute() for each in ([], changes))
    rise = (second.shortfall_contribution / first.shortfall_contribution).sel(level=0.99)
    assert set(rise.sortby(-rise)["name"].values[:2]) == {"Made-up Energy 03", "Made-up Industrials 05"}
    np.testing.assert_array_equal(first.loss, second.loss)


def test_a_row_that_changes_which_parameters_there_are_keeps_its_own_labels():
    model = dc.PCA(loadings=[[0.8, 0.6], [0.6, -0.8]], kappa=[1, 2], theta=[0.04, 0.05], sigma=0.2, initial=0.04)
    deal = dc.Tranches(points=[0, 1], maturity=1, sensitivities="model")
    keys = {"pool": dc.Portfolio(names=2, spot=1, barrier=2), "method": dc.MonteCarlo(paths=2000)}
    table = pd.DataFrame({"market.rate": [0.03, 0.03], "model.kappa": [np.nan, 1.5]})
    result = priced(table, deal, model=model, **keys)
    for row, written_out in enumerate([model, model.replace(kappa=1.5)]):
        own = priced(None, deal, model=written_out, **keys).parameter_sensitivity
        cell = result.isel(scenario=row, parameter=slice(own.sizes["parameter"]))
        assert list(cell.parameter_label.values) == list(own.parameter.values)
        np.testing.assert_array_equal(cell.parameter_sensitivity, own)
