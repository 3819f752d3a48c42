"""The `simulate` task: paths as a lazy dataset."""

from __future__ import annotations

from typing import Annotated, ClassVar

from pydantic import Field

from distcorr.spec import Count, Several, Spec, Time, Whole


class Paths(Spec):
    """The `paths` section: how far to simulate, and what to keep.

    `times` are dates to visit besides the regular steps. `start` and `stop` pick a range of the method's paths.
    """

    section: ClassVar[str] = "paths"
    horizon: Time
    keep: Annotated[tuple[str, ...], Several, Field(min_length=1)] | None = None
    times: Annotated[tuple[Time, ...], Several] = ()
    start: Annotated[Whole, Field(ge=0)] = 0
    stop: Count | None = None
