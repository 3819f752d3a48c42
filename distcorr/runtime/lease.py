"""One writer at a time. A run announces itself in a file of its own, and goes ahead if it then sees no other.

That needs no lock and no conditional write, only that a listing shows every finished write.
"""

from __future__ import annotations

import json
import os
import random
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path

import psutil

from distcorr.errors import InputError, RunError
from distcorr.runtime.files import OWN, SCRATCH, Files
from distcorr.runtime.layout import LEASES
from distcorr.runtime.pools import whereabouts

TERM = 60.0  # Seconds for which a lease holds. It is renewed six times as often.


def _machine() -> str:
    """Tells apart machines and containers that share a host name, where process numbers mean different things."""
    marks = [socket.gethostname()]
    with suppress(OSError):
        marks.append(os.readlink("/proc/self/ns/pid"))
        marks.append(Path("/etc/machine-id").read_text(encoding="ascii").strip())
    return uuid.uuid5(uuid.NAMESPACE_OID, " ".join(marks)).hex


def _started(process: psutil.Process) -> float:
    """Seconds from boot, which setting the clock does not change."""
    return float(process.create_time() - psutil.boot_time())


@dataclass(frozen=True)
class _Holder:
    host: str
    machine: str
    pid: int
    started: float
    expires: float

    def is_live(self) -> bool:
        if time.time() > self.expires:
            return False
        if self.machine != _machine():
            return True
        try:
            process = psutil.Process(self.pid)
            return process.status() != psutil.STATUS_ZOMBIE and abs(_started(process) - self.started) < 2
        except psutil.Error as error:
            return not isinstance(error, psutil.NoSuchProcess)


@dataclass(frozen=True)
class Fence:
    """Lets a worker see that the run which sent it a block still holds the store."""

    files: Files
    key: str

    def __call__(self) -> None:
        if self.files.read(self.key) is None:
            raise RunError(
                f"{whereabouts()} cannot reach this run's store, {self.files.label}. Workers write this job's chunks, "
                "so give --out a shared file system or S3. If it is one already, another run has taken the store."
            )


class Lease:
    """One run's claim on a store. `leased` takes it, renews it and gives it up."""

    def __init__(self, files: Files) -> None:
        self._files, self._name = files, uuid.uuid4().hex
        self.fence = Fence(files, f"{LEASES}/{self._name}")
        self._renewed, self._lost, self._lock = 0.0, False, threading.Lock()

    def check(self) -> None:
        """Call before writing. A process that was suspended learns here that it has lost the store."""
        if self._lost or time.time() - self._renewed > TERM / 2:
            self.confirm()

    def confirm(self) -> None:
        """Like `check`, but it always asks the store."""
        self._renew()
        if self._lost:
            raise RunError(
                f"This run has lost its lease on {self._files.label}: another run took the store, or it was removed. "
                "Run the same command again."
            )

    def _announce(self) -> None:
        now = time.time()
        holder = _Holder(socket.gethostname(), _machine(), os.getpid(), _started(psutil.Process()), now + TERM)
        self._files.write(self.fence.key, json.dumps(asdict(holder)).encode(), durable=False)
        self._renewed = now

    def _others(self) -> dict[str, _Holder | None]:
        """Every other lease, with its holder if that is live."""
        others: dict[str, _Holder | None] = {}
        for name in set(self._files.names(LEASES)) - {self._name}:
            others[name] = None
            with suppress(ValueError, TypeError):  # Writes are atomic, so no live holder left an unreadable lease.
                holder = _Holder(**json.loads(self._files.read(f"{LEASES}/{name}") or b""))
                others[name] = holder if holder.is_live() else None
        return others

    def take(self) -> None:
        """Become the store's one writer, or else refuse the run."""
        for attempt in range(5):
            if attempt:
                time.sleep(random.SystemRandom().uniform(0.02, 0.1))  # Two that start together both step back.
            if holders := [holder for holder in self._others().values() if holder]:
                continue
            self._announce()
            others = self._others()
            if not (holders := [holder for holder in others.values() if holder]):
                for name in others:
                    self._files.remove(f"{LEASES}/{name}")
                return
            self._files.remove(self.fence.key)
        raise InputError(
            f"{self._files.label} is being written by another run (process {holders[0].pid} on {holders[0].host}). "
            f"Wait for it or give another --out. If it has died, its lease lapses in "
            f"{max(holders[0].expires - time.time(), 1):.0f} s."
        )

    def _renew(self) -> None:
        with self._lock:
            if self._lost or self._files.read(self.fence.key) is None:
                self._lost = True
                return
            lapsing = time.time() - self._renewed > TERM / 2
            self._announce()
            if lapsing:  # Another run may have stepped in between that read and that write.
                self._lost = any(self._others().values())

    def keep_renewing(self, stop: threading.Event) -> None:
        while not stop.wait(TERM / 6):
            with suppress(RunError):  # `check` tries again, and raises.
                self._renew()


@contextmanager
def leased(files: Files) -> Iterator[Lease]:
    """Hold the store. If nothing else gets written, no trace is left, not even a folder."""
    lease, stop, absent = Lease(files), threading.Event(), files.absent_folders()
    keeper = threading.Thread(target=lease.keep_renewing, args=(stop,), name="distcorr-lease", daemon=True)
    try:
        lease.take()
        keeper.start()
        yield lease
    finally:
        stop.set()
        if keeper.is_alive():
            keeper.join()
        with suppress(RunError):
            files.remove(lease.fence.key)
        files.prune([LEASES, SCRATCH, OWN, *absent])
