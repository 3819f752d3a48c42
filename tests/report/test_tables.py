import csv
import io
import json

import dask.array
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from rich.cells import cell_len

from distcorr.report import export
from distcorr.report.export import as_json, write_csv
from distcorr.report.tables import result_tables
from distcorr.report.terminal import as_text
from distcorr.report.variables import slabs

NAMES = ["=SUM(A1)", "+1", "-2", "@cmd", " =1", "[bold]A[/bold]", "B\x1b[2J\nC", "日本電気", 'say "x", y', "007"]


@pytest.fixture
def result():
    shape = (2, len(NAMES))
    values = np.arange(20.0).reshape(shape) - 3.25
    values[1, 0], values[1, 1] = np.nan, np.inf
    return xr.Dataset(
        {
            "share": (("level", "name"), values, {"long_name": "a share", "units": "bp"}),
            "share_stderr": (("level", "name"), np.full(shape, 0.012)),
            "worst": ("level", [0.1 + 0.2, 1 / 3]),
            "misfit": 1.5,
        },
        {"level": [0.99, 0.999], "odds": ("level", [100, 1000]), "name": np.array(NAMES, dtype=object)},
    )


def test_each_set_of_dimensions_has_its_own_table(result):
    share, worst, misfit = map(as_text, result_tables(result, ["share", "worst", "misfit"], 100))
    assert share.splitlines()[0] == "share: a share (bp)"
    assert share.splitlines()[3].split() == ["0.99", "100", "=SUM(A1)", "-3.250", "±", "0.012"]
    assert worst.splitlines()[-1].split() == ["0.999", "1000", "0.333333"]
    assert misfit.splitlines()[-1].split()[:2] == ["misfit", "1.5"]


def test_names_reach_the_terminal_as_text_and_stay_in_line(result):
    text = as_text(result_tables(result, ["share"], 100)[0])
    assert "[bold]A[/bold]" in text
    assert r"B\x1b[2J\nC" in text
    assert "\x1b" not in text
    assert len({cell_len(line.partition("±")[0]) for line in text.splitlines() if "±" in line}) == 1


def test_a_short_last_dimension_runs_across(result):
    lines = as_text(result_tables(result.transpose("name", "level"), ["share"], 100)[0]).splitlines()
    assert lines[1].split() == ["name", "level", "0.99", "level", "0.999"]
    assert lines[-1].split() == ["007", "5.750", "±", "0.012", "15.750", "±", "0.012"]


def test_a_huge_table_reads_only_the_rows_that_it_shows():
    def fill(block, block_id):
        assert block_id[0] == 0
        return np.arange(block.size, dtype=float).reshape(block.shape)

    lazy = dask.array.empty((10**7, 10), chunks=(10**4, 10)).map_blocks(fill, meta=np.empty((0, 0)))
    paths = xr.Dataset({"x": (("path", "name"), lazy)})
    (table,) = result_tables(paths, ["x"], 1000, most_of_paths=25)
    assert as_text(table).splitlines()[-2:] == ["   2     4  24", "... and 99,999,975 more rows"]
    (table,) = result_tables(paths.rename(path="draw"), ["x"], 25)
    assert as_text(table).splitlines()[-2:] == ["   2     4  24", "... and 99,999,975 more rows"]


@pytest.mark.parametrize("cells", [1, 3, 5, 12, 25, 1000])
def test_slabs_cover_an_array_once_and_in_order(cells):
    whole = np.arange(60).reshape(3, 4, 5)
    parts = [whole[tuple(region.values())].ravel() for region in slabs({"a": 3, "b": 4, "c": 5}, cells)]
    assert np.concatenate(parts).tolist() == list(range(60))
    assert max(map(len, parts)) <= cells


def as_csv(result, names):
    stream = io.StringIO()
    write_csv(result, names, stream)
    return stream.getvalue()


def test_csv_keeps_every_digit_in_one_rectangle(result, monkeypatch):
    text = as_csv(result, ["share", "worst", "misfit"])
    frame = pd.read_csv(io.StringIO(text), converters={"worst": lambda cell: float(cell or "nan")})
    assert list(frame) == ["level", "odds", "name", "share", "share_stderr", "worst", "misfit"]
    np.testing.assert_array_equal(frame["share"][:20], result["share"].values.ravel())
    assert frame["level"][:20].tolist() == [0.99] * 10 + [0.999] * 10
    assert frame["worst"].dropna().tolist() == [0.1 + 0.2, 1 / 3]
    assert frame["misfit"].dropna().tolist() == [1.5]
    monkeypatch.setattr(export, "_SLAB", 3)
    assert as_csv(result, ["share", "worst", "misfit"]) == text


def test_csv_has_no_formulas_but_keeps_negative_numbers(result):
    rows = list(csv.DictReader(io.StringIO(as_csv(result, ["share"]))))
    assert [row["name"] for row in rows[:10]] == [
        *("'=SUM(A1)", "'+1", "'-2", "'@cmd", "' =1"),
        *("[bold]A[/bold]", r"B\x1b[2J\nC", "日本電気", 'say "x", y', "007"),
    ]
    assert rows[0]["share"] == "-3.25"


def test_json_is_strict_and_xarray_reads_it(result):
    back = xr.Dataset.from_dict(json.loads(json.dumps(as_json(result, ["share", "misfit"]), allow_nan=False)))
    assert back["name"].values.tolist() == NAMES
    assert set(back.data_vars) == {"share", "share_stderr", "misfit"}
    np.testing.assert_array_equal(back["share"].astype(float), result["share"])
