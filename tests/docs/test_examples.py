"""The demo and every embedded example run: here, from a wheel, and from an install of the git checkout."""

import os
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import pytest
import xarray as xr

import distcorr as dc
from distcorr import examples

ROOT = Path(__file__).parents[2]
NAMES = list(examples.descriptions())


def jobs(folder):
    """Each job and its store. job.toml comes first, since the others may start from its fit."""
    first = folder / examples.JOB
    others = [(job, job.with_suffix(".zarr")) for job in sorted(folder.glob("*.toml")) if job != first]
    return [(first, folder / "fit.zarr"), *others]


def assert_has_results(store):
    result = xr.open_zarr(store)
    assert result.attrs["status"] == "complete"
    assert result.attrs["main"]
    assert all(result[name].notnull().any() for name in result.attrs["main"])


@pytest.mark.parametrize("name", NAMES)
def test_an_example_runs(name, tmp_path):
    examples.copy(name, tmp_path)
    for job, store in jobs(tmp_path):
        with warnings.catch_warnings(action="ignore", category=dc.DistcorrWarning):
            dc.run(job, out=store)
        assert_has_results(store)


@pytest.mark.install
@pytest.mark.parametrize("route", ["wheel", "git"])
def test_a_new_environment_outside_the_checkout_runs_everything(route, tmp_path):
    environment = {key: value for key, value in os.environ.items() if key not in ("PYTHONPATH", "NUMBA_CACHE_DIR")}

    def call(*command):
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=900)
        assert done.returncode == 0, done.stderr
        return done.stdout

    if route == "git" and not (shutil.which("git") and (ROOT / ".git").exists()):
        pytest.skip("this copy of the source is not a git checkout")
    call(sys.executable, "-m", "venv", "venv")
    python, distcorr = tmp_path / "venv/bin/python", tmp_path / "venv/bin/distcorr"
    if route == "wheel":  # With the newest versions of the dependencies, as a user would get them.
        call(python, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", "wheels", ROOT)
        call(python, "-m", "pip", "install", *(tmp_path / "wheels").glob("*.whl"))
    else:
        call(python, "-m", "pip", "install", "--constraint", ROOT / "constraints.txt", f"git+{ROOT.as_uri()}")
    assert call(python, "-c", "import distcorr; print(distcorr.__file__)").startswith(str(tmp_path))
    assert "±" in call(distcorr, "demo")
    for name in NAMES:
        call(distcorr, "example", name)
        for job, store in jobs(tmp_path / name):
            call(distcorr, "run", job, "--out", store, "--scheduler", "threads")
            assert_has_results(store)
        call(distcorr, "report", tmp_path / name / "fit.zarr", "--out", f"{name}.html")
    shutil.rmtree(tmp_path / "venv")
