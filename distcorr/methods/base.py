"""The `method` section's base classes."""

from __future__ import annotations

from abc import abstractmethod
from typing import ClassVar

from distcorr.models.base import Dynamics, Setting
from distcorr.spec import Spec


class Method(Spec):
    section: ClassVar[str] = "method"
    kind: str


class ExactMethod(Method):
    """A method without sampling error."""

    @abstractmethod
    def law(self, dynamics: Dynamics, setting: Setting) -> object:
        """An object that meets some of the protocols in `models.laws`, or `UnservedError`. Making it is cheap."""

    @abstractmethod
    def cost(self, dynamics: Dynamics, setting: Setting, dates: int) -> float:
        """Rough nanoseconds per scenario, from the job's sizes alone. It sets the size of blocks."""
