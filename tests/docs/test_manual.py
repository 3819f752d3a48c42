"""The manual's examples run, its jobs load, and its links lead somewhere."""

import re
import tomllib
from pathlib import Path

import pytest

import distcorr as dc
from distcorr.methods import METHODS
from distcorr.models import MODELS
from distcorr.products import PRODUCTS

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


def pages_with(language):
    return pytest.mark.parametrize(
        "page", [page for page in PAGES if blocks(page, language)], ids=lambda page: page.name
    )


@pages_with("python")
def test_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for code in blocks(page, "python"):
        exec(compile(code, str(page), "exec"), namespace)


@pages_with("toml")
def test_job_examples_parse_and_run_if_they_need_no_file(page, tmp_path):
    for text in blocks(page, "toml"):
        sections = tomllib.loads(text)
        if {"portfolio", "model"} <= sections.keys() and not re.search(r"\.(csv|xlsx|parquet|zarr)", text):
            (tmp_path / "job.toml").write_text(text, encoding="utf-8")
            assert dc.run(tmp_path / "job.toml").data_vars


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text(encoding="utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        assert not anchor or anchor in anchors(linked), f"{target}#{anchor}"


def test_every_page_public_name_and_key_is_listed():
    readme, python = ((ROOT / name).read_text(encoding="utf-8") for name in ("README.md", "docs/python.md"))
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []
    assert [name for name in dc.__all__ if not re.search(rf"`(dc\.)?{name}\b", python)] == []
    manual = " ".join(page.read_text(encoding="utf-8") for page in PAGES)
    sections = [registry[kind] for registry in (MODELS, METHODS, PRODUCTS) for kind in registry]
    sections += [dc.Market, dc.Portfolio, dc.Format, dc.Quotes, dc.History, dc.Search, dc.Selection, dc.Paths]
    keys = [(each.__name__, key) for each in sections for key in each.model_fields]
    assert [(name, key) for name, key in keys if not re.search(rf"[`.]{key}\b", manual)] == []
