"""Shows a store's files to Zarr, which on its own would read a missing chunk as the fill value."""

from __future__ import annotations

import asyncio
from collections.abc import AsyncIterator, Iterable
from typing import Any

from numcodecs.checksum32 import CRC32C  # type: ignore[import-untyped]
from zarr.abc.store import Store

from distcorr.errors import RunError
from distcorr.runtime.files import Files
from distcorr.runtime.layout import ROOT


def damaged(files: Files, fault: str) -> RunError:
    return RunError(f"{files.label}: {fault}. Run the job that wrote it again, which recomputes what is lost.")


class StrictStore(Store):
    """Read-only. `root` stands in for the root's metadata, and `gaps` lets chunks be missing."""

    supports_writes = supports_deletes = supports_listing = False

    def __init__(self, files: Files, root: bytes, gaps: bool = False) -> None:
        super().__init__(read_only=True)
        self._files, self._root, self._gaps = files, root, gaps

    def __eq__(self, other: object) -> bool:
        return isinstance(other, StrictStore) and (self._files, self._root) == (other._files, other._root)

    def _read(self, key: str) -> bytes | None:
        if "c" not in key.split("/")[1:2]:
            return self._root if key == ROOT else None
        if (data := self._files.read(key)) is None:
            if self._gaps:
                return None
            raise damaged(self._files, f"{key} is missing, or out of this machine's reach")
        try:
            CRC32C(location="end").decode(data)
        except (RuntimeError, ValueError):
            raise damaged(self._files, f"{key} is damaged") from None
        return data

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        if byte_range is not None:
            raise NotImplementedError("Chunks are read whole, so that their checksums can be tested")
        data = await asyncio.to_thread(self._read, key)
        return None if data is None else prototype.buffer.from_bytes(data)

    async def get_partial_values(self, prototype: Any, key_ranges: Iterable[tuple[str, Any]]) -> list[Any]:
        return [await self.get(key, prototype, byte_range) for key, byte_range in key_ranges]

    async def exists(self, key: str) -> bool:
        return await asyncio.to_thread(self._read, key) is not None

    async def set(self, key: str, value: Any) -> None:
        self._check_writable()

    async def delete(self, key: str) -> None:
        self._check_writable()

    def list_prefix(self, prefix: str = "") -> AsyncIterator[str]:
        raise NotImplementedError("The root's metadata lists every array")

    list = list_dir = list_prefix
