"""Files on disk or wherever fsspec reaches, written so that a reader never sees half of one."""

from __future__ import annotations

import errno
import os
import shutil
import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self, TypeAlias, TypeVar

from distcorr.errors import InputError, RunError
from distcorr.runtime.redact import redact

Address: TypeAlias = str | os.PathLike[str]
T = TypeVar("T")
R = TypeVar("R")

#: The folder of a store that holds everything but the results.
OWN = "_distcorr"
SCRATCH = f"{OWN}/scratch"


@dataclass(frozen=True)
class Files:
    """A folder on disk. Keys are relative paths, and `label` is the address as messages show it."""

    root: str
    label: str

    def under(self, folder: str) -> Self:
        return replace(self, root=f"{self.root}/{folder}")

    def read(self, key: str) -> bytes | None:
        """None where there is no such file."""
        with self._failing("read"), suppress(FileNotFoundError, NotADirectoryError, IsADirectoryError):
            return Path(self.root, key).read_bytes()
        return None

    def names(self, folder: str = "") -> list[str]:
        with self._failing("read"), suppress(FileNotFoundError, NotADirectoryError):
            return os.listdir(Path(self.root, folder))
        return []

    def is_file(self) -> bool:
        """Whether something other than a folder stands at the address itself."""
        return os.path.lexists(self.root) and not os.path.isdir(self.root)

    def write(self, key: str, data: bytes, *, durable: bool = True) -> None:
        """`durable = False` skips the flush to disk, for a file whose loss only costs time."""
        with self._failing("write"):
            for _ in range(3):
                with suppress(FileNotFoundError):  # A rival that is refused the lease prunes the empty folders.
                    return self._write_through_draft(Path(self.root, key), data, durable)
            self._write_through_draft(Path(self.root, key), data, durable)

    def _write_through_draft(self, target: Path, data: bytes, durable: bool) -> None:
        draft = Path(self.root, SCRATCH, uuid.uuid4().hex)
        try:
            for folder in (draft.parent, target.parent):
                if not folder.is_dir():
                    folder.mkdir(parents=True, exist_ok=True)
            with draft.open("wb") as file:
                file.write(data)
                if durable:
                    file.flush()
                    os.fsync(file.fileno())
            draft.replace(target)
        except BaseException:
            with suppress(OSError):
                draft.unlink()
            raise

    def remove(self, key: str) -> None:
        with self._failing("write"), suppress(FileNotFoundError):
            Path(self.root, key).unlink()

    def remove_tree(self, key: str) -> None:
        path = Path(self.root, key)
        with self._failing("write"), suppress(FileNotFoundError):
            shutil.rmtree(path) if path.is_dir() and not path.is_symlink() else path.unlink()

    def move(self, source: str, target: str) -> None:
        """Move a file or a folder. If this is interrupted, it can be called again."""
        with self._failing("write"):
            Path(self.root, source).replace(Path(self.root, target))

    def absent_folders(self) -> list[Path]:
        """The folders that a first write would make, innermost first."""
        return [folder for folder in (Path(self.root), *Path(self.root).parents) if not os.path.exists(folder)]

    def prune(self, folders: Iterable[str | Path]) -> None:
        """Remove those of these folders that are empty."""
        for folder in folders:
            with suppress(OSError):
                Path(self.root, folder).rmdir()

    def free_bytes(self) -> float:
        with self._failing("read"):
            return shutil.disk_usage(self.root).free

    def each(self, function: Callable[[T], R], items: Iterable[T]) -> list[R]:
        """Apply a function that reads or writes files, several at once where that pays."""
        return [function(item) for item in items]

    @contextmanager
    def _failing(self, verb: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # Each fsspec back end has exceptions of its own.
            if getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT):
                cause = "the disk is full. Free some space"
            else:
                cause = f"{redact(str(getattr(error, 'strerror', None) or error)).rstrip('.')}. Put that right"
            raise RunError(f"Cannot {verb} the store {self.label}: {cause}, and run the same command again.") from None


@dataclass(frozen=True)
class _RemoteFiles(Files):
    """Only the address is ever sent to a worker, which finds credentials in its own environment."""

    def _locate(self, key: str) -> tuple[Any, str]:
        import fsspec

        system, path = fsspec.core.url_to_fs(self.root, use_listings_cache=False)
        return system, f"{path}/{key}".rstrip("/")

    def read(self, key: str) -> bytes | None:
        with self._failing("read"), suppress(FileNotFoundError):
            system, path = self._locate(key)
            return bytes(system.cat_file(path))
        return None

    def names(self, folder: str = "") -> list[str]:
        with self._failing("read"), suppress(FileNotFoundError):
            system, path = self._locate(folder)
            entries = (entry.rstrip("/") for entry in system.ls(path, detail=False))
            return [entry.rpartition("/")[2] for entry in entries if entry.strip("/") != path.strip("/")]
        return []

    def is_file(self) -> bool:
        with self._failing("read"):
            system, path = self._locate("")
            return bool(system.isfile(path))

    def write(self, key: str, data: bytes, *, durable: bool = True) -> None:
        with self._failing("write"):
            system, path = self._locate(key)
            try:
                system.pipe_file(path, data)
            except FileNotFoundError:
                if "s3" in system.protocol:  # It has no folders, so the bucket is missing: that is not ours to make.
                    raise
                system.makedirs(path.rpartition("/")[0], exist_ok=True)
                system.pipe_file(path, data)

    def remove(self, key: str) -> None:
        with self._failing("write"), suppress(FileNotFoundError):
            system, path = self._locate(key)
            system.rm_file(path)

    def _tree(self, key: str) -> list[str]:
        """Every file at or under a key. Listed rather than globbed, since an address may hold brackets."""
        with self._failing("read"):
            system, path = self._locate(key)
            return [key + found.strip("/").removeprefix(path.strip("/")) for found in system.find(path)]

    def remove_tree(self, key: str) -> None:
        self.each(self.remove, self._tree(key))

    def move(self, source: str, target: str) -> None:
        def move_file(key: str) -> None:
            with self._failing("write"):
                system, path = self._locate(key)
                system.cp_file(path, self._locate(target + key.removeprefix(source))[1])
            self.remove(key)

        self.each(move_file, self._tree(source))

    def absent_folders(self) -> list[Path]:
        return []

    def prune(self, folders: Iterable[str | Path]) -> None:
        """An object store has no empty folders."""

    def free_bytes(self) -> float:
        return float("inf")

    def each(self, function: Callable[[T], R], items: Iterable[T]) -> list[R]:
        threads = ThreadPoolExecutor(8)
        try:
            return list(threads.map(function, items))
        finally:
            threads.shutdown(cancel_futures=True)


def files_at(address: Address) -> Files:
    text = os.fspath(address).removeprefix("file://")
    label = redact(text)
    if not text:
        raise InputError("The store's address is empty. Give a folder, such as run.zarr.")
    if "://" not in text:
        return Files(os.path.abspath(os.path.expanduser(text)), label)
    import fsspec

    protocol = text.partition("://")[0].rpartition("::")[2]
    try:
        fsspec.get_filesystem_class(protocol)
    except (ImportError, ValueError) as error:
        remedy = "Install distcorr's `s3` extra" if protocol == "s3" else str(error).rstrip(".")
        raise InputError(f"{label}: cannot use {protocol}:// addresses. {remedy}.") from None
    if protocol == "s3" and "***@" in label:
        raise InputError(f"{label}: an address holds no credentials. Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY.")
    return _RemoteFiles(text.rstrip("/"), label)


def write_whole(path: Path, data: bytes) -> None:
    """Write a file outside any store, so that a reader finds the old contents or the new, never a part."""
    if path.is_symlink() or (path.exists() and not path.is_file()):  # A rename would replace the link or the pipe.
        path.write_bytes(data)
        return
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        draft.write_bytes(data)
        draft.replace(path)
    finally:
        with suppress(OSError):
            draft.unlink()
