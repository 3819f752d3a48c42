"""A run's progress: a bar on a terminal, and an occasional log line elsewhere."""

from __future__ import annotations

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from distcorr.cli.output import say

if TYPE_CHECKING:
    from distcorr.runtime.schedule import Progress

_PAUSE = 10.0  # Seconds between log lines.


@contextmanager
def progress() -> Iterator[Progress]:
    """A callback that takes a stage's name, its finished blocks and their total."""
    if not sys.stderr.isatty():
        yield _logger()
        return

    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, TextColumn, TimeRemainingColumn
    from rich.progress import Progress as Bar

    columns = TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn(), TimeRemainingColumn()
    with Bar(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("starting", total=None)

        def advance(stage: str, done: int, total: int) -> None:
            if stage != bar.tasks[0].description:
                bar.reset(task, description=stage, total=total, completed=done)
            bar.update(task, total=total, completed=done)

        yield advance


def _logger() -> Progress:
    due = 0.0

    def log(stage: str, done: int, total: int) -> None:
        nonlocal due
        if time.monotonic() >= due:
            due = time.monotonic() + _PAUSE
            say(f"{stage}: {done:,} of {total:,} blocks done")

    return log
