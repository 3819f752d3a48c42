"""Real processes for the cluster tests. Each starts a session of its own, and is stopped by its id."""

import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import psutil

from tests.runtime.toys import snapshot

ROOT = Path(__file__).resolve().parents[2]
JOBS = Path(__file__).parent / "jobs"
TASKS = ("price", "simulate", "imply", "calibrate", "estimate", "select")  # Each has a job there.
START = ROOT / "cluster/start.sh"
PATIENCE = 180  # Seconds. Only a hang takes this long.


def until(condition, what):
    deadline = time.monotonic() + PATIENCE
    while not (found := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.02)
    return found


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def doors(inside):
    """The (host, port) of every socket that listens in a namespace."""
    lines = subprocess.run([*inside, "ss", "-Hltn"], check=True, capture_output=True, text=True).stdout.splitlines()
    return {tuple(line.split()[3].rsplit(":", 1)) for line in lines}


def contents(store):
    """Every byte of a store."""
    return {key: data for key, data in snapshot(store).items() if data is not False}


def checkpoints(store):
    return {f"{folder}/{name}" for folder, _, names in os.walk(store / "_distcorr/blocks") for name in names}


@dataclass
class Started:
    process: subprocess.Popen
    log: Path

    @property
    def said(self):
        return self.log.read_text(errors="replace")

    @property
    def running(self):
        return self.process.poll() is None

    def wait(self):
        return self.process.wait(PATIENCE)

    def succeed(self):
        assert self.wait() == 0, self.said
        assert "Traceback" not in self.said, self.said
        return self

    def fail(self, status, *words):
        assert self.wait() == status, self.said
        assert "Traceback" not in self.said, self.said
        assert all(word in " ".join(self.said.split()) for word in words), self.said

    def until(self, condition, what):
        """Wait for something that must happen while the process runs."""
        found = until(lambda: condition() or not self.running, what)
        assert self.running, self.said
        return found

    def until_said(self, words):
        self.until(lambda: words in self.said, repr(words))
        return self

    def family(self):
        """The living processes of its session, orphans included."""
        members = []
        for pid in psutil.pids():
            with suppress(OSError, psutil.NoSuchProcess):
                if os.getsid(pid) == self.process.pid:
                    members.append(psutil.Process(pid))
        return [each for each in members if is_alive(each)]

    def listening(self):
        """The (host, port) of every socket on which its session listens."""
        found = set()
        for process in self.family():
            with suppress(psutil.NoSuchProcess):
                found |= {tuple(each.laddr) for each in process.net_connections() if each.status == "LISTEN"}
        return found

    def kill(self):
        for process in self.family():
            with suppress(psutil.NoSuchProcess):
                process.send_signal(signal.SIGKILL)
        self.wait()


@dataclass
class Rig:
    """Starts processes in one folder, and ends them all when it is closed."""

    folder: Path
    env: dict = field(default_factory=dict)
    started: list = field(default_factory=list)

    def start(self, *command, env=None, inside=()):
        """`inside` is a command that runs another, such as `ip netns exec NAME`."""
        log = self.folder / f"{len(self.started)}.log"
        own = {name: value for name, value in os.environ.items() if not name.startswith(("AWS_", "DISTCORR_", "DASK_"))}
        own |= {"PYTHONPATH": str(ROOT), "PYTHON": sys.executable, "XDG_CONFIG_HOME": str(self.folder)}
        if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:  # In a background job. A child would inherit that.
            signal.signal(signal.SIGINT, lambda *_: None)
        with log.open("w") as output:
            process = subprocess.Popen(
                [str(word) for word in (*inside, *command)],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=subprocess.STDOUT,
                cwd=self.folder,
                env={name: str(value) for name, value in {**own, **self.env, **(env or {})}.items()},
                start_new_session=True,
            )
        self.started.append(Started(process, log))
        return self.started[-1]

    def distcorr(self, *arguments, **options):
        return self.start(sys.executable, "-m", "distcorr", *arguments, **options)

    def run(self, task, store, scheduler, *arguments, **options):
        job = JOBS / f"{task}.toml"
        return self.distcorr("run", job, "--out", store, "--scheduler", scheduler, *arguments, **options)

    def scheduler(self, address, **options):
        started = self.start(START, "scheduler", address, "--no-dashboard", **options)
        return started.until_said("Scheduler at")

    def worker(self, address, *arguments, **options):
        return self.start(START, "worker", address, "--local-directory", self.folder, *arguments, **options)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for started in reversed(self.started):
            started.kill()
