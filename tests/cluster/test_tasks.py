"""Every task, killed half way in a process of its own."""

import signal
import sys

import pytest

from distcorr.errors import InputError, collect_warnings
from distcorr.runtime import pools
from distcorr.runtime.blocks import run_block
from distcorr.runtime.cluster import connect
from distcorr.runtime.execute import execute
from distcorr.runtime.store import open_result
from distcorr.tasks import TASKS as EVERY_TASK
from distcorr.tasks.job_file import load_job
from distcorr.tasks.run import prepare
from tests.cluster.rig import JOBS, TASKS, contents

_LONG = ("price", "simulate", "calibrate")
_DIES = """
import os, signal, sys
from distcorr.runtime.cluster import connect
from distcorr.runtime.execute import execute
from distcorr.tasks.job_file import load_job
from distcorr.tasks.run import prepare

job, store, enough = sys.argv[1:]
finished = {}

def progress(stage, done, total):
    finished[stage] = done
    if sum(finished.values()) >= int(enough):
        os.kill(os.getpid(), signal.SIGKILL)

with connect("threads", 1):
    execute(*prepare(load_job(job)), store, progress=progress)
"""


def test_every_task_has_a_job():
    assert set(TASKS) == set(EVERY_TASK)


@pytest.mark.parametrize(
    "task", [pytest.param(task, marks=pytest.mark.cluster) if task in _LONG else task for task in TASKS]
)
def test_a_resume_repeats_no_finished_block_and_gives_the_same_bytes(rig, store, undisturbed, monkeypatch, task):
    (expected, blocks), job, ran = undisturbed(task), JOBS / f"{task}.toml", []
    assert blocks >= 4
    killed = rig.start(sys.executable, "-c", _DIES, job, store, blocks // 2)
    assert killed.wait() == -signal.SIGKILL, killed.said
    with pytest.raises(InputError, match="unfinished"):
        open_result(store)
    monkeypatch.setattr(pools, "run_block", lambda *arguments: ran.append(arguments[1:3]) or run_block(*arguments))
    with connect("threads", 2), collect_warnings():
        execute(*prepare(load_job(job)), store)
    assert 0 < len(ran) <= blocks - blocks // 2
    assert contents(store) == expected
