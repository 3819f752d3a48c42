"""The operator's files and the profiles, as far as they can be checked without starting a cluster."""

import configparser
import re
import shutil
import ssl
import subprocess
import tomllib

import pytest
import yaml

from distcorr.errors import InputError
from distcorr.runtime.cluster import connect
from distcorr.runtime.profiles import find_profile
from tests.cluster.rig import ROOT, START

CLUSTER = ROOT / "cluster"
INSTALLED = "/opt/distcorr/cluster/start.sh"


@pytest.fixture(autouse=True)
def _no_settings(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path))
    for name in ("DISTCORR_TLS", "DISTCORR_CLUSTERS"):
        monkeypatch.delenv(name, raising=False)


def dask_arguments(rig, *arguments, **env):
    """What start.sh would give to Python."""
    return rig.start(START, *arguments, env={"PYTHON": "echo", **env}).succeed().said


def test_the_example_profiles_are_valid_and_encrypted(monkeypatch):
    monkeypatch.setenv("DISTCORR_CLUSTERS", str(CLUSTER / "clusters.toml"))
    names = tomllib.loads((CLUSTER / "clusters.toml").read_text())
    assert {name: find_profile(name).protocol for name in names} == dict.fromkeys(names, "tls")


@pytest.mark.parametrize(
    ("profile", "words"),
    [
        ('address = "tcp://far.invalid:8786"', "without TLS.*--insecure"),
        ('address = "tcp://far.invalid:8786"\ntls = "keys"', "without TLS.*--insecure"),
        ('kind = "ssh"\nhost = "far.invalid"\nhosts = ["far.invalid"]', "without TLS"),
        ('kind = "slurm"\nhost = "0.0.0.0"\nworkers = 1\nmemory = "1GB"', "without TLS"),
    ],
)
def test_beyond_loopback_needs_tls_or_consent(tmp_path, profile, words):
    (tmp_path / "clusters.toml").write_text(f"[lab]\n{profile}")
    with pytest.raises(InputError, match=words):
        find_profile("lab").check_safety(insecure=False)
    find_profile("lab").check_safety(insecure=True)


@pytest.mark.parametrize(
    ("scheduler", "workers", "profile", "words"),
    [
        ("thread", None, "", "Did you mean 'threads'"),
        ("threads", 0, "", "Give 1 or more"),
        ("local", 10**6, "", "Give at most"),
        ("http://127.0.0.1:1", None, "", "not a scheduler's address"),
        ("tcp://me:secret@127.0.0.1:1", None, "", r"'tcp://\*\*\*@127"),
        ("127.0.0.1:1", 2, "", "--workers cannot change"),
        ("tls://127.0.0.1:1", None, "", "DISTCORR_TLS"),
        ("lab", None, 'address = "127.0.0.1:1"\ntls = "none"', "needs ca.pem, client.pem and client.key"),
        ("lab", None, 'adress = "127.0.0.1:1"', "clusters.toml: lab.adress: unknown key. Did you mean 'address'"),
        ("lab", None, 'kind = "slurn"', "Did you mean 'slurm'"),
        ("lab", None, "kind = ssh", "clusters.toml.*line 2"),
    ],
)
def test_bad_choices_of_scheduler(tmp_path, scheduler, workers, profile, words):
    (tmp_path / "clusters.toml").write_text(f"[lab]\n{profile}")
    with pytest.raises(InputError, match=words), connect(scheduler, workers):
        pass


def test_certificates_are_private_chained_and_never_replaced(rig, certificates):
    for role in ("scheduler", "worker", "client"):
        rig.start("openssl", "verify", "-CAfile", certificates / "ca.pem", certificates / f"{role}.pem").succeed()
        ssl.create_default_context().load_cert_chain(certificates / f"{role}.pem", certificates / f"{role}.key")
        assert (certificates / f"{role}.key").stat().st_mode & 0o077 == 0
    rig.start(CLUSTER / "make-certificates.sh", certificates).fail(2, "already")


@pytest.mark.parametrize("role", ["scheduler", "worker"])
def test_the_start_script_stays_on_loopback_unless_told(rig, role):
    rig.start(START, role, "far.invalid:8786", env={"PYTHON": "echo"}).fail(2, "beyond loopback")
    assert "--host 127.0.0.1" in dask_arguments(rig, role, "127.0.0.1:8786")
    assert "tls" not in dask_arguments(rig, role, "far.invalid:8786", DISTCORR_INSECURE=1)
    secure = dask_arguments(rig, role, "far.invalid:8786", DISTCORR_TLS="/keys")
    assert f"--tls-key /keys/{role}.key" in secure
    assert "--dashboard-address 127.0.0.1:" in secure


def test_containers_start_over_tls_with_their_own_keys_only(rig):
    compose = yaml.safe_load((CLUSTER / "compose.yaml").read_text())["services"]
    kubernetes = yaml.safe_load((CLUSTER / "kubernetes.yaml").read_text())["spec"]
    for role in ("scheduler", "worker"):
        service, pod = compose[role], kubernetes[role]["spec"]
        (container,) = pod["containers"]
        mounted = re.findall(r":(/tls/[\w.]+):ro", " ".join(service["volumes"]))
        projected = [f"/tls/{item['path']}" for item in pod["volumes"][0]["secret"]["items"]]
        for command, env, files in (
            (service["command"], service["environment"], mounted),
            (container["command"], {each["name"]: each["value"] for each in container["env"]}, projected),
        ):
            assert command[0] == INSTALLED
            assert re.findall(r"/tls/\S+", dask_arguments(rig, *command[1:], **env)) == files
    assert [port for service in compose.values() for port in service.get("ports", [])] == ["127.0.0.1:8786:8786"]
    assert [port["port"] for port in kubernetes["scheduler"]["service"]["ports"]] == [8786]


def test_the_image_copies_files_that_exist_and_are_let_through():
    lines = (CLUSTER / "Dockerfile").read_text().splitlines()
    copied = {name for line in lines if line.startswith("COPY") for name in line.split()[1:-1]}
    admitted = re.findall(r"^!(.*)", (CLUSTER / "Dockerfile.dockerignore").read_text(), re.MULTILINE)
    assert copied == set(admitted)
    assert [name for name in copied if not (ROOT / name).exists()] == []


def test_cron_and_systemd_run_the_same_command():
    unit = configparser.ConfigParser()
    unit.read(CLUSTER / "distcorr-nightly.service")
    assert unit["Service"]["ExecStart"].removeprefix("/bin/sh ") in (CLUSTER / "crontab").read_text()
    if shutil.which("systemd-analyze"):
        subprocess.run(["systemd-analyze", "verify", *CLUSTER.glob("distcorr-nightly.*")], check=True)


@pytest.mark.cluster
def test_the_scripts_pass_shellcheck():
    subprocess.run(["shellcheck", *CLUSTER.glob("*.sh"), ROOT / "tests/cluster/install.sh"], check=True)
