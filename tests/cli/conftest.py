import pytest
from typer.testing import CliRunner

from distcorr.cli.commands import app

POOL = "name,sector,spread_bp,recovery\nAda,tech,80,0.4\nBel,tech,150,0.4\nCor,oil,300,0.3\nDun,oil,60,0.4\n"
JOB = """
[market]
rate = 0.03
[portfolio]
file = "pool.csv"
[model]
kind = "gaussian"
correlation = 0.3
[method]
kind = "monte_carlo"
paths = 50_000
seed = 1
[tranches]
points = [0, 0.1, 0.3, 1]
maturity = 2
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The working folder, with job.toml and pool.csv in it."""
    (tmp_path / "pool.csv").write_text(POOL)
    (tmp_path / "job.toml").write_text(JOB)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def cli(folder):
    """Run a command in this process, and check its exit code."""

    def invoke(*words, code=0):
        done = CliRunner().invoke(app, words, catch_exceptions=False)
        assert done.exit_code == code, done.stderr
        assert "Traceback" not in done.stderr
        return done

    return invoke


@pytest.fixture
def run(cli):
    """Run job.toml on threads, with some keys changed."""

    def invoke(out, *changes, options=(), code=0):
        sets = [word for change in changes for word in ("--set", change)]
        return cli("run", "job.toml", "--out", out, "--scheduler", "threads", *sets, *options, code=code)

    return invoke


@pytest.fixture
def snapshot(folder):
    return lambda: {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}
