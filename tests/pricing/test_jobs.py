import datetime

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import distcorr as dc
from distcorr.tasks import price
from distcorr.tasks.job_file import load_job

MARKET, POOL = dc.Market(rate=0.03), dc.Portfolio(names=10, spread_bp=200)
MODEL, TRANCHES = dc.Gaussian(correlation=0.3), dc.Tranches(points=[0, 0.1, 0.3], maturity=2)
JOB = """
[market]
rate = 0.03
[portfolio]
names = 10
spread_bp = 200
[model]
kind = "gaussian"
correlation = 0.3
[tranches]
points = [0, 0.1, 0.3]
maturity = 2
[method]
kind = "analytic"
"""


def exact(pool=POOL, model=MODEL, tranches=TRANCHES, **keys):
    return dc.price(pool, model, tranches, **{"market": MARKET, "method": dc.Analytic()} | keys)


@pytest.fixture
def job(tmp_path):
    (tmp_path / "job.toml").write_text(JOB)
    return tmp_path / "job.toml"


def test_price_is_lazy_and_every_variable_is_described():
    def refuse(*_args, **_keys):
        raise AssertionError("computed too early")

    with dask.config.set(scheduler=refuse):
        result = exact(method=dc.MonteCarlo(paths=10**10), scenarios={"model.correlation": [0.1, 0.2]})
    assert result.spread_bp_stderr.dims == ("correlation", "tranche")
    assert all({"units", "long_name"} <= variable.attrs.keys() for variable in result.data_vars.values())


def test_each_cell_of_a_grid_is_its_own_job():
    grid = {"model.correlation": [0.1, 0.5], "portfolio.spread_bp": [100, 300, 50], "tranches.maturity": [3, 0.6]}
    result = exact(scenarios=grid).compute()
    assert result.expected_loss.dims == ("correlation", "portfolio_spread_bp", "maturity", "payment", "tranche")
    cell = result.sel(correlation=0.5, portfolio_spread_bp=300, maturity=0.6).dropna("payment", how="all")
    alone = exact(POOL.replace(spread_bp=300), MODEL.replace(correlation=0.5), TRANCHES.replace(maturity=0.6))
    np.testing.assert_array_equal(cell.expected_loss.dropna("payment"), alone.expected_loss)
    np.testing.assert_array_equal(cell.payment_time.dropna("payment"), [0.25, 0.5, 0.6])


@pytest.mark.parametrize("months", [(1, 5), (5, 1)])
def test_each_valuation_date_has_its_own_payments(months):
    days = [datetime.date(2026, month, 5) for month in months]
    tranches = TRANCHES.replace(maturity=datetime.date(2026, 12, 20))
    result = exact(tranches=tranches, scenarios={"market.valuation": days}).compute()
    for day in days:
        cell = result.sel(valuation=str(day)).dropna("payment", how="all", subset=["expected_loss"])
        alone = exact(tranches=tranches, market=MARKET.replace(valuation=day))
        for name in ("payment_date", "payment_time", "expected_loss"):
            np.testing.assert_array_equal(cell[name], alone[name])


def test_spread_scales_compound_on_pools_of_any_size():
    grid = {"portfolio.names": [3, 4], "portfolio.spread_scale": [1, 2]}
    scaled = exact(dc.Portfolio(names=3, hazard=0.01, spread_scale=1.5), scenarios=grid)
    np.testing.assert_allclose(scaled.spread_bp[1, 1], exact(dc.Portfolio(names=4, hazard=0.03)).spread_bp)


@pytest.mark.parametrize("key", ["model.correlation", '"model.correlation"'])
def test_an_override_finds_a_key_of_the_grid_however_it_is_written(job, key):
    job.write_text(f"{JOB}[scenarios]\n{key} = [0.1, 0.2]\n")
    assert load_job(job, ["scenarios.model.correlation="]).scenarios.varied == []
    with pytest.raises(dc.InputError, match="scenarios vary"):
        load_job(job, [f"{key}=0.5"])


def test_spread_scale_multiplies_hazard_rates():
    scaled = exact(dc.Portfolio(names=10, hazard=0.02), scenarios={"portfolio.spread_scale": [2]})
    np.testing.assert_allclose(scaled.spread_bp[0], exact(dc.Portfolio(names=10, hazard=0.04)).spread_bp)


def test_paths_cut_into_blocks_and_merged_give_the_same_figures(monkeypatch):
    keys = {"method": dc.MonteCarlo(), "scenarios": {"method.paths": [2000, 600_000]}}
    whole = exact(**keys).compute()
    monkeypatch.setattr(price, "BLOCK_COST", 4e5)
    cut = exact(**keys)
    assert any("merge" in str(key) for key in cut.__dask_graph__())
    xr.testing.assert_allclose(cut.compute(), whole, rtol=1e-8)


def test_a_job_file_its_store_and_python_agree(job, tmp_path):
    pool = pd.DataFrame({"name": list("abc"), "spread_bp": [100, 200, 400], "loading_1": [0.3, 0.5, 0.7]})
    pool.to_csv(tmp_path / "pool.csv", index=False)
    changes = ["portfolio.file=pool.csv", "portfolio.names=", "portfolio.spread_bp=", "model.correlation="]
    stored = dc.run(job, set=changes, out=tmp_path / "run.zarr")
    (tmp_path / "pool.csv").unlink()
    for again in (exact(pool, dc.Gaussian()), dc.run(tmp_path / "run.zarr"), xr.open_zarr(tmp_path / "run.zarr")):
        np.testing.assert_array_equal(again.spread_bp, stored.spread_bp)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("model.corelation=0.3", "model.corelation: unknown key. Did you mean 'correlation'"),
        ("modle.kind=1", "modle: unknown section. Did you mean 'model'"),
        ("model.kind=gausian", "Did you mean 'gaussian'"),
        ("model.kind=", "model.kind is missing"),
        ("task=prise", "Did you mean 'price'"),
        ("model.correlation=30", "model.correlation needs a fraction from -1 to 1"),
        ("model.correlation=nan", "model.correlation needs finite"),
        ("model.correlation=true", "model.correlation needs a number"),
        ("model.correlation=-0.5", "eigenvalue.*repair"),
        ("model.correlation=", "model.correlation is missing"),
        ("model.correlation=[[1, 0.2], [0.3, 1]]", "model.correlation"),
        ("model.loadings=0.3", "correlation and loadings are both given"),
        ("model.kind=student", "model.dof is missing"),
        ("portfolio.recovery=40", "recovery.*40"),
        ("tranches.points=[0, 0.3, 0.1]", "tranches.points.*rising order"),
        ("tranches.points=[0, 3, 7]", r"tranches.points\[1\].*0.03 for 3%"),
        ("tranches.running_bp=[1, 2, 3]", "3 values for 2 tranches"),
        ("tranches.maturity=2030-12-20", "needs market.valuation"),
        ("tranches=", "asks for nothing"),
        ("method.paths=1000", "method.paths: unknown key"),
        ("method.kind=tree", "tree cannot serve.*monte_carlo or analytic or large_pool"),
        ("search.seed=1", "price task has no use for this section"),
        ("scenarios.model.correlation=[0.1, 1.5]", "scenario model.correlation = 1.5"),
        ("scenarios.model.correlation=[0.1, -0.05]", "= -0.05.*analytic cannot serve.*monte_carlo"),
        ("scenarios.model.correlation=[0.1, 0.1]", "twice"),
        ("scenarios.model.correlation=0.1", "needs a list"),
        ("scenarios.model.dof=[3]", "model.dof: unknown key"),
        ("scenarios.basket.maturity=[3]", "which the job lacks"),
        ("model", "write section.key=value"),
    ],
)
def test_bad_input_is_named_and_leaves_no_store(job, tmp_path, change, message):
    with pytest.raises(dc.InputError, match=message):
        dc.run(job, set=[change], out=tmp_path / "run.zarr")
    assert list(tmp_path.iterdir()) == [job]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_job_files_from_windows_editors_load(job, encoding):
    plain = load_job(job)
    job.write_bytes(f"# Société Générale\n{JOB}".replace("\n", "\r\n").encode(encoding))
    assert load_job(job) == plain


@pytest.mark.parametrize(
    ("line", "message"), [('file = "C:\\data\\pool.csv"', "Windows path"), ("rate = 0,03", "line 2")]
)
def test_bad_toml_says_where(job, line, message):
    job.write_text(f"[portfolio]\n{line}\n")
    with pytest.raises(dc.InputError, match=message):
        load_job(job)


def test_every_public_name_exists_and_is_documented():
    assert all(getattr(dc, name).__doc__ for name in dc.__all__)


@pytest.mark.parametrize(("usual", "parts"), [(0.5, 1), (32, 32), (128, 64), (800, 160), (8000, 1600)])
def test_blocks_lengthen_in_a_long_simulation(usual, parts):
    assert price._parts(usual * price.BLOCK_COST, names=125) == parts
