import io
import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

GRID = "scenarios.model.correlation=[0.1, 0.5]"


def test_show_prints_what_run_printed(run, cli):
    assert run("run.zarr", GRID).stdout == cli("show", "run.zarr").stdout


def test_csv_and_json_hold_the_stores_numbers(run, cli):
    run("run.zarr", GRID)
    result = xr.open_zarr("run.zarr")
    frame = pd.read_csv(io.StringIO(cli("show", "run.zarr", "--format", "csv", "-v", "expected_loss").stdout))
    back = frame.set_index(["correlation", "payment", "tranche"]).to_xarray()
    for name in ("expected_loss", "expected_loss_stderr"):
        np.testing.assert_allclose(back[name], result[name], rtol=1e-12)
    back = xr.Dataset.from_dict(json.loads(cli("show", "run.zarr", "--format", "json", "--all").stdout))
    xr.testing.assert_equal(back, result)


def test_a_table_that_is_cut_points_to_a_command_that_gives_the_rest(run, cli):
    run("run.zarr", GRID)
    done = cli("show", "run.zarr", "-v", "expected_loss", "--rows", "5")
    assert done.stdout.endswith("... and 11 more rows\n")
    words = done.stderr.partition("For every row: distcorr ")[2].splitlines()[0].split()
    assert len(cli(*words).stdout.splitlines()) == 1 + 2 * 8 * 3


def test_an_unknown_variable_suggests_the_nearest(run, cli):
    run("run.zarr")
    assert "Did you mean 'spread_bp'" in cli("show", "run.zarr", "-v", "spread", code=2).stderr
    assert "Did you mean 'spread_bp'" in cli("diff", "run.zarr", "run.zarr", "-v", "spread", code=2).stderr


@pytest.fixture
def diff(run, cli):
    """Compare the job with a changed one: the JSON, the verdict on each variable, and the text."""
    run("before.zarr")

    def compare(*changes):
        run("after.zarr", *changes)
        found = json.loads(cli("diff", "before.zarr", "after.zarr", "--format", "json").stdout)
        verdicts = {each["name"]: each["verdict"] for each in found["results"]}
        return found, verdicts, cli("diff", "before.zarr", "after.zarr").stdout

    return compare


def test_the_same_job_changes_nothing(diff):
    found, verdicts, text = diff()
    assert (found["keys"], found["tables"], set(verdicts.values())) == ([], [], {"unchanged"})
    assert "The inputs are the same." in text


def test_another_seed_moves_results_only_by_noise(diff):
    found, verdicts, text = diff("method.seed=2")
    assert found["keys"] == [{"key": "method.seed", "before": 1, "after": 2}]
    assert (set(verdicts.values()), found["same_seed"]) == ({"within noise"}, False)
    assert "same seed" not in text


def test_the_exact_method_agrees_with_the_simulation(diff):
    found, verdicts, _ = diff("method.kind=analytic", "method.paths=", "method.seed=")
    assert (set(verdicts.values()), found["same_seed"]) == ({"within noise"}, False)


def test_a_changed_book_is_traced_to_its_names(diff, folder):
    book = (folder / "pool.csv").read_text().replace("Bel,tech,150", "Bel,tech,450").replace("Dun", "Eve")
    (folder / "tonight.csv").write_text(book)
    found, verdicts, text = diff("portfolio.file=tonight.csv")
    (table,) = found["tables"]
    assert (table["added"], table["dropped"]) == ({"name": ["Eve"]}, {"name": ["Dun"]})
    assert table["largest"] == [{"at": {"name": "Bel"}, "column": "spread_bp", "before": 150, "after": 450}]
    assert (verdicts["spread_bp"], found["same_seed"]) == ("beyond noise", True)
    before, after = (xr.open_zarr(each)["spread_bp"].values[0] for each in ("before.zarr", "after.zarr"))
    largest = found["results"][0]["largest"][0]
    assert (largest["at"], largest["change"]) == ({"tranche": "0-10%"}, pytest.approx(after - before))
    for words in ("tonight.csv", "1 added (Eve)", "1 dropped (Dun)", "same seed"):
        assert words in text


def test_other_tranches_are_aligned_by_label(diff):
    found, verdicts, _ = diff("tranches.points=[0.1, 0.3, 0.5]")
    assert (found["added"], found["dropped"]) == ({"tranche": ["30-50%"]}, {"tranche": ["0-10%", "30-100%"]})
    assert found["results"][0]["cells"] == 1
    assert verdicts["spread_bp"] in ("unchanged", "within noise")


def test_diff_names_the_contributor_that_moved(run, cli, folder):
    risk = ("risk.horizon=2", "risk.levels=[0.99]", "risk.contributions=true")
    run("a.zarr", *risk)
    pool = folder / "pool.csv"
    pool.write_text(pool.read_text().replace("Dun,oil,60", "Dun,oil,900"))
    run("b.zarr", *risk)
    listed = cli("diff", "a.zarr", "b.zarr").stdout.partition("\nshortfall_contribution: ")[2]
    assert listed.splitlines()[3].split()[:2] == ["0.99", "Dun"]
