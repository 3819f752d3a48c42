import json
import warnings
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

from distcorr.errors import DistcorrWarning, InputError, RunError
from distcorr.runtime import writer
from distcorr.runtime.execute import execute
from distcorr.runtime.plan import Record
from distcorr.runtime.redact import redact
from distcorr.runtime.store import open_result, open_table, read_record
from distcorr.runtime.verify import verify
from tests.runtime import toys
from tests.runtime.toys import RECORD, snapshot

TABLE = xr.Dataset(
    {
        "Spread / bp": ("name", [10.0, np.nan]),
        "c": ("name", [True, False]),
        "zarr.json": ("name", np.array(["", "5% ü"], object)),
        "__when": ("name", np.array(["2020-01-31", "NaT"], "datetime64[s]")),
        "nothing": ("none", np.zeros(0)),
    },
    {"name": np.array(["x", "y"], object), "row": ("name", [2, 3])},
    {"source": "pool.csv", "valuation": "2020-01-01"},
)
WITH_INPUT = Record(RECORD.job, {"portfolio.file": TABLE})


@pytest.mark.parametrize("work", [toys.tree(), toys.search(), toys.single(lambda *_: {"value": 3.0})])
@pytest.mark.parametrize("options", [{}, {"consolidated": False}])
def test_plain_xarray_reads_what_was_computed_without_a_warning(store, work, options):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        returned = execute(work, WITH_INPUT, store)
        opened = xr.open_zarr(store, **options).load()
    in_memory = execute(work, WITH_INPUT).compute()
    xr.testing.assert_equal(opened, in_memory)
    xr.testing.assert_identical(returned, in_memory.assign_attrs(opened.attrs))
    assert list(returned) == list(in_memory)
    assert (opened.attrs["status"], opened.attrs["distcorr_format"]) == ("complete", 1)
    assert json.loads(opened.attrs["job"]) == RECORD.job
    assert json.loads(opened.attrs["versions"])["numpy"] == np.__version__


def test_the_record_returns_and_stands_for_the_same_job(store):
    execute(toys.tree(), replace(WITH_INPUT, warnings=("early",)), store)
    record = read_record(store)
    assert (record.job, record.warnings) == (RECORD.job, ("early",))
    xr.testing.assert_identical(record.inputs["portfolio.file"], TABLE)
    assert list(record.inputs["portfolio.file"]) == list(TABLE)
    np.testing.assert_array_equal(execute(toys.tree(), record, store).total, toys.tree_total())


@pytest.mark.parametrize("make", [toys.tree, toys.search])
def test_the_same_job_again_does_no_work_and_writes_nothing(tmp_path, store, make):
    execute(make(), WITH_INPUT, store)
    before = {path: path.stat().st_mtime_ns for path in store.rglob("*")}
    renamed = Record(RECORD.job, {"portfolio.file": TABLE.assign_attrs(source="copy.csv")})
    execute(make(log=tmp_path / "log"), renamed, store)
    assert toys.ran(tmp_path / "log") == []
    assert {path: path.stat().st_mtime_ns for path in store.rglob("*")} == before


@pytest.mark.parametrize(
    ("other", "words"),
    [
        (replace(WITH_INPUT, job={"task": "toy", "method": {"seed": 2}}), "method.seed is 1 there and 2 here"),
        (replace(WITH_INPUT, job={"method": {"seed": 1}, "task": "toy"}), "in another order"),
        (Record(RECORD.job, {"portfolio.file": TABLE.assign(c=~TABLE.c)}), "input portfolio.file has changed"),
        (Record(RECORD.job, {"portfolio.file": TABLE.assign_attrs(valuation="2021-01-01")}), "has changed"),
    ],
)
def test_another_job_is_refused(store, other, words):
    execute(toys.search(1), WITH_INPUT, store)
    before = snapshot(store)
    with pytest.raises(InputError, match=f"{words}.*--overwrite"):
        execute(toys.search(1), other, store)
    assert snapshot(store) == before


def test_other_sources_may_read_a_store_but_not_add_to_it(store, monkeypatch):
    execute(toys.tree(), RECORD, store)
    edited = {**writer.build(), "distcorr sources": "edited"}
    monkeypatch.setattr(writer, "build", lambda: edited)
    with pytest.warns(DistcorrWarning, match="was computed with distcorr sources"):
        execute(toys.tree(), RECORD, store)
    (store / "total/c/0/0").unlink()
    with pytest.raises(InputError, match="must not be mixed"):
        execute(toys.tree(), RECORD, store)
    np.testing.assert_array_equal(execute(toys.tree(), RECORD, store, overwrite=True).total, toys.tree_total())


@pytest.mark.parametrize("overwrite", [False, True])
@pytest.mark.parametrize("kind", ["file", "folder", "zarr", "copy"])
def test_only_a_distcorr_store_is_ever_written(tmp_path, store, kind, overwrite):
    if kind == "file":
        store.write_text("mine")
    elif kind == "folder":
        (store / "thesis").mkdir(parents=True)
    else:
        attrs = {"distcorr_format": 1, "status": "complete"} if kind == "copy" else {}
        xr.Dataset({"x": 1}, attrs=attrs).to_zarr(store, consolidated=False)
    before = snapshot(tmp_path)
    with pytest.raises(InputError, match="not a distcorr store"):
        execute(toys.tree(), RECORD, store, overwrite=overwrite)
    for read in (open_result, read_record, verify):
        with pytest.raises(InputError, match="not a distcorr store"):
            read(store)
    assert snapshot(tmp_path) == before


def test_a_later_format_is_neither_read_nor_replaced(store):
    execute(toys.search(1), RECORD, store)
    root = store / "zarr.json"
    root.write_text(root.read_text().replace('"distcorr_format": 1', '"distcorr_format": 2'))
    with pytest.raises(InputError, match="format 2"):
        open_result(store)
    with pytest.raises(InputError, match="format 2"):
        execute(toys.search(1), RECORD, store, overwrite=True)


def test_an_unfinished_store_never_passes_for_a_finished_one(store):
    with pytest.raises(RunError):
        execute(toys.tree(fail=("finish", 2, OSError())), RECORD, store)
    for read in (open_result, open_table):
        with pytest.raises(InputError, match="unfinished"):
            read(store)
    assert verify(store) == ["the run is unfinished"]
    plain = xr.open_zarr(store)
    assert (plain.attrs["status"], list(plain)) == ("running", [])
    partial = open_result(store, unfinished=True).total
    np.testing.assert_array_equal(partial[:2], toys.tree_total()[:2])
    assert partial[4].isnull().all()


@pytest.mark.parametrize(("work", "stage"), [(toys.tree, "finish"), (toys.search, "generation 0")])
def test_bad_input_in_a_block_leaves_the_disk_as_it_was(tmp_path, work, stage):
    failing = work(fail=(stage, 1, toys.BAD_INPUT))
    (tmp_path / "empty").mkdir()
    execute(toys.search(1), RECORD, tmp_path / "old")
    before = snapshot(tmp_path)
    for out in ("new/deep/run.zarr", "empty", "old"):
        with pytest.raises(InputError, match="Lower it"):
            execute(failing, WITH_INPUT, tmp_path / out, overwrite=out == "old")
    assert snapshot(tmp_path) == before


def test_a_plan_larger_than_the_disk_is_refused(tmp_path, store):
    with pytest.raises(InputError, match=r"need 8\.0 PB before compression, but the disk has"):
        execute(toys.wide(blocks=10**6, rows=10**9), RECORD, store)
    assert not list(tmp_path.iterdir())


def test_a_large_result_is_lazy_and_a_lost_chunk_is_no_nan(store):
    result = execute(toys.wide(blocks=8), RECORD, store)
    assert result.row.chunks == ((600_000,) * 8,)
    assert float(result.row.sum()) == 4_800_000 * 4_799_999 / 2
    (store / "row/c/3").unlink()
    with pytest.raises(RunError, match="row/c/3 is missing"):
        result.row.sum().compute()


def test_warnings_are_given_and_kept(store):
    with pytest.warns(DistcorrWarning, match="careful with generation 1 0"):
        execute(toys.search(warn_at=[("generation 1", 0)]), replace(RECORD, warnings=("early",)), store)
    assert open_result(store).attrs["warnings"] == ["early", "careful with generation 1 0"]


@pytest.mark.parametrize(("version", "consolidated"), [(2, True), (2, False), (3, False)])
def test_a_users_own_zarr_is_opened(store, version, consolidated):
    table = xr.Dataset({"x": ("scenario", [1.0, 2.0])}, {"scenario": np.array(["up", "down"], object)})
    table.to_zarr(store, zarr_format=version, consolidated=consolidated)
    xr.testing.assert_identical(open_table(store).compute(), table)
    with pytest.raises(InputError, match="does not exist"):
        open_table(store / "absent")


def test_any_fsspec_address_serves(tmp_path):
    address = f"memory://{tmp_path.name}/run[1].zarr"
    execute(toys.search(), RECORD, address)
    result = execute(toys.tree(), WITH_INPUT, address, overwrite=True)
    np.testing.assert_array_equal(result.total, toys.tree_total())
    assert "best" not in result
    assert verify(address) == []
    with pytest.raises(InputError, match="cannot use nowhere://"):
        open_result("nowhere://run.zarr")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("s3://AKIA:ab/c+d@bucket/run.zarr", "s3://***@bucket/run.zarr"),
        ("at https://me:p@ss@host/x, twice", "at https://***@host/x, twice"),
        ("https://token@host/x", "https://***@host/x"),
        ("https://host/x?X-Amz-Signature=abc&v=1&sig=z", "https://host/x?X-Amz-Signature=***&v=1&sig=***"),
        ("tls://host:8786/a@b and me@example.org", "tls://host:8786/a@b and me@example.org"),
        ("the key hunter2hunter2 is wrong", "the key *** is wrong"),
    ],
)
def test_redaction(text, expected, monkeypatch):
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "hunter2hunter2")
    assert redact(text) == expected


def test_credentials_reach_neither_a_store_nor_a_message(store):
    address = "https://me:hunter2@host/pool.csv"
    record = Record({"file": address}, {"file": TABLE.assign_attrs(source=address)}, (f"odd {address}",))
    with pytest.raises(RunError, match="host/pool") as failure:
        execute(toys.tree(fail=("merge", 0, OSError(address))), record, store)
    assert "hunter2" not in str(failure.value)
    execute(toys.tree(), record, store)
    assert not any(b"hunter2" in data for data in snapshot(store).values() if data)
