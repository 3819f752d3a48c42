"""Stores and inputs on servers of the test's own, on loopback. No credential may show anywhere."""

import json
import os
import signal
import sys

import pytest

from tests.cluster.rig import JOBS, contents, free_port

pytestmark = pytest.mark.cluster
KEY, SECRET = "dummy-access-key", "dummy-secret-key"
STORE = "s3://runs/night.zarr"


@pytest.fixture
def moto(rig, monkeypatch):
    """A local S3 server. Neither this process nor its children can look for another, or for real credentials."""
    port = free_port()
    rig.env |= {"AWS_ACCESS_KEY_ID": KEY, "AWS_SECRET_ACCESS_KEY": SECRET, "AWS_DEFAULT_REGION": "us-east-1"}
    rig.env |= {"AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}", "AWS_EC2_METADATA_DISABLED": "true"}
    rig.env |= {"AWS_CONFIG_FILE": os.devnull, "AWS_SHARED_CREDENTIALS_FILE": os.devnull}
    rig.env |= {"NO_PROXY": "127.0.0.1", "no_proxy": "127.0.0.1"}
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    for name, value in rig.env.items():
        monkeypatch.setenv(name, value)
    return rig.start(sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", port).until_said("Running on")


@pytest.fixture
def bucket(rig, moto):
    import s3fs

    bucket = s3fs.S3FileSystem(
        key=KEY, secret=SECRET, endpoint_url=rig.env["AWS_ENDPOINT_URL"], use_listings_cache=False
    )
    bucket.mkdir("runs")
    return bucket


def assert_no_credentials(rig, *files):
    """In these files, and in all that was said after the server."""
    for data in [*files, *(each.log.read_bytes() for each in rig.started[1:])]:
        assert KEY.encode() not in data
        assert SECRET.encode() not in data


def test_s3(rig, bucket, undisturbed):
    def stored():
        return {name.removeprefix("runs/night.zarr/"): bucket.cat_file(name) for name in bucket.find(STORE)}

    run = rig.run("price", STORE, "threads", "--workers", 1)
    run.until(lambda: bucket.find(f"{STORE}/_distcorr/blocks"), "a finished block")
    run.process.send_signal(signal.SIGSTOP)
    rig.run("price", STORE, "threads").fail(2, "another run")
    run.kill()
    rig.run("price", STORE, "threads", "--summary", "done.json").succeed()
    assert stored() == undisturbed("price")[0]
    rig.distcorr("report", STORE, "--out", "report.html").succeed()

    rig.run("simulate", STORE, "threads").fail(2, "different job")
    rig.run("simulate", STORE, "local", "--overwrite").succeed()
    assert stored() == undisturbed("simulate")[0]
    bucket.rm_file(f"{STORE}/default_time/c/1/0")
    rig.distcorr("verify", STORE).fail(1, "default_time/c/1/0 is missing")
    rig.run("simulate", STORE, "threads").succeed()
    assert stored() == undisturbed("simulate")[0]

    rig.run("price", "s3://absent/night.zarr", "threads").fail(1, "bucket")
    exposed = f"s3://{KEY}:{SECRET}@runs/other.zarr"
    rig.run("price", exposed, "threads", "--summary", "refused.json").fail(2, "no credentials")
    assert_no_credentials(
        rig, *((rig.folder / name).read_bytes() for name in ("report.html", "done.json", "refused.json"))
    )


def test_an_s3_server_that_goes_away_ends_the_run(rig, moto, bucket):
    run = rig.run("price", STORE, "threads", "--workers", 1, "--set", "method.paths=100_000_000_000")
    run.until(lambda: bucket.find(f"{STORE}/_distcorr/blocks"), "a finished block")
    moto.kill()
    run.fail(1, STORE, "same command")
    assert_no_credentials(rig)


def test_the_password_and_token_of_an_input_show_nowhere(rig, store):
    port = free_port()
    rig.env |= {"NO_PROXY": "127.0.0.1", "no_proxy": "127.0.0.1"}
    rig.start(sys.executable, "-um", "http.server", "--bind", "127.0.0.1", "-d", JOBS, port).until_said("Serving")

    def run(name, user=""):
        file = f"portfolio.file=http://{user}127.0.0.1:{port}/{name}.csv?token={SECRET}"
        options = ("--set", "method.paths=1000", "--set", file, "--summary", f"{name}.json")
        return rig.run("price", store, "threads", *options)

    run("guarded", f"{KEY}:{SECRET}@").fail(2, "no user or password")
    run("absent").fail(2, "absent.csv")
    run("pool").succeed()
    assert json.loads((rig.folder / "pool.json").read_text())["status"] == "complete"
    rig.distcorr("report", store, "--out", "report.html").succeed()
    written = [(rig.folder / name).read_bytes() for name in ("report.html", "pool.json", "absent.json", "guarded.json")]
    assert_no_credentials(rig, *written, *contents(store).values())
