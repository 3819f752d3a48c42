"""Stopping, damaging and replacing stores. The yardstick is every byte of a store that was left in peace."""

import itertools
import json
import shutil
import weakref
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

from distcorr.errors import DistcorrWarning, InputError, RunError
from distcorr.runtime.cluster import connect
from distcorr.runtime.execute import execute
from distcorr.runtime.files import Files
from distcorr.runtime.plan import Need, Record, Stage
from distcorr.runtime.store import open_result
from distcorr.runtime.verify import verify
from tests.runtime import toys
from tests.runtime.toys import RECORD, snapshot

OTHER = Record({"task": "other"}, {"table": xr.Dataset({"x": ("name", [1.0])})})


def undisturbed(tmp_path, work, record=RECORD):
    execute(work, record, tmp_path / "undisturbed")
    return snapshot(tmp_path / "undisturbed")


def stop_after(stage, count):
    """Progress that stops the run as Ctrl-C does, and remembers how far each stage had come."""

    def progress(name, done, total):
        progress.done[name] = done
        if name == stage and done >= count:
            raise KeyboardInterrupt

    progress.done = {}
    return progress


def flip(path, bit):
    data = bytearray(path.read_bytes())
    data[bit // 8 % len(data)] ^= 1 << bit % 8
    path.write_bytes(data)


def test_a_resume_repeats_only_unfinished_blocks(tmp_path, store, log):
    with connect("threads", 1):
        with pytest.raises(RunError, match="Block 13 of 'paths'"):
            execute(toys.tree(log=log, pause=0.002, fail=("paths", 13, OSError())), RECORD, store)
        first, seen = toys.ran(log), []
        assert first.count(("paths", 13)) == 0
        execute(toys.tree(log=log), RECORD, store, progress=lambda *each: seen.append(each))
    second = toys.ran(log)
    assert len({*first, *second}) == 28
    assert not {("paths", block) for block in range(13)} & set(second)
    assert len(set(first) & set(second)) <= 2  # Those that were in flight.
    assert seen[0][0] == "paths"
    assert seen[0][1] >= 13
    assert {name: done == total for name, done, total in seen} == {"paths": True, "merge": True, "finish": True}
    assert snapshot(store) == undisturbed(tmp_path, toys.tree())


def test_a_search_resumes_where_it_stopped_and_redoes_a_damaged_checkpoint(tmp_path, store, log):
    with pytest.raises(KeyboardInterrupt):
        execute(toys.search(), RECORD, store, progress=stop_after("generation 2", 2))
    flip(store / "_distcorr/blocks/generation%201/0", 900)
    assert float(execute(toys.search(log=log), RECORD, store).best) == 15
    assert toys.ran(log) == [("generation 1", 0), ("generation 3", 0), ("generation 3", 1)]
    assert snapshot(store) == undisturbed(tmp_path, toys.search())


def test_a_warning_outlives_the_run_that_raised_it(store):
    plan = toys.tree(warn_at=[("paths", 0)])
    with pytest.raises(KeyboardInterrupt):
        execute(plan, RECORD, store, progress=stop_after("finish", 2))
    with pytest.warns(DistcorrWarning, match="careful with paths 0"):
        execute(plan, RECORD, store)


def test_a_stage_name_cannot_be_used_twice():
    stage = Stage("again", 1, lambda *_: {})
    with pytest.raises(ValueError, match="only once"):
        execute(lambda runner: [runner.map(stage), runner.map(stage)], RECORD)


def test_only_a_damaged_chunk_is_computed_again(store, log):
    execute(toys.tree(), RECORD, store)
    before = snapshot(store)
    shutil.copy(store / "total/c/0/0", store / "total/c/2/0")  # Sound in itself, but in the wrong place.
    assert verify(store) == ["total/c/2/0 is damaged"]
    execute(toys.tree(log=log), RECORD, store)
    assert toys.ran(log) == [("finish", 2), ("merge", 4), *(("paths", block) for block in range(16, 20))]
    assert snapshot(store) == before


def test_plain_xarray_notices_a_flipped_bit(store):
    execute(toys.tree(), RECORD, store)
    flip(store / "total/c/1/0", 200)
    with pytest.raises(ValueError, match="checksum"):
        xr.open_zarr(store).load()
    with pytest.raises(RunError, match="total/c/1/0 is damaged"):
        open_result(store)


@pytest.mark.parametrize("work", [toys.wide(blocks=2, rows=5), toys.search(1)])
def test_damage_to_any_file_is_found_and_mended(store, work):
    execute(work, OTHER, store)
    before, random = snapshot(store), np.random.default_rng(7)
    for key in [key for key, data in before.items() if data]:
        for damage in (lambda path: path.unlink(), lambda path: flip(path, int(random.integers(10**6)))):
            damage(store / key)
            (problem,) = verify(store)
            assert key in problem
            execute(work, OTHER, store)
            assert snapshot(store) == before


class Killed(BaseException):
    pass


def kill_at(monkeypatch, step):
    """From the given change to the store onwards, none is made: the process might as well be dead."""
    steps = itertools.count()

    def mortal(change):
        def changed(*arguments, **options):
            if next(steps) >= step:
                raise Killed
            return change(*arguments, **options)

        return changed

    for name in ("write", "remove", "remove_tree", "move"):
        monkeypatch.setattr(Files, name, mortal(getattr(Files, name)))


@pytest.mark.parametrize("overwrite", [False, True])
def test_death_before_every_single_write(tmp_path, store, monkeypatch, overwrite):
    work = toys.wide(blocks=2, rows=5)
    expected = undisturbed(tmp_path, work, OTHER)
    execute(toys.search(1), RECORD, tmp_path / "old")
    seen = []
    for step in itertools.count():
        shutil.rmtree(store, ignore_errors=True)
        if overwrite:
            shutil.copytree(tmp_path / "old", store)
        with monkeypatch.context() as patch:
            kill_at(patch, step)
            try:
                execute(work, OTHER, store, overwrite=overwrite)
                break
            except Killed:
                pass
        for held in store.glob("_distcorr/leases/*"):
            held.write_text(json.dumps({**json.loads(held.read_text()), "started": -9}))
        try:
            seen.append({name: values.values.tolist() for name, values in open_result(store).items()})
        except InputError:
            seen.append(None)
        execute(work, OTHER, store, overwrite=overwrite)
        assert snapshot(store) == expected, step
    old, new = {"best": 1, "history": [1], "who": ["é"]}, {"row": list(range(10))}
    assert [state for state, _ in itertools.groupby(seen)] == [*[old] * overwrite, None, new]


def test_overwrite_keeps_old_results_to_the_last_and_resumes(store, log):
    execute(toys.tree(), RECORD, store)
    (store / "report.html").write_text("mine")
    with pytest.raises(KeyboardInterrupt):
        execute(toys.search(), OTHER, store, overwrite=True, progress=stop_after("generation 2", 2))
    np.testing.assert_array_equal(xr.open_zarr(store).total, toys.tree_total())
    assert verify(store) == []
    assert list(execute(toys.search(log=log), OTHER, store, overwrite=True)) == ["best", "history", "who"]
    assert toys.ran(log) == [("generation 3", 0), ("generation 3", 1)]
    assert {path.name for path in store.iterdir()} == {
        "_distcorr",
        "best",
        "history",
        "who",
        "zarr.json",
        "report.html",
    }


def test_a_replacement_takes_nothing_from_an_abandoned_one(store, log):
    execute(toys.tree(), RECORD, store)
    with pytest.raises(KeyboardInterrupt):
        execute(toys.search(), OTHER, store, overwrite=True, progress=stop_after("generation 2", 2))
    execute(toys.search(log=log), replace(OTHER, job={"task": "third"}), store, overwrite=True)
    assert len(toys.ran(log)) == 8


def test_memory_and_checkpoints_do_not_grow_with_the_blocks(store):
    alive, most = weakref.WeakValueDictionary(), []

    def one(block, inputs):
        alive[block] = values = np.ones(1)
        return {"sum": values}

    def add(block, inputs):
        most.append((len(alive), len(list(store.glob("_distcorr/blocks/ones/*")))))
        return {"sum": sum(each["sum"] for each in inputs)}

    merge = Stage("merge", 50, add, (Need(Stage("ones", 1000, one), lambda block: range(20 * block, 20 * block + 20)),))
    last = Stage("last", 1, lambda *each: {"value": add(*each)["sum"][0]}, (Need(merge, lambda _: range(50)),))
    with connect("threads", 2):
        assert float(execute(replace(toys.single(None), stage=last), RECORD, store).value) == 1000
    assert np.max(most) < 200
