"""Sizes beyond which a job is refused at once, rather than left to exhaust the machine."""

from __future__ import annotations

from distcorr.errors import InputError

#: For each kind of size: its limit, what it counts, and the remedy.
LIMITS = {
    "names": (1_000_000, "names", "Group small names, or use the large_pool method."),
    "matrix": (10_000, "rows in a full matrix", "Describe the dependence by factor loadings."),
    "scenarios": (1_000_000, "scenarios", "Use a coarser grid, or split it over several jobs."),
    "tasks": (10_000_000, "tasks", "Use fewer paths or scenarios, or split the job."),
    "search": (10_000_000, "individuals in all generations", "Use a smaller population, or fewer generations."),
    "tree": (100_000_000, "tree nodes", "Use fewer steps, or the monte_carlo method."),
}


def check_limit(what: str, size: int, place: str) -> None:
    limit, counted, remedy = LIMITS[what]
    if size > limit:
        shown = f"{size:,}" if size < 10**18 else "more than 10^18"
        raise InputError(f"{place}: {shown} {counted} are over the limit of {limit:,}. {remedy}")
