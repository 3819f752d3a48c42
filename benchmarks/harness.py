"""Timing and reporting that all benchmarks share."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

from threadpoolctl import threadpool_limits


@dataclass(frozen=True)
class Row:
    """One measured figure. It should reach `goal`, or with `at_most` stay under it."""

    work: str
    against: str
    value: float
    goal: float | None
    unit: str = "times"
    at_most: bool = False
    note: str = ""

    @property
    def met(self) -> bool:
        return self.goal is None or (self.value <= self.goal if self.at_most else self.value >= self.goal)


def race(runners: Mapping[str, Callable[[], object]], repeats: int = 5) -> dict[str, float]:
    """Each runner's best seconds on one core, taken in turns after a call that warms it up."""
    best = dict.fromkeys(runners, float("inf"))
    with threadpool_limits(1):
        for turn in range(repeats + 1):
            for name, runner in runners.items():
                start = time.perf_counter()
                runner()
                if turn:
                    best[name] = min(best[name], time.perf_counter() - start)
    return best


def show(rows: Iterable[Row]) -> None:
    for row in rows:
        goal = "" if row.goal is None else f"{'at most ' * row.at_most}{row.goal:g}{'' if row.met else ' MISSED'}"
        value = f"{row.value:,.0f}" if row.value >= 100 else f"{row.value:.3g}"
        print(f"| {row.work} | {row.against} | {value} {row.unit} | {goal} | {row.note} |", flush=True)
