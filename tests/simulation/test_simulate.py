import dask
import numpy as np
import pytest
import xarray as xr

import distcorr as dc
from distcorr.processes import CIR, WAR, Jacobi, Wishart
from distcorr.runtime.cluster import connect
from distcorr.tasks import simulate as task

EYE = np.eye(2)
PROCESSES = [
    CIR(kappa=[1, 2], theta=0.05, sigma=0.9, initial=0.04),
    Wishart(beta=1.2, m=-EYE, q=0.3 * EYE, initial=0.04 * EYE),
    WAR(beta=2, m=[0.5 * EYE, 0.3 * EYE], innovation=EYE, initial=EYE, period=0.1, risk_premium=EYE),
    Jacobi(kappa=1, theta=0.3, initial=0.5),
]
CREDITS = dc.Portfolio(names=12, hazard=np.linspace(0.02, 0.2, 12))
EVERYTHING = ["default_time", "asset", "equity", "correlation", "factors", "factor_integral"]


def subjects(cars):
    return {
        "pca": ((cars.pool, cars.models["pca"]), EVERYTHING),
        "wishart": ((cars.pool, cars.models["wishart"]), EVERYTHING),
        "copula": ((CREDITS, dc.Student(correlation=0.4, dof=5)), None),
        **{f"bare {each.kind}": ((each,), None) for each in PROCESSES},
    }


@pytest.mark.parametrize("name", ["pca", "wishart", "copula", *(f"bare {each.kind}" for each in PROCESSES)])
def test_a_range_regenerates_alone_bit_for_bit_in_other_chunks(cars, name, monkeypatch):
    subject, keep = subjects(cars)[name]
    settings = {"market": cars.market, "method": dc.MonteCarlo(paths=1500, seed=4)}
    whole = dc.simulate(*subject, dc.Paths(horizon=1, keep=keep), **settings).compute()
    monkeypatch.setattr(task, "_CHUNK_BYTES", 30_000)
    part = dc.simulate(*subject, dc.Paths(horizon=1, keep=keep, start=301, stop=1111), **settings)
    assert len(part.chunksizes["path"]) > 1
    xr.testing.assert_equal(part.compute(), whole.sel(path=slice(301, 1110)))


def test_nothing_is_computed_until_it_is_asked_for(cars):
    def refuse(graph, *_arguments, **_options):
        raise AssertionError("computed")

    with dask.config.set(scheduler=refuse):
        paths = dc.simulate(cars.pool, cars.models["pca"], dc.Paths(horizon=5), market=cars.market)
        dc.price(cars.pool, paths, dc.Defaults(times=[5]), market=cars.market)
    assert paths.asset.sizes == {"path": 1_000_000, "time": 121, "name": 2}
    assert all({"units", "long_name"} <= each.attrs.keys() for each in paths.data_vars.values())


def test_the_variables_tell_one_story(cars):
    model = cars.models["wishart"].replace(default="dates")
    section, method = dc.Paths(horizon=2, times=[0.3], keep=EVERYTHING), dc.MonteCarlo(paths=1000, steps_per_year=4)
    paths = dc.simulate(cars.pool, model, section, market=cars.market, method=method).compute()
    np.testing.assert_allclose(paths.time, [0, 0.25, 0.3, 0.5, 0.75, 1, 1.25, 1.5, 1.75, 2])
    np.testing.assert_allclose(paths.asset[5, 0], [43.66, 14.96])
    np.testing.assert_allclose(paths.barrier.sel(time=2), [17.8 * np.exp(0.03), 6.7 * np.exp(0.09)])
    first_below = paths.time.where((paths.asset <= paths.barrier) & (paths.time != 0.3), np.inf).min("time")
    np.testing.assert_array_equal(paths.default_time, first_below.transpose("path", "name"))
    surplus = (paths.asset - paths.barrier).clip(min=0)  # At 0.3, which is not watched, a live firm may be short.
    np.testing.assert_allclose(paths.equity, surplus.where(paths.default_time > paths.time, 0))
    covariance = model.loadings @ paths.factors.values @ model.loadings.T + np.diag([0.01, 0.0225])
    expected = covariance[..., 0, 1] / np.sqrt(covariance[..., 0, 0] * covariance[..., 1, 1])
    np.testing.assert_allclose(paths.correlation.sel(name="F", other="GM"), expected)


def test_a_models_factors_are_the_bare_process(cars):
    process, section, method = PROCESSES[0], dc.Paths(horizon=1), dc.MonteCarlo(paths=100)
    model = dc.PCA(loadings=EYE, **process.given())
    factors = dc.simulate(cars.pool, model, section, market=cars.market, method=method).factors
    np.testing.assert_array_equal(factors, dc.simulate(process, section, method=method).value)


def test_any_slice_of_a_copulas_paths_is_a_fair_sample():
    method = dc.MonteCarlo(paths=64_000)
    paths = dc.simulate(CREDITS, dc.Gaussian(correlation=0.7), dc.Paths(horizon=4), method=method).compute()
    assert set(paths.data_vars) == {"default_time", "inputs"}
    np.testing.assert_allclose((paths.default_time <= 2.5).mean("path"), -np.expm1(-2.5 * CREDITS.hazard), atol=0.008)
    np.testing.assert_array_equal(paths.replicate, np.arange(64_000) // 2000)
    defaults = np.isfinite(paths.default_time).sum("name").values
    assert abs(defaults.reshape(-1, 100).mean(axis=1) - defaults.mean()).max() < 5 * defaults.std() / 10


def test_workers_write_the_same_bits_and_plain_xarray_reads_them(cars, tmp_path, monkeypatch):
    monkeypatch.setattr(task, "_CHUNK_BYTES", 2**23)
    arguments = cars.pool, cars.models["pca"], dc.Paths(horizon=2)
    settings = {"market": cars.market, "method": dc.MonteCarlo(paths=5000)}
    with connect("local", 1):
        dc.simulate(*arguments, **settings, out=tmp_path / "paths.zarr")
        priced = dc.price(cars.pool, tmp_path / "paths.zarr", dc.Defaults(times=[2]), market=cars.market).compute()
    stored, lazy = xr.open_zarr(tmp_path / "paths.zarr"), dc.simulate(*arguments, **settings).compute()
    assert "replicate" in stored.coords
    for name in ("default_time", "asset", "factors", "correlation", "replicate"):
        np.testing.assert_array_equal(stored[name], lazy[name])
    np.testing.assert_allclose(priced.default_probability[0], np.isfinite(lazy.default_time).mean("path"))


def test_a_job_file_simulates_a_bare_process(tmp_path):
    job = tmp_path / "job.toml"
    job.write_text(
        'task = "simulate"\n[process]\nkind = "jacobi"\nkappa = 1\ntheta = 0.3\ninitial = 0.5\n'
        "[paths]\nhorizon = 1\n[method]\npaths = 100\nsteps_per_year = 2\nseed = 3\n"
    )
    stored = dc.run(job, out=tmp_path / "out.zarr")
    np.testing.assert_array_equal(stored.value, PROCESSES[3].sample([0, 0.5, 1], 100, seed=3).value)


def test_what_would_not_fit_on_the_disk_is_refused(cars, tmp_path):
    pool, model = dc.Portfolio(names=125, spot=1.0, barrier=1.0), dc.Constant(volatility=0.2, correlation=0.3)
    method = dc.MonteCarlo(paths=10**9)
    with pytest.raises(dc.InputError, match=r"TB before compression, but the disk has"):
        dc.simulate(pool, model, dc.Paths(horizon=5), market=cars.market, method=method, out=tmp_path / "big.zarr")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("paths", "method", "words"),
    [
        ({"keep": ["assets"]}, {}, "no 'assets'. Did you mean 'asset'"),
        ({"keep": ["factors"]}, {}, "no 'factors'"),
        ({"times": [3]}, {}, "past paths.horizon"),
        ({"start": 50, "stop": 200}, {"paths": 100}, "start < stop <= method.paths"),
        ({}, {"kind": "analytic"}, "analytic draws no paths"),
        ({}, {"importance": True}, "unfair sample"),
    ],
)
def test_refusals(cars, paths, method, words):
    with pytest.raises(dc.InputError, match=words):
        dc.simulate(cars.pool, cars.models["constant"], dc.Paths(horizon=2, **paths), market=cars.market, method=method)
