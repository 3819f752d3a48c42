"""Workers that are elsewhere: in other network namespaces, with other files or with other sources."""

import shutil
import subprocess
import sys

import pytest

from tests.cluster.rig import JOBS, ROOT, TASKS, checkpoints, contents, doors, free_port

pytestmark = pytest.mark.cluster
HEAD = "10.77.0.1"


@pytest.fixture
def network(namespace):
    """Three namespaces on one bridge, which lies in the first. None has a route to anywhere else."""
    hosts = [namespace() for _ in range(3)]

    def ip(host, command):
        subprocess.run([*host, "ip", *command.split()], check=True)

    for command in ("link add hub type bridge", f"address add {HEAD}/24 dev hub", "link set hub up"):
        ip(hosts[0], command)
    for number, host in enumerate(hosts[1:], 2):
        ip(hosts[0], f"link add port{number} type veth peer name eth0 netns {host[-1]}")
        ip(hosts[0], f"link set port{number} master hub up")
        ip(host, f"address add 10.77.0.{number}/24 dev eth0")
        ip(host, "link set eth0 up")
    return hosts


def hiding(folder):
    """A command that runs another where this folder looks empty, as it would on another machine."""
    return "unshare", "--mount", "sh", "-c", 'mount -t tmpfs tmpfs "$0" && exec "$@"', folder


def test_three_namespaces_over_tls(network, rig, certificates, undisturbed, tmp_path):
    head, address, tls = network[0], f"{HEAD}:8786", {"DISTCORR_TLS": certificates}
    rig.scheduler(address, env=tls, inside=head)
    without_inputs = (*hiding(JOBS), *hiding(ROOT / "distcorr/examples/prices-to-tranches"))
    workers = [rig.worker(address, env=tls, inside=(*host, *without_inputs)) for host in network[1:]]
    for worker in workers:
        worker.until_said("Registered to")
    for task in TASKS:
        rig.run(task, tmp_path / task, f"tls://{address}", env=tls, inside=head).succeed()
        assert contents(tmp_path / task) == undisturbed(task)[0]
    ask = f"""
import distributed
from distcorr.runtime.cluster import connect
with connect("tls://{address}"):
    print(min(distributed.get_client().run(lambda dask_worker: dask_worker.state.executed_count).values()))
"""
    assert int(rig.start(sys.executable, "-c", ask, env=tls, inside=head).succeed().said) > 1

    # Whatever listens beyond loopback must turn away a client that has no certificate.
    knock = """
import socket, ssl, sys
context = ssl.create_default_context(cafile=sys.argv[1])
context.check_hostname = False
try:
    print("answered" if context.wrap_socket(socket.create_connection(sys.argv[2:], 60)).recv(1) else "turned away")
except (ssl.SSLError, ConnectionResetError) as error:
    print("no TLS" if "WRONG_VERSION" in str(error) else "turned away")
"""
    outer = {
        (f"10.77.0.{number}", port)
        for number, inside in enumerate(network, 1)
        for host, port in doors(inside)
        if host != "127.0.0.1"
    }
    assert {host for host, _ in outer} == {HEAD, "10.77.0.2", "10.77.0.3"}
    for door in outer:
        said = rig.start(sys.executable, "-c", knock, certificates / "ca.pem", *door, inside=head).succeed().said
        assert said == "turned away\n"

    store, strangers = tmp_path / "refused", tmp_path / "strangers"
    rig.start(ROOT / "cluster/make-certificates.sh", strangers).succeed()
    shutil.copy(certificates / "ca.pem", strangers)
    foreign = rig.run("price", store, f"tls://{address}", env={"DISTCORR_TLS": strangers}, inside=head)
    unencrypted = rig.run("price", store, f"tcp://{address}", "--insecure", inside=head)
    rig.run("price", store, f"tls://{address}", inside=head).fail(2, "certificate")
    foreign.fail(1, "Cannot reach")
    unencrypted.fail(1, "Cannot reach")
    assert not store.exists()


@pytest.mark.parametrize("scheduler", ["local", "127.0.0.1:8786"])
def test_without_tls_everything_stays_on_loopback(namespace, rig, store, undisturbed, scheduler):
    inside = namespace()
    if scheduler != "local":
        rig.scheduler(scheduler, inside=inside)
        rig.worker(scheduler, inside=inside)
    run = rig.run("price", store, scheduler, inside=inside)
    run.until(lambda: checkpoints(store), "a finished block")
    assert {host for host, _ in doors(inside)} == {"127.0.0.1"}
    run.succeed()
    assert not any("IP address" in each.said for each in rig.started)  # Dask's warning when it looks for a way out.
    assert contents(store) == undisturbed("price")[0]


def test_a_worker_that_cannot_reach_the_store_may_price_but_not_simulate(rig, tmp_path, undisturbed):
    address, stores = f"127.0.0.1:{free_port()}", tmp_path / "stores"
    stores.mkdir()
    rig.scheduler(address)
    port = free_port()
    rig.worker(address, "--worker-port", port, inside=hiding(stores))
    rig.run("simulate", stores / "paths", address).fail(2, f"Worker tcp://127.0.0.1:{port}", "cannot reach")
    assert not list(stores.iterdir())
    rig.run("price", stores / "prices", address).succeed()
    assert contents(stores / "prices") == undisturbed("price")[0]


def test_a_worker_with_another_kernel_is_refused_whenever_it_joins(rig, store, tmp_path):
    edited = tmp_path / "edited"
    shutil.copytree(ROOT / "distcorr", edited / "distcorr", ignore=shutil.ignore_patterns("__pycache__"))
    with (edited / "distcorr/kernels/maths.py").open("a") as source:
        source.write("# edited\n")
    address, port = f"127.0.0.1:{free_port()}", free_port()
    rig.scheduler(address)
    rig.worker(address, "--no-nanny")
    long = ("--set", "method.paths=100_000_000_000")
    run = rig.run("price", store, address, *long)
    run.until(lambda: checkpoints(store), "a finished block")
    rig.worker(address, "--no-nanny", "--worker-port", port, env={"PYTHONPATH": edited})
    run.fail(1, f"Worker tcp://127.0.0.1:{port}", "distcorr sources")
    rig.run("price", tmp_path / "new", address).fail(2, f"Worker tcp://127.0.0.1:{port}", "distcorr sources")
    assert not (tmp_path / "new").exists()
