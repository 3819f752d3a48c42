"""The verbs, and the job that names one."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from distcorr.registry import Registry

if TYPE_CHECKING:
    from distcorr.runtime.plan import Work
    from distcorr.tasks.job import Job

TASKS: "Registry[Callable[[Job], Work]]" = Registry(
    "task",
    price="distcorr.tasks.price:prepare",
    simulate="distcorr.tasks.simulate:prepare",
    imply="distcorr.tasks.imply:prepare",
    calibrate="distcorr.tasks.calibrate:prepare",
    estimate="distcorr.tasks.estimate:prepare",
    select="distcorr.tasks.select:prepare",
)
