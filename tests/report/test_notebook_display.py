"""What Python users get in place of the commands, and how sections and results display."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import distcorr as dc

BROKEN = [[1, 0.9, 0.7], [0.9, 1, 0.2], [0.7, 0.2, 1]]


def test_show_gives_errors_as_text_and_as_html():
    result = xr.Dataset(
        {"x": ("name", [1.23456, 2.0, 3.0]), "x_stderr": ("name", [0.012] * 3), "y": 5.0},
        {"name": ["<b>A</b>", "B", "C"]},
        {"main": ["x"]},
    )
    shown = dc.show(result, rows=2)
    assert str(shown).splitlines()[-3:] == ["<b>A</b>  1.235 ± 0.012", "B         2.000 ± 0.012", "... and 1 more row"]
    assert "&lt;b&gt;A&lt;/b&gt;" in shown._repr_html_()
    assert "± 0.012" in shown._repr_html_()
    assert "distcorr show" not in shown._repr_html_()
    assert str(dc.show(result, "y")).split()[-3:] == ["y", "5", "y"]
    for call in (lambda: dc.show(result, "z"), lambda: dc.show(result.x), lambda: dc.show(result, rows=0)):
        with pytest.raises(dc.InputError):
            call()


def test_a_section_displays_what_was_given_and_cuts_what_is_long():
    assert repr(dc.Jacobi(kappa=4.5, theta=0.3)) == "Jacobi(kappa=4.5, theta=0.3)"
    assert "<th>acts_on</th>" in dc.Jacobi(kappa=4.5, theta=0.3)._repr_html_()
    assert "(name: 3, other: 3)" in repr(dc.Gaussian(correlation=BROKEN))
    pool = dc.Portfolio(names=[f"<{at}>" for at in range(1000)], spread_bp=np.arange(1.0, 1001))
    assert "... 1,000 in all" in str(pool)
    assert len(str(pool)) < 300
    assert "<0>" not in pool._repr_html_()


def test_repair_keeps_labels_and_matches_the_published_distance():
    table = pd.DataFrame(BROKEN, list("ABC"), list("ABC"))
    valid = dc.repair(table, "spectral")
    # Table 1 of Chang, Lin and Lu (2006) sums the squares of entries rounded to five places, which can cost 1.4e-6.
    assert valid.distance**2 == pytest.approx(0.004248068, abs=1.4e-6)
    assert float(valid.sel(name="A", other="C")) == pytest.approx(0.67496, abs=1e-5)
    assert valid.smallest_eigenvalue == pytest.approx(-0.04866, abs=1e-5)
    for source in (BROKEN, np.array(BROKEN)):
        assert 0 < dc.repair(source).distance < valid.distance
    with pytest.raises(dc.InputError, match="not symmetric"):
        dc.repair(np.triu(BROKEN) + np.tril(np.full((3, 3), 0.1), -1))
    with pytest.raises(dc.InputError, match="Did you mean 'nearest'"):
        dc.repair(table, "near")


def test_a_copied_example_runs_into_a_store_that_opens(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    folder = dc.copy_example("smile")
    assert folder.resolve() == tmp_path / "smile"
    result = dc.run(folder / "density.toml", out="run.zarr")
    xr.testing.assert_identical(dc.open_result("run.zarr"), result)
    with pytest.raises(dc.InputError, match="Did you mean 'smile'"):
        dc.copy_example("smiles")
