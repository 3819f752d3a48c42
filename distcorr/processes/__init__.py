"""Random variances, covariances and correlations: their moments, transforms and samplers."""

from typing import TYPE_CHECKING, Any

from distcorr.registry import Registry

if TYPE_CHECKING:
    from distcorr.processes.base import Process
    from distcorr.processes.cir import CIR
    from distcorr.processes.jacobi import Jacobi
    from distcorr.processes.war import WAR
    from distcorr.processes.wishart import Wishart

__all__ = ["CIR", "WAR", "Jacobi", "Wishart"]

PROCESSES: "Registry[type[Process]]" = Registry(
    "process.kind",
    cir="distcorr.processes.cir:CIR",
    wishart="distcorr.processes.wishart:Wishart",
    war="distcorr.processes.war:WAR",
    jacobi="distcorr.processes.jacobi:Jacobi",
)


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return PROCESSES[name.lower()]
