"""The kinds of cluster profile, each of which hands its settings to one of Dask's own launchers."""

from __future__ import annotations

import importlib
import ipaddress
import math
import shutil
import ssl
import warnings
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Annotated, Any, ClassVar
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, Field

from distcorr.errors import InputError
from distcorr.runtime.local import DASHBOARD, LOOPBACK
from distcorr.runtime.pools import Choice
from distcorr.runtime.redact import redact
from distcorr.spec import Count, Positive, Several, Spec, locate


def is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def _launcher(module: str, extra: str) -> Any:
    try:
        with warnings.catch_warnings(action="ignore"):  # Its own deprecations are nothing that a user can act on.
            return importlib.import_module(module)
    except ImportError:
        raise InputError(f"This profile needs {module}. Install distcorr's `{extra}` extra.") from None


class Profile(Spec):
    """`tls` is a folder of certificates, as cluster/make-certificates.sh writes them."""

    section: ClassVar[str] = "cluster"
    roles: ClassVar[tuple[str, ...]] = ("client", "scheduler", "worker")

    tls: Annotated[Path, BeforeValidator(locate), AfterValidator(Path.absolute)] | None = None
    insecure: bool = False
    wait_seconds: Positive = Choice.wait_seconds

    def scheduler_host(self) -> str:
        raise NotImplementedError

    def launch(self, workers: int | None) -> AbstractContextManager[Any]:
        """What a Dask client connects to. `tls_settings` are in force."""
        raise NotImplementedError

    def describe(self) -> str:
        raise NotImplementedError

    def is_encrypted(self) -> bool:
        return self.tls is not None

    def worker_listening(self) -> dict[str, str]:
        """Unless it is told otherwise, a worker takes work and serves pages on every interface."""
        host = {"host": LOOPBACK} if is_loopback(self.scheduler_host()) else {}
        return {**host, "dashboard_address": f"{LOOPBACK}:0"}

    def check_safety(self, insecure: bool) -> None:
        if not (self.is_encrypted() or insecure or self.insecure or is_loopback(self.scheduler_host())):
            raise InputError(
                f"{self.scheduler_host()} is beyond this machine, and whoever reaches a scheduler without TLS can run "
                "code on it. Use TLS (see docs/clusters.md), or on a network that you trust add --insecure."
            )

    def tls_settings(self) -> dict[str, Any]:
        """Dask's settings for mutual authentication. Launchers hand them on to what they start."""
        if self.tls is None:
            return {}
        try:
            context = ssl.create_default_context(cafile=self.tls / "ca.pem")
            context.load_cert_chain(self.tls / "client.pem", self.tls / "client.key")
        except OSError as error:
            raise InputError(
                f"{self.tls} needs ca.pem, client.pem and client.key ({error.strerror}). "
                "Make them with cluster/make-certificates.sh."
            ) from None
        files = {"ca-file": "ca.pem"}
        for role in self.roles:
            files |= {f"{role}.cert": f"{role}.pem", f"{role}.key": f"{role}.key"}
        settings = {f"distributed.comm.tls.{key}": str(self.tls / name) for key, name in files.items()}
        return {**settings, "distributed.comm.require-encryption": True}

    @property
    def protocol(self) -> str:
        return "tls" if self.is_encrypted() else "tcp"


def _check_address(address: str) -> str:
    try:
        parts = urlsplit(address if "://" in address else f"tcp://{address}")
        if parts.scheme in ("tcp", "tls") and parts.hostname and parts.port and "@" not in address:
            return address
    except ValueError:
        pass
    raise InputError(f"'{redact(address)}' is not a scheduler's address. Write tls://HOST:PORT or tcp://HOST:PORT.")


class Running(Profile):
    """A scheduler that runs already: started by hand, by compose or by the Kubernetes operator."""

    roles: ClassVar[tuple[str, ...]] = ("client",)

    address: Annotated[str, AfterValidator(_check_address)]

    def is_encrypted(self) -> bool:
        return self.address.startswith("tls://") or (self.tls is not None and "://" not in self.address)

    def _url(self) -> str:
        return f"{self.protocol}://{self.address.rpartition('://')[2]}"

    def scheduler_host(self) -> str:
        return str(urlsplit(self._url()).hostname)

    def describe(self) -> str:
        return f"the scheduler at {self._url()}"

    def tls_settings(self) -> dict[str, Any]:
        import dask

        if not self.is_encrypted():
            return {}
        if self.tls is None and not dask.config.get("distributed.comm.tls.client.cert", None):
            raise InputError(
                f"{self.address} admits only clients with a certificate. "
                "Set DISTCORR_TLS, or a profile's `tls`, to the folder that holds ca.pem, client.pem and client.key."
            )
        return super().tls_settings()

    def launch(self, workers: int | None) -> AbstractContextManager[Any]:
        if workers is not None:
            raise InputError(f"--workers cannot change the workers of {self.describe()}. Leave it out.")
        return nullcontext(self._url())


class SSH(Profile):
    """A scheduler on `host` and workers spread evenly over `hosts`, for the length of one run."""

    host: str
    hosts: Annotated[tuple[str, ...], Several, Field(min_length=1)]
    workers: Count | None = None
    port: Annotated[int, Field(ge=0, lt=2**16)] = 0
    python: str | None = None
    options: dict[str, Any] = Field(default_factory=dict)

    def scheduler_host(self) -> str:
        return self.host

    def describe(self) -> str:
        return f"an SSH cluster with its scheduler on {self.host}"

    def launch(self, workers: int | None) -> AbstractContextManager[Any]:
        _launcher("asyncssh", "ssh")
        from distributed import SSHCluster

        each = math.ceil((workers or self.workers or 1) / len(self.hosts))
        # With these time limits, a cluster whose client was killed does not stay for ever.
        scheduler = {"host": self.host, "port": self.port, "dashboard_address": DASHBOARD, "idle_timeout": "1h"}
        worker = {"n_workers": each, "nthreads": 1, "death_timeout": 60, **self.worker_listening()}
        return SSHCluster(
            [self.host, *self.hosts],
            connect_options={"connect_timeout": 30, **self.options},
            scheduler_options={**scheduler, "protocol": self.protocol},
            worker_options={**worker, "protocol": self.protocol},
            remote_python=self.python,
        )


class Slurm(Profile):
    """A scheduler in this process, listening on `host`, and workers in SLURM jobs of `cores` each."""

    host: str
    workers: Count
    memory: str
    cores: Count = 1
    wait_seconds: Positive = 3600.0
    options: dict[str, Any] = Field(default_factory=dict)

    def scheduler_host(self) -> str:
        return self.host

    def describe(self) -> str:
        return "a SLURM cluster"

    def launch(self, workers: int | None) -> AbstractContextManager[Any]:
        jobqueue = _launcher("dask_jobqueue", "slurm")
        from distributed import Security

        if shutil.which("sbatch") is None:
            raise InputError("This profile needs SLURM's sbatch, which is not on the PATH. Run from a login node.")
        options = {"job_name": "distcorr", **self.options}
        listening = [f"--{key.replace('_', '-')}={value}" for key, value in self.worker_listening().items()]
        options["worker_extra_args"] = [*listening, *options.get("worker_extra_args", ())]
        cluster: AbstractContextManager[Any] = jobqueue.SLURMCluster(
            n_workers=workers or self.workers,
            cores=self.cores,
            processes=self.cores,
            memory=self.memory,
            security=Security() if self.is_encrypted() else None,
            scheduler_options={"host": self.host, "dashboard_address": DASHBOARD},
            silence_logs="critical",
            **options,
        )
        return cluster
