"""One writer at a time."""

import json
import threading
import time

import pytest

from distcorr.errors import InputError, RunError
from distcorr.runtime import lease
from distcorr.runtime.execute import execute
from distcorr.runtime.files import files_at
from distcorr.runtime.verify import verify
from tests.runtime import toys
from tests.runtime.toys import RECORD


def test_a_second_run_is_refused_while_the_first_writes(store):
    refusals = []

    def rival(*_):
        if not refusals:
            with pytest.raises(InputError, match=r"being written by another run \(process \d+ on") as refusal:
                execute(toys.search(), RECORD, store, overwrite=True)
            refusals.append(refusal)

    assert float(execute(toys.search(), RECORD, store, progress=rival).best) == 15
    assert refusals


def test_of_many_that_ask_at_once_no_two_hold_the_lease(store):
    inside, held, start = [], [], threading.Barrier(6)

    def bid():
        start.wait()
        try:
            with lease.leased(files_at(store)):
                inside.append(None)
                time.sleep(0.02)
                held.append(len(inside))
                inside.pop()
        except InputError:
            pass

    for _ in range(3):
        threads = [threading.Thread(target=bid) for _ in range(6)]
        [thread.start() for thread in threads]
        [thread.join() for thread in threads]
    assert set(held) == {1}


def test_another_hosts_lease_holds_until_it_lapses(store):
    held = store / "_distcorr/leases/theirs"
    held.parent.mkdir(parents=True)
    holder = {"host": "far", "machine": "other", "pid": 2**22 + 1, "started": 0}
    held.write_text(json.dumps({**holder, "expires": time.time() + 600}))
    with pytest.raises(InputError, match="on far"):
        execute(toys.search(), RECORD, store)
    held.write_text(json.dumps({**holder, "expires": time.time() - 1}))
    assert float(execute(toys.search(), RECORD, store).best) == 15


def test_the_holder_renews_its_lease(store, monkeypatch):
    monkeypatch.setattr(lease, "TERM", 0.3)
    with lease.leased(files_at(store)):
        (held,) = store.glob("_distcorr/leases/*")
        first = held.read_text()
        for _ in range(600):
            if held.read_text() != first:
                break
            time.sleep(0.05)
        assert json.loads(held.read_text())["expires"] > json.loads(first)["expires"]


def test_a_run_that_lost_its_lease_does_not_complete_the_store(store):
    def steal(*_):
        for held in store.glob("_distcorr/leases/*"):
            held.unlink()

    with pytest.raises(RunError, match="lost its lease"):
        execute(toys.search(), RECORD, store, progress=steal)
    assert verify(store) == ["the run is unfinished"]
