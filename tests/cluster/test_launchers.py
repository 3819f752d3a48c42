"""Clusters that a profile starts, over a real SSH server and a real SLURM, against the bytes that threads give."""

import os
import signal
import socket
import subprocess
import tempfile
from pathlib import Path

import psutil
import pytest

from tests.cluster.rig import ROOT, checkpoints, contents, doors, is_alive, until

pytestmark = pytest.mark.cluster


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
