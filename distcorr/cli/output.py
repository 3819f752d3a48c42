"""Results go to standard output and everything else to standard error. Failures become exit codes here."""

from __future__ import annotations

import datetime
import os
import shutil
import sys
import traceback
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, TextIO

import typer

from distcorr.errors import DistcorrWarning, InputError, RunError
from distcorr.report.text import printable_lines
from distcorr.runtime.signals import interruptible

if TYPE_CHECKING:
    import xarray as xr

_ROWS = 200  # Longer tables are cut short.
FAILED, REFUSED = 1, 2
_WARNINGS = 30  # A table of scenarios can bring thousands.
_warned: set[str] = set()


def now() -> str:
    return datetime.datetime.now().astimezone().isoformat(timespec="seconds")


@contextmanager
def writing_to(stream: TextIO) -> Iterator[None]:
    """A reader that has gone, such as `head`, ends the writing. The command goes on, and keeps its exit code."""
    try:
        yield
        stream.flush()
    except BrokenPipeError:
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())


def print_result(text: str) -> None:
    with writing_to(sys.stdout):
        print(text)


def say(message: object) -> None:
    """Tell the user. Without a terminal, each line starts with the time."""
    stamp = "" if sys.stderr.isatty() else f"{now()} "
    with writing_to(sys.stderr):
        for line in printable_lines(message).split("\n"):
            print(stamp + line, file=sys.stderr)


def say_warning(message: object, *_: object, **__: object) -> None:
    """Show a warning, unless it was shown already."""
    if str(message) not in _warned:
        _warned.add(str(message))
        if len(_warned) <= _WARNINGS:
            say(f"Warning: {message}")
        elif len(_warned) == _WARNINGS + 1:
            say("There are more warnings. `distcorr report` and `distcorr show --format json` give them all.")


def print_warnings(result: xr.Dataset) -> None:
    for message in result.attrs.get("warnings", ()):
        say_warning(message)


def print_tables(result: xr.Dataset, names: Sequence[str], store: str, rows: int | None = None) -> None:
    """Print the named variables, or with no names the main ones."""
    from distcorr.report.tables import PATH_ROWS, csv_pointer, result_tables
    from distcorr.report.terminal import as_text
    from distcorr.report.variables import chosen_variables

    tables = result_tables(result, chosen_variables(result, names), rows or _ROWS, rows or PATH_ROWS)
    width = shutil.get_terminal_size().columns if sys.stdout.isatty() else None
    print_result(printable_lines("\n\n".join(as_text(table, width) for table in tables)))
    if cut := [name for table in tables if table.left_off for name in table.variables]:
        say(csv_pointer(store, cut))


def explain(error: BaseException) -> tuple[int, str]:
    """The exit code for what went wrong, and the message."""
    if isinstance(error, InputError):
        return REFUSED, str(error)
    if isinstance(error, RunError | OSError):
        return FAILED, str(error)
    if isinstance(error, KeyboardInterrupt):
        return FAILED, "Interrupted."
    if isinstance(error, MemoryError):
        return FAILED, "Out of memory. Use fewer workers, or a machine with more."
    return FAILED, "This is a fault in distcorr.\n" + "".join(traceback.format_exception(error)).rstrip()


@contextmanager
def reported() -> Iterator[None]:
    """The frame of every command: warnings are shown once, and a failure is one message and an exit code."""
    _warned.clear()
    try:
        with interruptible(), warnings.catch_warnings():
            warnings.showwarning = say_warning
            warnings.simplefilter("always", DistcorrWarning)
            yield
    except typer.Exit:
        raise
    except (Exception, KeyboardInterrupt) as error:
        code, message = explain(error)
        say(f"Error: {message}")
        raise typer.Exit(code) from None
