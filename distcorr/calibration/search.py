"""The `search` section: how a population looks for the best parameters."""

from __future__ import annotations

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, field_validator

from distcorr.spec import Count, Number, Positive, Seed, Spec, Whole


def _as_range(value: Any) -> Any:
    if not isinstance(value, list | tuple):
        return value, value
    if len(value) != 2:
        raise ValueError("needs [lowest, highest] for each parameter, or one number that fixes it")
    return value


class Search(Spec):
    """What is left out is chosen from the number of free parameters and the cost of an evaluation."""

    section = "search"

    algorithm: Literal["cma", "anneal"] | None = None
    seed: Seed = 0
    #: Individuals in a generation, on all islands together.
    population: Annotated[Whole, Field(ge=4)] | None = None
    generations: Count | None = None
    islands: Count | None = None
    #: 1 makes each generation a Dask graph of chunks of individuals; more gives each task an island of its own.
    generations_per_task: Count | None = None
    #: Individuals in a task, where `generations_per_task` is 1.
    chunk: Count | None = None
    polish: bool = True
    #: By a parameter's name (`kappa`) or one entry's (`kappa[2]`). One number in place of a range fixes it.
    bounds: dict[str, Annotated[tuple[Number, Number], BeforeValidator(_as_range)]] = Field(default_factory=dict)

    #: "misfit", or "arian" for equation 3.18 of Arian (2010). `calibrate` puts the name of a user's function here.
    objective: str = "misfit"
    fit_barriers: bool = False
    #: The pairwise correlation to which a structural model is pinned.
    correlation: Annotated[Number, Field(ge=-1, le=1)] | None = None
    #: A fit is near the best if its misfit is within this fraction of the best one's.
    near_best: Positive = 0.01

    @field_validator("bounds")
    @classmethod
    def _ordered(cls, bounds: dict[str, tuple[float, float]]) -> dict[str, tuple[float, float]]:
        for name, (low, high) in bounds.items():
            if low > high:
                raise ValueError(f"has {name} from {low:g} to {high:g}. Give the lowest value first")
        return bounds
