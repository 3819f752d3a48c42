"""Toy work on a real local cluster."""

import asyncio
import os
import time
import urllib.request

import distributed
import numpy as np
import pytest
import xarray as xr
from bokeh.client import pull_session

from distcorr.errors import DistcorrWarning, InputError, RunError
from distcorr.runtime.cluster import connect
from distcorr.runtime.execute import execute
from distcorr.runtime.graph import lazy
from distcorr.runtime.plan import Stage
from distcorr.runtime.store import open_result
from tests.cluster.rig import until
from tests.runtime import toys
from tests.runtime.toys import RECORD, snapshot


@pytest.fixture(scope="module")
def cluster():
    with connect("local", 2) as connection:
        yield connection


@pytest.fixture
def client(cluster):
    return distributed.get_client()


def mapped(stage):
    return execute(lambda runner: xr.Dataset({"x": ("block", [each["x"] for each in runner.map(stage)])}), RECORD).x


@pytest.mark.parametrize("make", [toys.tree, toys.wide, toys.search])
def test_workers_give_the_bytes_that_threads_give(cluster, tmp_path, make):
    result = execute(make(), RECORD, tmp_path / "workers")
    xr.testing.assert_equal(execute(make(), RECORD).compute(), result)
    with connect("threads", 3):
        execute(make(), RECORD, tmp_path / "threads")
    assert snapshot(tmp_path / "workers") == snapshot(tmp_path / "threads")


def test_a_stage_of_two_blocks_uses_both_workers(cluster):
    pids = set(mapped(Stage("where", 2, lambda *_: {"x": os.getpid()})).values)
    assert len(pids - {os.getpid()}) == 2


def test_the_function_is_sent_and_opened_once(cluster, tmp_path):
    log = tmp_path / "log"

    def opened():
        with log.open("a") as file:
            file.write(f"opened {os.getpid()}\n")
        return lambda block, _: {"x": block}

    class Counted:
        def __reduce__(self):
            with log.open("a") as file:
                file.write("pickled 0\n")
            return opened, ()

    def feed(block):
        if block == 15:  # The workers idle for longer than Dask would let a spare copy live.
            time.sleep(2.5)

    np.testing.assert_array_equal(mapped(Stage("count", 30, Counted(), feed=feed)), range(30))
    assert [what for what, _ in toys.ran(log)] == ["opened", "opened", "pickled"]


def test_the_dashboard_is_on_loopback_and_names_the_stages(cluster, client):
    assert cluster.dashboard.startswith("http://127.0.0.1:")
    for address in (cluster.dashboard, cluster.dashboard.removesuffix("status")):
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(address) as page:
            assert b"Dask" in page.read()
    with pull_session(url=cluster.dashboard) as session:
        assert session.document.title == "Dask: Status"
    execute(toys.search(), RECORD)
    lazy(toys.tree()).compute()
    prefixes = client.run_on_scheduler(lambda dask_scheduler: list(dask_scheduler.task_prefixes))
    assert {"generation", "paths", "merge", "finish"} <= set(prefixes)


def test_the_cluster_keeps_nothing_of_a_run_even_a_failed_one(client, tmp_path):
    log = tmp_path / "log"

    def fail(block, inputs):
        raise ZeroDivisionError

    with pytest.raises(RunError, match="Block 0 of 'single' failed: ZeroDivisionError"):
        execute(toys.single(toys.Watched("single", fail, log)), RECORD, tmp_path / "failed")
    assert toys.ran(log) == [("single", 0)]
    execute(toys.tree(), RECORD, tmp_path / "done")
    until(lambda: not client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)), "no tasks")


def test_a_run_that_ends_while_a_result_is_being_fetched_leaves_the_client_usable(client, monkeypatch):
    gate = asyncio.Semaphore(0)

    def feed(block):
        if block == 1:
            until(lambda: client._gather_future, "a waiting fetch")
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(client, "_gather_semaphore", gate)
        with pytest.raises(KeyboardInterrupt):
            mapped(Stage("stopped", 2, lambda block, _: {"x": block}, feed=feed))
    client.loop.add_callback(gate.release)
    np.testing.assert_array_equal(mapped(Stage("again", 3, lambda block, _: {"x": block})), range(3))


@pytest.mark.parametrize("stored", [False, True])
def test_bad_input_and_warnings_cross_the_network(cluster, tmp_path, stored):
    out = tmp_path / "run" if stored else None
    with pytest.raises(InputError, match="Lower it"):
        execute(toys.tree(fail=("paths", 0, toys.BAD_INPUT)), RECORD, out).compute()
    with pytest.warns(DistcorrWarning, match="careful with paths 3") as given:  # noqa: PT031
        execute(toys.tree(warn_at=[("paths", 3)]), RECORD, out).compute()
        until(lambda: given.list, "the warning")


@pytest.mark.parametrize("stored", [False, True])
def test_workers_load_a_lazy_feed(cluster, tmp_path, stored):
    execute(toys.wide(blocks=8), RECORD, tmp_path / "paths")
    for number, paths in enumerate((open_result(tmp_path / "paths"), lazy(toys.wide()).persist())):
        part = paths.isel(path=slice(599_998, 600_002))
        plan = toys.single(lambda _, inputs: {"value": inputs[0].row.sum()}, feed=lambda _, part=part: part)
        assert float(execute(plan, RECORD, tmp_path / str(number) if stored else None).value) == 2_399_998


@pytest.mark.cluster
def test_a_block_that_kills_every_worker_ends_the_run(cluster, tmp_path):
    with pytest.raises(RunError, match="more memory"):
        execute(toys.single(lambda *_: os._exit(1)), RECORD, tmp_path / "run")
