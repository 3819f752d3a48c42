"""The `selection` section: which subset of a universe of names to look for."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import Field

from distcorr.spec import Count, NonNegative, Several, Spec, Whole


class Selection(Spec):
    """Choose `count` of the portfolio's names so that one tranche's spread is lowest, or highest."""

    section = "selection"

    count: Count
    goal: Literal["minimize", "maximize"] = "minimize"
    #: Which of the job's tranches, counted from 1. It is needed where there are several.
    tranche: Count | None = None
    #: The floor on the chosen names' average spread, weighted by notional.
    floor_bp: NonNegative = 0.0
    #: Names that must be chosen, and names that must not.
    include: Annotated[tuple[str, ...], Several] = ()
    exclude: Annotated[tuple[str, ...], Several] = ()
    #: Paths on which all subsets are compared. The default is 20,000 to 200,000, by the defaults they will hold.
    paths: Annotated[Whole, Field(ge=1000, le=10_000_000)] | None = None
