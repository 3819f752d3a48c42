import base64
import csv
import os
import shutil
import subprocess
from html.parser import HTMLParser
from xml.etree import ElementTree

import pytest
from typer.testing import CliRunner

from distcorr.cli.commands import app

NAMES = ["<script>alert(1)</script>", '"><img src=x onerror=alert(2)>', r"$\nosuch{$", "_R&D $5 $6", "日本電気"]
JOB = """
market = { rate = 0.03 }
portfolio = { file = "a&b.csv" }
model = { kind = "gaussian", correlation = 0.3 }
method = { paths = 20_000 }
tranches = { points = [0, 0.1, 1], maturity = 2 }
defaults = { times = [1, 2], pairs = true }
scenarios = { "model.correlation" = [0.1, 0.4] }
"""


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.texts, self.attributes = set(), [], []
        self.feed(text)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.attributes += attrs

    def handle_data(self, data):
        self.texts.append(data)


def invoke(*words):
    done = CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)
    assert done.exit_code == 0, done.stderr
    return done


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A run whose names would be markup if they were let, and its page."""
    folder = tmp_path_factory.mktemp("page")
    (folder / "job.toml").write_text(JOB)
    with (folder / "a&b.csv").open("w", newline="", encoding="utf-8") as file:
        rows = [(name, 1, 100 + 50 * at, "<b>x</b>") for at, name in enumerate(NAMES)]
        csv.writer(file).writerows([("name", "notional", "spread_bp", "<i>note"), *rows, ("Total", 5, "", "")])
    printed = invoke("run", folder / "job.toml", "--out", folder / "run.zarr", "--scheduler", "threads").stdout
    (folder / "printed.txt").write_text(printed, encoding="utf-8")
    invoke("report", folder / "run.zarr", "--out", folder / "run.html")
    return folder


@pytest.fixture(scope="module")
def page(folder):
    return Page((folder / "run.html").read_text(encoding="utf-8"))


def test_the_page_has_the_inputs_the_figures_and_the_warnings(page, folder):
    assert {"a&b.csv", "method.paths", "20000", "[0, 0.1, 1]"} <= set(page.texts)
    row = next(line.split() for line in (folder / "printed.txt").read_text("utf-8").splitlines() if "0-10%" in line)
    at = page.texts.index("0-10%")
    assert page.texts[at + 1 : at + 3] == [row[2], f"± {row[4]}"]
    assert any("totals row" in text for text in page.texts[:at])


def test_names_stay_text(page):
    assert {*NAMES, "<b>x</b>", "<i>note"} <= set(page.texts)
    assert not page.tags & {"script", "b", "i"}
    assert not any(key.startswith("on") for key, _ in page.attributes)


def test_the_page_loads_nothing_and_its_plots_spell_the_names(page):
    links = [value for key, value in page.attributes if key in ("src", "href") and not value.startswith("#")]
    assert len(links) >= 5
    drawn = set()
    for link in links:
        kind, _, data = link.partition(",")
        assert kind == "data:image/svg+xml;base64"
        drawn |= set(ElementTree.fromstring(base64.b64decode(data)).itertext())
    assert set(NAMES) <= drawn


@pytest.mark.skipif(shutil.which("chromium") is None, reason="needs Chromium")
def test_a_browser_reads_it_the_same_way(folder, page):
    quiet = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking", "--disable-sync"]
    quiet += ["--disable-component-update", "--host-resolver-rules=MAP * ~NOTFOUND"]
    quiet += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = ["chromium", "--headless", *quiet, f"--user-data-dir={folder / 'browser'}", "--dump-dom"]
    done = subprocess.run([*command, (folder / "run.html").as_uri()], capture_output=True, check=True, timeout=120)
    seen = Page(done.stdout.decode())
    assert seen.tags == page.tags
    assert set(NAMES) <= set(seen.texts)
