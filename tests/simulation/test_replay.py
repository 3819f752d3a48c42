import numpy as np
import pytest
import xarray as xr

import distcorr as dc
from distcorr.tasks import replay

METHOD = dc.MonteCarlo(paths=6001, seed=8)
TRANCHES = dc.Tranches(points=[0, 0.1, 0.3, 1], maturity=2)
DEFAULTS = dc.Defaults(times=[0.5, 2], pairs=True)
OPTIONS = dc.Options(strikes=[10, 20], maturities=[1, 2])
CREDITS = dc.Portfolio(names=list("ABCDEFGH"), spread_bp=np.linspace(200, 900, 8), recovery=np.linspace(0.2, 0.5, 8))


def assert_same(replayed, direct):
    # Tranche losses are summed in float32, and stored paths come in another order.
    xr.testing.assert_allclose(replayed.compute(), direct.compute(), rtol=1e-5, atol=1e-9)


def simulated(cars, model, pool=None, method=METHOD, out=None, **paths):
    section = dc.Paths(**{"horizon": 2, **paths})
    return dc.simulate(pool or cars.pool, model, section, market=cars.market, method=method, out=out)


@pytest.mark.parametrize(
    ("kind", "rule"),
    [("constant", "first_passage"), ("pca", "first_passage"), ("wishart", "dates"), ("pca", "maturity")],
)
def test_structural_paths_price_as_the_model_does(cars, kind, rule):
    model, products = cars.models[kind].replace(default=rule), (TRANCHES, DEFAULTS, OPTIONS)
    paths = simulated(cars, model, horizon=2 if rule == "maturity" else 3)
    direct = dc.price(cars.pool, model, *products, market=cars.market, method=METHOD)
    assert_same(dc.price(cars.pool, paths, *products, market=cars.market), direct)


@pytest.mark.parametrize(
    "model",
    [
        dc.Gaussian(correlation=0.3),
        dc.Student(correlation=0.5, dof=4),
        dc.Constant(volatility=0.3, correlation=0.4),  # Its barriers are solved from the spreads.
    ],
    ids=lambda model: model.kind,
)
def test_one_simulation_serves_many_deals(cars, model, monkeypatch):
    monkeypatch.setattr(replay, "_BLOCK_COST", 1e6)
    products = TRANCHES, dc.Basket(ranks=[1, 3], maturity=2)
    settings = {
        "market": cars.market,
        "scenarios": {"tranches.maturity": [1, 2], "portfolio.notional": [1, range(1, 9)]},
    }
    direct = dc.price(CREDITS, model, *products, method=METHOD, **settings)
    assert_same(dc.price(CREDITS, simulated(cars, model, CREDITS).compute(), *products, **settings), direct)


def test_a_full_matrix_copulas_paths_price_as_it_does_up_to_their_horizon(cars):
    model = dc.Gaussian(correlation=0.5 * np.eye(8) + 0.5)
    direct = dc.price(CREDITS, model, TRANCHES, market=cars.market, method=METHOD)
    assert_same(dc.price(CREDITS, simulated(cars, model, CREDITS), TRANCHES, market=cars.market), direct)


def test_a_store_serves_python_a_job_file_and_plain_xarray(cars, tmp_path):
    model, store = cars.models["pca"], tmp_path / "paths.zarr"
    simulated(cars, model, out=store)
    direct = dc.price(cars.pool, model, DEFAULTS, OPTIONS, market=cars.market, method=METHOD)
    for source in (store, str(store), xr.open_zarr(store)):
        assert_same(dc.price(cars.pool, source, DEFAULTS, OPTIONS, market=cars.market), direct)
    job = tmp_path / "job.toml"
    job.write_text(
        '[market]\nrate = 0.045\n[portfolio]\nnames = ["GM", "F"]\n[model]\nkind = "paths"\nfile = "paths.zarr"\n'
        "[defaults]\ntimes = [0.5, 2]\npairs = true\n"
    )
    result = dc.run(job, out=tmp_path / "priced.zarr")
    assert_same(result.joint_default_stderr, direct.joint_default_stderr)
    assert_same(dc.run(tmp_path / "priced.zarr"), result)
    assert sum(file.stat().st_size for file in (tmp_path / "priced.zarr").rglob("*")) < 1e6

    dc.simulate(
        cars.pool, model, dc.Paths(horizon=2), market=cars.market, method={"paths": 6001}, out=store, overwrite=True
    )
    with pytest.raises(dc.InputError, match="no longer holds the paths"):
        dc.run(tmp_path / "priced.zarr")
    with pytest.raises(dc.InputError, match="overwrite"):
        dc.run(job, out=tmp_path / "priced.zarr")


def test_some_names_some_paths_and_dates_between_steps(cars):
    paths = simulated(cars, dc.Gaussian(correlation=0.3), CREDITS).isel(path=slice(100, 3000)).compute()
    pool = dc.Portfolio(names=["G", "B"])
    result = dc.price(pool, paths.transpose(), dc.Defaults(times=[0.77]), market=dc.Market(rate=0.1))
    expected = (paths.default_time.sel(name=["G", "B"]) <= 0.77).mean("path")
    np.testing.assert_allclose(result.default_probability[0], expected)


def test_another_slice_is_another_job(cars, tmp_path):
    paths = simulated(cars, cars.models["constant"])
    for source in (paths, paths.compute()):
        settings = {"market": cars.market, "out": tmp_path / "out.zarr"}
        dc.price(cars.pool, source.isel(path=slice(500)), DEFAULTS, **settings, overwrite=True)
        with pytest.raises(dc.InputError, match="fingerprint"):
            dc.price(cars.pool, source.isel(path=slice(500, 1000)), DEFAULTS, **settings)


def test_warnings(cars):
    solved = simulated(cars, dc.Constant(volatility=0.3, correlation=0.4), CREDITS, horizon=3)
    with pytest.warns(dc.DistcorrWarning, match="barriers were solved to match the spreads at the horizon"):
        dc.price(CREDITS, solved, TRANCHES, market=cars.market)
    with pytest.warns(dc.DistcorrWarning, match=r"no step at 0.01 years"):
        dc.price(cars.pool, simulated(cars, cars.models["pca"]), dc.Defaults(times=[0.01]), market=cars.market)


@pytest.mark.parametrize(
    ("made", "asked", "words"),
    [
        ({"horizon": 1.5}, {}, "later paths.horizon"),
        ({"keep": ["asset"]}, {}, "lacks the variable default_time"),
        ({"keep": ["default_time"]}, {"product": OPTIONS}, "no asset values"),
        ({"stop": 20}, {}, "20 paths are too few"),
        ({}, {"product": dc.Options(strikes=10, maturities=0.3)}, r"no step at 0.3 years"),
        ({"model": {"default": "dates"}}, {"product": dc.Defaults(times=[0.3])}, "not watched for default"),
        ({"model": {"default": "maturity"}, "horizon": 3}, {}, "the only time at which their names default"),
        ({"model": {"drift": 0.1}}, {"product": OPTIONS}, "real-world drift"),
        ({}, {"pool": {"names": ["GM", "X"]}}, "the paths have no X"),
        ({}, {"pool": {"barrier": [17.8, 7.0]}}, r"barrier of F is 7, but the paths were drawn with 6.7"),
        ({}, {"pool": {"dividend": 0.0}}, "dividend of GM"),
        ({}, {"pool": {"spread_bp": 100}}, "drawn without one"),
        ({}, {"market": dc.Market(rate=0.05)}, "other rates"),
        ({}, {"method": dc.MonteCarlo(seed=1)}, "method.seed is 1, but the paths were drawn with 8"),
        ({}, {"method": dc.Analytic()}, "method.kind is 'analytic'"),
        ({}, {"scenarios": {"method.seed": [1, 2]}}, "method.seed cannot vary"),
        ({}, {"scenarios": {"portfolio.spot": [[25.86, 8.26], [20, 8.26]]}}, "spot of GM is 20"),
    ],
)
def test_what_the_paths_cannot_answer_is_refused(cars, made, asked, words):
    made, asked = dict(made), {"market": cars.market, **asked}
    paths = simulated(cars, cars.models["constant"].replace(**made.pop("model", {})), **made)
    pool, product = cars.pool.replace(**asked.pop("pool", {})), asked.pop("product", TRANCHES)
    with pytest.raises(dc.InputError, match=words):
        dc.price(pool, paths, product, **asked)


def test_other_spreads_masked_paths_and_bare_processes_are_refused(cars):
    paths = simulated(cars, dc.Gaussian(correlation=0.3), CREDITS)
    with pytest.raises(dc.InputError, match="default probability at 2 years of A"):
        dc.price(CREDITS.replace(spread_scale=1.01), paths, TRANCHES, market=cars.market)
    masked = paths.assign(default_time=paths.default_time.where(paths.default_time < 2))
    with pytest.raises(dc.InputError, match="default_time holds NaN"):
        dc.price(CREDITS, masked, TRANCHES, market=cars.market).compute()
    bare = dc.simulate(dc.processes.Jacobi(kappa=1, theta=0.3, initial=0.3), dc.Paths(horizon=2))
    with pytest.raises(dc.InputError, match="no paths of a model"):
        dc.price(CREDITS, bare, TRANCHES, market=cars.market)
