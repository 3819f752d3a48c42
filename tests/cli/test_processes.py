import contextlib
import json
import os
import signal
import subprocess
import sys

import pytest
import xarray as xr

COMMAND = [sys.executable, "-m", "distcorr"]
RUN = [*COMMAND, "run", "job.toml", "--out", "run.zarr", "--scheduler", "threads"]
posix = pytest.mark.skipif(os.name != "posix", reason="needs signals and terminals")


def test_help_imports_nothing_heavy():
    done = subprocess.run([sys.executable, "-X", "importtime", *COMMAND[1:], "--help"], capture_output=True, text=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numpy", "pandas", "xarray", "dask", "numba", "matplotlib", "pydantic"}
    for command in ("run", "demo", "example", "show", "report", "diff", "verify", "repair"):
        assert f"\n  {command} " in done.stdout


def test_the_demo_runs_on_a_cluster_and_again_in_the_same_folder(cli):
    done = subprocess.run([*COMMAND, "demo", "--workers", "1"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "made-up" in done.stderr
    assert "Dashboard: http://127.0.0.1:" in done.stderr
    assert done.stdout.count("±") == 54
    spreads = xr.open_zarr("demo.zarr")["spread_bp"].load()
    assert (spreads.diff("spread_scale") > 0).all()
    assert (spreads.isel(tranche=0).diff("correlation") < 0).all()
    assert (spreads.isel(tranche=-1).diff("correlation") > 0).all()
    assert cli("demo", "--scheduler", "threads").stdout == done.stdout


@posix
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_in_a_message_and_a_summary(folder, cli, stop):
    command = [*RUN, "--set", "method.paths=5_000_000_000", "--summary", "run.json", "--workers", "1"]

    def listen():
        signal.signal(signal.SIGINT, signal.SIG_DFL)  # A shell's background jobs start out deaf to it.

    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, preexec_fn=listen) as process:
        try:
            assert any("blocks done" in line for line in process.stderr)
            assert json.loads((folder / "run.json").read_text())["status"] == "running"
            process.send_signal(stop)
            said = process.communicate(timeout=120)[1]
        finally:
            process.kill()
    assert process.returncode == 1
    assert "the same command resumes" in said
    assert "Traceback" not in said
    assert json.loads((folder / "run.json").read_text())["status"] == "failed"
    assert "unfinished" in cli("show", "run.zarr", code=2).stderr


@posix
def test_a_terminal_gets_a_bar_and_a_table_that_fits(folder):
    ours, theirs = os.openpty()
    environment = {**os.environ, "TERM": "xterm", "COLUMNS": "60"}
    shown = b""
    with subprocess.Popen(RUN, stdout=theirs, stderr=theirs, env=environment) as process:
        os.close(theirs)
        with contextlib.suppress(OSError):  # Linux ends a terminal's output with an error.
            while chunk := os.read(ours, 4096):
                shown += chunk
    os.close(ours)
    text = shown.decode()
    assert process.returncode == 0
    assert text.startswith("Running job.toml")
    assert "━" in text
    rows = [line for line in text.splitlines() if "±" in line]
    assert sum(row.count("±") for row in rows) == 9
    assert max(map(len, rows)) <= 60


@posix
def test_a_reader_that_stops_early_causes_no_error(run):
    run("run.zarr", "tranches.frequency=365", "method.paths=5000")
    command = [*COMMAND, "show", "run.zarr", "--all", "--format", "csv"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert process.stdout.readline().startswith(b"tranche,")
        process.stdout.close()
        assert process.stderr.read() == b""
    assert process.returncode == 0


def exit_code_unread(command):
    """Run with both streams on a pipe whose reader has gone."""
    ours, theirs = os.pipe()
    os.close(ours)
    with open(theirs, "wb") as pipe:
        return subprocess.run(command, stdout=pipe, stderr=pipe).returncode


@posix
def test_a_reader_that_has_gone_changes_neither_the_run_nor_an_exit_code(folder, cli):
    assert exit_code_unread(RUN) == 0
    assert "complete and sound" in cli("verify", "run.zarr").stdout
    (folder / "run.zarr/spread_bp/c/0").unlink()
    assert exit_code_unread([*COMMAND, "verify", "run.zarr"]) == 1
    assert exit_code_unread([*COMMAND, "show", "absent.zarr"]) == 2
