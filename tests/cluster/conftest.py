import functools
import os
import shutil
import subprocess
import uuid

import pytest

from distcorr.errors import collect_warnings
from distcorr.runtime.cluster import connect
from distcorr.runtime.execute import execute
from distcorr.tasks.job_file import load_job
from distcorr.tasks.run import prepare
from tests.cluster.rig import JOBS, ROOT, Rig, contents


@pytest.fixture
def rig(tmp_path):
    with Rig(tmp_path) as rig:
        yield rig


@pytest.fixture
def store(tmp_path):
    return tmp_path / "run.zarr"


@pytest.fixture(scope="session")
def undisturbed(tmp_path_factory):
    """For a task: every byte of its store when it runs on threads, and how many blocks it has."""

    @functools.cache
    def reference(task):
        store, blocks = tmp_path_factory.mktemp(task) / "run.zarr", {}
        with connect("threads", 1), collect_warnings():  # The store keeps them.
            work = prepare(load_job(JOBS / f"{task}.toml"))
            execute(*work, store, progress=lambda stage, _, total: blocks.update({stage: total}))
        return contents(store), sum(blocks.values())

    return reference


@pytest.fixture(scope="session")
def certificates(tmp_path_factory):
    if shutil.which("openssl") is None:
        pytest.skip("openssl is not installed")
    folder = tmp_path_factory.mktemp("tls")
    subprocess.run([ROOT / "cluster/make-certificates.sh", folder], check=True, capture_output=True)
    return folder


@pytest.fixture
def namespace():
    """Makes network namespaces that have only loopback. Each is given as the command that runs another inside it."""
    assert os.geteuid() == 0, "network namespaces need root"
    names = []

    def make():
        name = f"distcorr-{uuid.uuid4().hex[:8]}"
        subprocess.run(["ip", "netns", "add", name], check=True)
        names.append(name)
        subprocess.run(["ip", "-n", name, "link", "set", "lo", "up"], check=True)
        return "ip", "netns", "exec", name

    yield make
    for name in names:
        subprocess.run(["ip", "netns", "delete", name], check=True)
