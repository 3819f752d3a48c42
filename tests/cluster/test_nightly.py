"""The script that cron or systemd starts."""

import json
import sys

import pytest

from tests.cluster.rig import JOBS, ROOT


@pytest.mark.cluster
def test_the_nightly_script_retries_reports_and_compares(rig, tmp_path):
    command = tmp_path / "distcorr"
    command.write_text(
        f'#!/bin/sh\n[ -e failed ] || {{ touch failed; exit 1; }}\nexec {sys.executable} -m distcorr "$@"\n'
    )
    command.chmod(0o755)
    options = ("--scheduler", "threads", "--set", "method.paths = 1000", "--set", "market.valuation=@DATE@")
    for night in ("2026-03-02", "2026-03-03"):
        env = {"DISTCORR": command, "NIGHT": night, "PAUSE": 0}
        rig.start(ROOT / "cluster/nightly.sh", JOBS / "price.toml", "runs", *options, env=env).succeed()
    runs = tmp_path / "runs"
    assert "market.valuation" in (runs / "2026-03-03.diff.txt").read_text()
    assert "<html" in (runs / "2026-03-02.html").read_text()
    summary = json.loads((runs / "2026-03-02.json").read_text())
    assert (summary["status"], summary["set"]) == ("complete", ["method.paths = 1000", "market.valuation=2026-03-02"])
    assert (runs / "latest").resolve() == runs / "2026-03-03.zarr"
