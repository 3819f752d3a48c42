import datetime
import json
import re
import shutil

import numpy as np
import pytest
import xarray as xr


def stored(path):
    return xr.open_zarr(path).load()


def test_the_table_shows_what_the_store_holds(run):
    done = run("run.zarr")
    result = stored("run.zarr")
    rows = re.findall(r"^(\S+%) +(\S+) ± (\S+)", done.stdout, re.MULTILINE)
    labels, values, errors = zip(*rows, strict=True)
    assert labels == ("0-10%", "10-30%", "30-100%")
    assert (abs(np.array(values, float) - result["spread_bp"]) < 0.06 * result["spread_bp_stderr"]).all()
    np.testing.assert_allclose(np.array(errors, float), result["spread_bp_stderr"], rtol=0.06)


def test_without_a_terminal_every_log_line_has_the_time_and_no_bar(run):
    lines = run("run.zarr").stderr.splitlines()
    assert len(lines) >= 2
    for line in lines:
        assert datetime.datetime.fromisoformat(line.split()[0]).tzinfo is not None
        assert line.isprintable()


def test_a_store_repeats_its_run_without_the_files(run, cli, folder):
    first = run("first.zarr")
    (folder / "pool.csv").unlink()
    assert cli("run", "first.zarr", "--out", "again.zarr", "--scheduler", "threads").stdout == first.stdout
    xr.testing.assert_equal(stored("first.zarr"), stored("again.zarr"))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ("model.corelation=0.2", "Did you mean 'correlation'"),
        ("portfolio.recovery=40", "recovery"),
        ("tranches.points=[0, 0.3, 0.1]", "tranches.points"),
        ("portfolio.file=absent.csv", "absent.csv"),
        ("nonsense", "section.key=value"),
    ],
)
def test_bad_input_is_one_message_and_changes_nothing(run, snapshot, change, words):
    before = snapshot()
    done = run("run.zarr", change, code=2)
    assert words in done.stderr
    assert (len(done.stderr.splitlines()), done.stdout) == (1, "")
    assert snapshot() == before


def test_another_jobs_store_is_kept_unless_overwritten(run, snapshot):
    first = run("run.zarr")
    before = snapshot()
    assert "--overwrite" in run("run.zarr", "model.correlation=0.6", code=2).stderr
    assert snapshot() == before
    assert run("run.zarr", "model.correlation=0.6", options=["--overwrite"]).stdout != first.stdout


def test_a_warning_from_reading_a_file_is_shown_once_and_kept(run, cli, folder):
    (folder / "pool.csv").write_text("name,notional,spread_bp\nA,1,80\nB,2,90\nC,4,70\nTotal,7,\n")
    for done in (run("run.zarr"), run("run.zarr"), cli("show", "run.zarr")):
        assert sum("Warning" in line and "totals row" in line for line in done.stderr.splitlines()) == 1


def test_the_summary_holds_the_results(run, folder):
    run("run.zarr", "market.rate=0.05", options=["--summary", "run.json"])
    summary = json.loads((folder / "run.json").read_text())
    assert (summary["status"], summary["exit_code"], summary["set"]) == ("complete", 0, ["market.rate=0.05"])
    assert summary["started"] <= summary["finished"]
    xr.testing.assert_equal(xr.Dataset.from_dict(summary["results"])["spread_bp"], stored("run.zarr")["spread_bp"])


def test_a_refusal_replaces_the_last_summary(run, folder):
    (folder / "run.json").write_text('{"status": "complete"}')
    run("run.zarr", "model.correlation=7", options=["--summary", "run.json"], code=2)
    summary = json.loads((folder / "run.json").read_text())
    assert (summary["status"], summary["exit_code"], summary["results"]) == ("refused", 2, None)
    assert "model.correlation" in summary["error"]


@pytest.mark.parametrize("path", ["job.toml", "pool.csv", "absent/run.json", ".", "run.zarr/zarr.json"])
def test_a_summary_that_would_do_harm_is_refused_first(run, snapshot, path):
    before = snapshot()
    assert "--summary" in run("run.zarr", options=["--summary", path], code=2).stderr
    assert snapshot() == before


def test_credentials_reach_neither_the_log_nor_the_summary(cli, folder):
    done = cli("run", "memory://ann:hunter2@nowhere/a.zarr", "--out", "b.zarr", "--summary", "run.json", code=2)
    said = done.stderr + (folder / "run.json").read_text()
    assert "nowhere" in said
    assert "hunter2" not in said


def test_verify_finds_damage_and_the_run_mends_it(run, cli, folder):
    first = run("run.zarr")
    assert "sound" in cli("verify", "run.zarr").stdout
    chunk = next(path for path in (folder / "run.zarr/spread_bp").rglob("*") if path.is_file() and not path.suffix)
    chunk.write_bytes(bytes([chunk.read_bytes()[0] ^ 1]) + chunk.read_bytes()[1:])
    shutil.rmtree(folder / "run.zarr/annuity")
    listed = cli("verify", "run.zarr", code=1).stdout
    assert "spread_bp" in listed
    assert "annuity" in listed
    assert cli("show", "run.zarr", code=1).stdout == ""
    assert run("run.zarr").stdout == first.stdout
    cli("verify", "run.zarr")


@pytest.mark.parametrize("words", [["show"], ["verify"], ["report", "--out", "a.html"], ["diff", "pool.csv"]])
def test_what_is_no_store_is_refused(cli, snapshot, words):
    before = snapshot()
    assert "absent.zarr" in cli(words[0], "absent.zarr", *words[1:], code=2).stderr
    assert snapshot() == before


def test_a_store_is_not_named_like_a_spreadsheet(run, snapshot):
    before = snapshot()
    assert "--format csv" in run("results.xlsx", code=2).stderr
    assert snapshot() == before


def test_a_table_is_no_job(cli):
    assert "portfolio.file" in cli("run", "pool.csv", "--out", "run.zarr", code=2).stderr


def test_a_per_cent_sign_in_a_job_file_is_explained(run, folder):
    job = folder / "job.toml"
    job.write_text(job.read_text().replace("rate = 0.03", "rate = 3%"))
    assert "Write fractions" in run("run.zarr", code=2).stderr
