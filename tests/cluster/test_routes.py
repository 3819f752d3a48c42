"""Each way of running on other machines, for real, against the bytes that threads give."""

import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import psutil
import pytest

from tests.cluster.rig import JOBS, ROOT, checkpoints, contents, free_port, is_alive, until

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


def doors(inside):
    """The (host, port) of every socket that listens in a namespace."""
    lines = subprocess.run([*inside, "ss", "-Hltn"], check=True, capture_output=True, text=True).stdout.splitlines()
    return {tuple(line.split()[3].rsplit(":", 1)) for line in lines}


def hiding(folder):
    """A command that runs another where this folder looks empty, as it would on another machine."""
    return "unshare", "--mount", "sh", "-c", 'mount -t tmpfs tmpfs "$0" && exec "$@"', folder


def test_three_namespaces_over_tls(network, rig, certificates, undisturbed, tmp_path):
    head, address, tls = network[0], f"{HEAD}:8786", {"DISTCORR_TLS": certificates}
    rig.scheduler(address, env=tls, inside=head)
    workers = [rig.worker(address, env=tls, inside=(*host, *hiding(JOBS))) for host in network[1:]]
    for worker in workers:
        worker.until_said("Registered to")
    for task in ("price", "simulate", "calibrate"):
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


@pytest.fixture
def sshd(namespace, rig, certificates):
    """A private SSH server on loopback, and a profile called `lab` that uses it."""
    folder, port, inside = rig.folder, 2222, namespace()
    for key in ("host", "user"):
        subprocess.run(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", folder / key], check=True)
    (folder / "known_hosts").write_text(f"[127.0.0.1]:{port} {(folder / 'host.pub').read_text()}")
    (folder / "sshd_config").write_text(
        f"ListenAddress 127.0.0.1:{port}\nHostKey {folder}/host\nAuthorizedKeysFile {folder}/user.pub\nPidFile none\n"
        f"StrictModes no\nUsePAM no\nAuthenticationMethods publickey\nSetEnv PYTHONPATH={ROOT}\n"
    )
    (folder / "clusters.toml").write_text(f"""
[lab]
kind = "ssh"
host = "127.0.0.1"
hosts = ["127.0.0.1"]
workers = 2
tls = "{certificates}"

[lab.options]
port = {port}
client_keys = ["{folder}/user"]
known_hosts = "{folder}/known_hosts"
config = []
agent_path = ""
""")
    Path("/run/sshd").mkdir(exist_ok=True)
    server = rig.start("/usr/sbin/sshd", "-D", "-e", "-f", folder / "sshd_config", inside=inside)
    yield psutil.Process(server.until_said("listening").process.pid), inside
    for process in psutil.Process(server.process.pid).children(recursive=True):
        process.kill()


@pytest.mark.parametrize("interrupted", [False, True])
def test_ssh(rig, sshd, store, undisturbed, interrupted):
    server, inside = sshd
    run = rig.run("price", store, "lab", inside=inside)
    run.until(lambda: checkpoints(store), "a finished block")
    remote = server.children(recursive=True)
    try:
        assert len(doors(inside)) >= 7
        assert {host for host, _ in doors(inside)} == {"127.0.0.1"}
        if interrupted:
            run.process.send_signal(signal.SIGINT)
            run.fail(1, "Interrupted")
        else:
            run.succeed()
            assert contents(store) == undisturbed("price")[0]
        until(lambda: not any(map(is_alive, remote)), "the remote processes to end")
    finally:
        for process in filter(is_alive, remote):
            process.kill()


@pytest.fixture
def slurm(namespace, rig):
    """A SLURM of one node. Its daemons listen on every interface, so it lives in a namespace with loopback alone."""
    inside, node = namespace(), socket.gethostname().partition(".")[0]
    with tempfile.TemporaryDirectory(prefix="distcorr-slurm-") as name:
        folder = Path(name)
        folder.chmod(0o755)  # Munge insists that anyone can reach its socket.
        (folder / "munge.key").write_bytes(os.urandom(128))
        (folder / "munge.key").chmod(0o400)
        (folder / "slurm.conf").write_text(f"""
ClusterName=test
SlurmctldHost={node}(127.0.0.1)
SlurmUser=root
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
NodeName={node} NodeAddr=127.0.0.1 CPUs=2 RealMemory=8000
PartitionName=all Nodes=ALL Default=YES State=UP
""")
        (folder / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")  # It stays idle, where v2 would call systemd.
        (folder / "spool").mkdir()
        rig.env["SLURM_CONF"] = folder / "slurm.conf"
        files = [f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "seed")]
        munged = rig.start("munged", "--foreground", f"--socket={folder}/munge.socket", *files, inside=inside)
        munged.until((folder / "munge.socket").exists, "munge")
        # SLURM's name lookups want an interface besides loopback. This pair leads nowhere.
        for command in (
            "link add eth0 type veth peer name eth1",
            "address add 10.77.0.1/24 dev eth0",
            "link set eth0 up",
        ):
            subprocess.run([*inside, "ip", *command.split()], check=True)
        daemons = [rig.start(daemon, "-D", inside=inside) for daemon in ("slurmctld", "slurmd")]

        def ask(*command):
            asked = rig.start(*command, inside=inside)
            return asked.said.strip() if asked.wait() == 0 else None

        daemons[1].until(lambda: ask("sinfo", "--noheader", "--format=%t") == "idle", "the node")
        yield inside, ask
        ask("scancel", "--partition=all")
        until(lambda: ask("squeue", "--noheader") == "", "the jobs to end")
        for daemon in (*daemons, munged):
            daemon.kill()


def test_slurm(rig, slurm, store, certificates, undisturbed):
    inside, ask = slurm
    (rig.folder / "clusters.toml").write_text(
        f'[hpc]\nkind = "slurm"\nhost = "127.0.0.1"\nworkers = 2\nmemory = "2GB"\ntls = "{certificates}"\n'
        "wait_seconds = 200\n"
    )
    own = doors(inside)
    run = rig.run("simulate", store, "hpc", inside=inside)
    run.until(lambda: checkpoints(store), "a finished block")
    assert {host for host, _ in doors(inside) - own} == {"127.0.0.1"}
    run.succeed()
    assert contents(store) == undisturbed("simulate")[0]
    until(lambda: ask("squeue", "--noheader") == "", "the jobs to end")
    assert ask("squeue", "--noheader", "--states=all", "--format=%j").split() == ["distcorr"] * 2


def test_s3(rig, undisturbed):
    import s3fs

    port, key, secret = free_port(), "dummy-access-key", "dummy-secret-key"
    endpoint = f"http://127.0.0.1:{port}"
    rig.env |= {"AWS_ACCESS_KEY_ID": key, "AWS_SECRET_ACCESS_KEY": secret, "AWS_ENDPOINT_URL": endpoint}
    rig.env |= {"AWS_EC2_METADATA_DISABLED": "true", "AWS_DEFAULT_REGION": "us-east-1", "NO_PROXY": "127.0.0.1"}
    rig.env |= {"AWS_CONFIG_FILE": os.devnull, "AWS_SHARED_CREDENTIALS_FILE": os.devnull, "no_proxy": "127.0.0.1"}
    rig.start(sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", port).until_said("Running on")
    bucket = s3fs.S3FileSystem(
        key=key,
        secret=secret,
        endpoint_url=endpoint,
        use_listings_cache=False,
        config_kwargs={"proxies": {}, "defaults_mode": "legacy"},
    )
    bucket.mkdir("runs")
    store = "s3://runs/night.zarr"

    def stored():
        return {name.removeprefix("runs/night.zarr/"): bucket.cat_file(name) for name in bucket.find(store)}

    run = rig.run("price", store, "threads", "--workers", 1)
    run.until(lambda: bucket.find(f"{store}/_distcorr/blocks"), "a finished block")
    run.process.send_signal(signal.SIGSTOP)
    rig.run("price", store, "threads").fail(2, "another run")
    run.kill()
    rig.run("price", store, "threads").succeed()
    assert stored() == undisturbed("price")[0]
    rig.distcorr("report", store, "--out", "report.html").succeed()

    rig.run("simulate", store, "threads").fail(2, "different job")
    rig.run("simulate", store, "local", "--overwrite").succeed()
    assert stored() == undisturbed("simulate")[0]
    bucket.rm_file(f"{store}/default_time/c/1/0")
    rig.distcorr("verify", store).fail(1, "default_time/c/1/0 is missing")
    rig.run("simulate", store, "threads").succeed()
    assert stored() == undisturbed("simulate")[0]

    rig.run("price", "s3://absent/night.zarr", "threads").fail(1, "bucket")
    rig.run("price", f"s3://{key}:{secret}@runs/other.zarr", "threads").fail(2, "no credentials")
    for text in [(rig.folder / "report.html").read_text(), *(each.said for each in rig.started[1:])]:
        assert key not in text
        assert secret not in text


def test_the_nightly_script_retries_reports_and_compares(rig, tmp_path):
    command = tmp_path / "distcorr"
    command.write_text(
        f'#!/bin/sh\n[ -e failed ] || {{ touch failed; exit 1; }}\nexec {sys.executable} -m distcorr "$@"\n'
    )
    command.chmod(0o755)
    for night, rate in (("monday", 0.03), ("tuesday", 0.04)):
        options = ("--scheduler", "threads", "--set", "method.paths=1000", "--set", f"market.rate={rate}")
        env = {"DISTCORR": command, "NIGHT": night, "PAUSE": 0}
        rig.start(ROOT / "cluster/nightly.sh", JOBS / "price.toml", "runs", *options, env=env).succeed()
    assert "market.rate" in (tmp_path / "runs/tuesday.diff.txt").read_text()
    assert "<html" in (tmp_path / "runs/monday.html").read_text()
    assert (tmp_path / "runs/latest").resolve() == tmp_path / "runs/tuesday.zarr"
