"""Runs that are stopped, or that lose their disk or their scheduler, through the command line."""

import os
import signal
import subprocess

import pytest

from tests.cluster.rig import checkpoints, contents, free_port, until

LONG = ("--set", "method.paths=100_000_000_000")
slow = pytest.mark.cluster


def under_way(run, store):
    run.until(lambda: checkpoints(store), "a finished block")
    return run


@pytest.mark.parametrize(
    ("stop", "scheduler"),
    [
        (signal.SIGINT, "local"),
        (signal.SIGTERM, "threads"),
        pytest.param(signal.SIGTERM, "local", marks=slow),
        pytest.param(signal.SIGINT, "threads", marks=slow),
    ],
)
def test_a_signal_to_the_whole_group_stops_a_run_cleanly(rig, store, stop, scheduler):
    run = under_way(rig.run("price", store, scheduler, "--workers", 2, *LONG), store)
    assert {host for host, _ in run.listening()} == ({"127.0.0.1"} if scheduler == "local" else set())
    os.killpg(run.process.pid, stop)
    run.fail(1, "Interrupted")
    until(lambda: not run.family(), "its processes to end")
    assert not (store / "_distcorr/leases").exists()
    assert checkpoints(store)


@slow
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize("processes", [2, 3, 4, 5])
def test_a_signal_while_the_cluster_starts(rig, store, stop, processes):
    run = rig.run("price", store, "local", "--workers", 2, *LONG)
    run.until(lambda: len(run.family()) >= processes, "its processes to start")
    run.process.send_signal(stop)
    run.fail(1, "Interrupted")
    until(lambda: not run.family(), "its processes to end")


@slow
def test_two_commands_cannot_write_one_store(rig, store):
    first = under_way(rig.run("price", store, "threads", "--workers", 1, *LONG), store)
    rig.run("price", store, "threads", *LONG).fail(2, "another run", f"process {first.process.pid}")
    rig.distcorr("show", store).fail(2, "unfinished")
    assert first.running


@slow
@pytest.mark.parametrize("fate", [signal.SIGKILL, signal.SIGTERM, signal.SIGSTOP])
def test_a_lost_scheduler_ends_the_run_which_then_resumes(rig, store, undisturbed, fate):
    address = f"127.0.0.1:{free_port()}"
    scheduler = rig.scheduler(address)
    rig.worker(address, "--no-nanny")
    run = under_way(rig.run("price", store, address), store)
    scheduler.process.send_signal(fate)
    run.fail(1, f"scheduler at tcp://{address}", "same command")
    rig.run("price", store, "threads").succeed()
    assert contents(store) == undisturbed("price")[0]


@slow
def test_no_scheduler_and_no_worker_are_no_hang(rig, store):
    address = f"127.0.0.1:{free_port()}"
    rig.run("price", store, address).fail(1, "Cannot reach", address)
    assert not store.exists()
    rig.scheduler(address)
    (rig.folder / "clusters.toml").write_text(f'[empty]\naddress = "{address}"\nwait_seconds = 1\n')
    rig.run("price", store, "empty").fail(1, "no worker for 1 s")


@slow
def test_a_worker_that_is_paused_for_want_of_memory_is_no_hang(rig, store):
    address = f"127.0.0.1:{free_port()}"
    rig.scheduler(address)
    rig.worker(address, "--no-nanny", "--memory-limit", "20MB").until_said("Pausing worker")
    (rig.folder / "clusters.toml").write_text(f'[cramped]\naddress = "{address}"\nwait_seconds = 5\n')
    rig.run("price", store, "cramped").fail(1, "no worker for 5 s", "paused")


@pytest.fixture
def small_disk(tmp_path):
    disk = tmp_path / "disk"
    disk.mkdir()
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=300m", "tmpfs", disk], check=True)
    yield disk
    subprocess.run(["umount", "--lazy", disk], check=True)


def fill(disk, spare=0):
    with (disk / "filler").open("wb", buffering=0) as file, pytest.raises(OSError, match="No space"):  # noqa: PT012
        while True:
            file.write(bytes(2**20))
    os.truncate(disk / "filler", (disk / "filler").stat().st_size - spare)


@slow
@pytest.mark.parametrize(("task", "scheduler"), [("price", "threads"), ("simulate", "local")])
def test_a_disk_that_fills_ends_the_run_which_then_resumes(small_disk, rig, undisturbed, task, scheduler):
    store = small_disk / "run.zarr"
    run = under_way(rig.run(task, store, scheduler, "--workers", 1), store)
    os.killpg(run.process.pid, signal.SIGSTOP)
    fill(small_disk)
    os.killpg(run.process.pid, signal.SIGCONT)
    run.fail(1, "disk is full")
    (small_disk / "filler").unlink()
    rig.run(task, store, scheduler).succeed()
    assert contents(store) == undisturbed(task)[0]


@slow
def test_a_run_that_would_not_fit_is_refused(small_disk, rig):
    fill(small_disk, spare=2**20)
    rig.run("simulate", small_disk / "run.zarr", "threads").fail(2, "the disk has")
    assert [path.name for path in small_disk.iterdir()] == ["filler"]
