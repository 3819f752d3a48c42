"""What distcorr raises, and how it warns."""

from __future__ import annotations

import difflib
import inspect
import os
import traceback
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar


class InputError(Exception):
    """Bad input. The message gives the place, the cause and the remedy. The command line exits with 2.

    It is no ValueError, so that it passes through pydantic's validators with its text intact.
    """


class UnservedError(InputError):
    """A method cannot serve this model or product. The text is the cause; the caller adds which methods can."""


class RunError(Exception):
    """A run failed on valid input. The command line exits with 1, and the same command resumes."""


class DistcorrWarning(UserWarning):
    """A result was computed, but should be read with care."""


_PACKAGE = os.path.dirname(__file__) + os.sep  # A warning points at the first line outside it.
_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


def warn(message: str) -> None:
    """Warn the user. Inside a run, on a worker too, the message is also kept with the results."""
    collected = _collected.get()
    if collected is None:
        files = (frame.f_code.co_filename for frame, _ in traceback.walk_stack(inspect.currentframe()))
        users = (level for level, file in enumerate(files, 1) if not file.startswith(_PACKAGE))
        warnings.warn(message, DistcorrWarning, stacklevel=next(users, 1))
    elif message not in collected:
        collected.append(message)


@contextmanager
def collect_warnings() -> Iterator[list[str]]:
    """Gather this thread's `warn` messages in a list instead of showing them."""
    messages: list[str] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)


def suggest(word: str, choices: Iterable[str]) -> str:
    """The remedy for an unknown word: the nearest choice, or else the choices."""
    known = list(choices)
    nearest = difflib.get_close_matches(word, known, n=1)
    return f"Did you mean '{nearest[0]}'?" if nearest else f"Use one of: {listed(known, 25)}."


def listed(items: Iterable[object], most: int = 5) -> str:
    """Items for a message, cut short where they are many."""
    words = [str(item) for item in items]
    return ", ".join(words[:most]) + (f" and {len(words) - most} more" if len(words) > most else "")
