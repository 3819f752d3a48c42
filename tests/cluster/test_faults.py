"""Seeded faults at random moments. Every run must end with every byte of an undisturbed one."""

import itertools
import random
import signal
import sys
import time
from pathlib import Path

import pytest

from distcorr.runtime.verify import verify
from tests.cluster.rig import Rig, checkpoints, contents, free_port, until

FAULTS = ("client killed", "worker killed", "worker added", "chunk deleted", "bit flipped")
TASKS = ("price", "simulate", "calibrate")
_QUICK = {("client killed", "calibrate", 0), ("worker killed", "price", 0), ("bit flipped", "simulate", 0)}
RUNS = [
    pytest.param(*run, marks=() if run in _QUICK else pytest.mark.cluster)
    for run in itertools.product(FAULTS, TASKS, range(4))
]


@pytest.fixture(scope="module")
def standing(tmp_path_factory):
    """The address of a scheduler with one worker, which outlives its clients."""
    with Rig(tmp_path_factory.mktemp("standing")) as rig:
        address = f"127.0.0.1:{free_port()}"
        rig.scheduler(address)
        rig.worker(address, "--no-nanny").until_said("Registered to")
        yield address


def wait_for_moment(run, store, blocks, chance):
    """Until some of the blocks are done, from none to most, and a little longer."""
    run.until(store.exists, "the store")
    wanted, seen = chance.randrange(max(1, blocks * 2 // 3)), set()
    run.until(lambda: seen.update(checkpoints(store)) or len(seen) >= wanted, "enough blocks")
    time.sleep(chance.uniform(0, 0.02))


def damage(store, fault, chance):
    """Strikes a chunk or a checkpoint. Whether it was still there to be struck."""
    chunks = [path for path in store.glob("[!_]*/c/**/*") if path.is_file()]
    struck = chance.choice(
        [each for each in (sorted(chunks), sorted(checkpoints(store))) if each] or [[store / "none"]]
    )
    target = Path(chance.choice(struck))
    try:
        if fault == "chunk deleted":
            target.unlink()
        else:
            with target.open("r+b") as file:
                data = bytearray(file.read())
                data[chance.randrange(len(data))] ^= 1 << chance.randrange(8)
                file.seek(0)
                file.write(data)
    except FileNotFoundError:
        return False
    return True


@pytest.mark.parametrize(("fault", "task", "seed"), RUNS)
def test_fault(request, rig, store, undisturbed, fault, task, seed):
    expected, blocks = undisturbed(task)
    chance = random.Random(f"{fault} {task} {seed}")
    scheduler = ("threads", "local", "standing", "standing")[seed]
    if fault.startswith("worker"):
        scheduler = "local" if fault == "worker killed" and seed < 2 else "standing"
    if scheduler == "standing":
        scheduler = request.getfixturevalue("standing")
        if fault == "worker killed":
            victim = rig.worker(scheduler, "--no-nanny").until_said("Registered to")
        elif fault == "worker added":  # Held just short of joining, so that it can join within a short run.
            late = rig.start(sys.executable, "-c", _LATE_WORKER, scheduler).until_said("ready")
    arguments = ("--workers", 2) if scheduler in ("threads", "local") else ()

    run = rig.run(task, store, scheduler, *arguments)
    wait_for_moment(run, store, blocks, chance)
    if fault == "client killed":
        run.process.kill()
        assert run.wait() == -signal.SIGKILL
        until(lambda: not run.family(), "its workers to follow it")
    elif fault == "worker killed":
        if scheduler == "local":
            workers = [each for each in run.family() if run.process.pid not in (each.pid, each.ppid())]
            chance.choice(workers).kill()
        else:
            victim.kill()
        run.succeed()
    elif fault == "worker added":
        late.process.send_signal(signal.SIGUSR1)
        late.until_said("joined")
        run.succeed()
    else:
        if seed % 2:
            run.succeed()
        until(lambda: damage(store, fault, chance), "something to damage")
        assert run.wait() in (0, 1), run.said
        assert bool(verify(store)) == (contents(store) != expected)

    if not fault.startswith("worker"):
        rig.run(task, store, scheduler, *arguments).succeed()
    assert contents(store) == expected


_LATE_WORKER = """
import asyncio, signal, sys
signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGUSR1})
import distributed, distcorr.runtime.workers, distcorr.tasks.run

async def main():
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    async with distributed.Worker(sys.argv[1], nthreads=1, local_directory=".", **loopback) as worker:
        print("joined", flush=True)
        await worker.finished()

print("ready", flush=True)
signal.sigwait({signal.SIGUSR1})
asyncio.run(main())
"""
