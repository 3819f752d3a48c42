"""Tables of models, methods, products and tasks, each imported when it is first used."""

from __future__ import annotations

import pkgutil
from collections.abc import Iterator
from typing import Generic, TypeVar, cast

from distcorr.errors import InputError, suggest

T = TypeVar("T")


class Registry(Generic[T]):
    """Maps the values of the job key `place` to objects named as "module:attribute"."""

    def __init__(self, place: str, **entries: str) -> None:
        self._place = place
        self._entries = entries

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __getitem__(self, key: object) -> T:
        if not isinstance(key, str) or key not in self._entries:
            raise InputError(f"{self._place}: {key!r} is unknown. {suggest(str(key), self._entries)}")
        return cast(T, pkgutil.resolve_name(self._entries[key]))
