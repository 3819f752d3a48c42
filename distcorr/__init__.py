"""Credit portfolio pricing and risk under random correlation, on Dask, xarray and Zarr.

What is named here is public, and is kept in every later release. Each name is imported when it is first used.
"""

from __future__ import annotations

import importlib
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "tasks.price": ["price"],
    "tasks.simulate": ["simulate", "Paths"],
    "tasks.imply": ["imply"],
    "tasks.calibrate": ["calibrate"],
    "tasks.estimate": ["estimate"],
    "tasks.select": ["select"],
    "tasks.run": ["run"],
    "tasks.scenarios": ["Scenarios"],
    "market.market": ["Market"],
    "market.portfolio": ["Portfolio", "read_portfolio"],
    "readers.format": ["Format"],
    "models.gaussian": ["Gaussian"],
    "models.student": ["Student"],
    "models.double_t": ["DoubleT"],
    "models.jacobi": ["Jacobi"],
    "models.stochastic_recovery": ["StochasticRecovery"],
    "models.base_correlation": ["BaseCorrelation"],
    "models.constant": ["Constant"],
    "models.pca": ["PCA"],
    "models.wishart": ["Wishart"],
    "models.credit_grades": ["CreditGrades"],
    "methods.monte_carlo": ["MonteCarlo"],
    "methods.analytic": ["Analytic"],
    "methods.large_pool": ["LargePool"],
    "methods.tree": ["Tree"],
    "products.tranches": ["Tranches"],
    "products.basket": ["Basket"],
    "products.density": ["Density"],
    "products.risk": ["Risk"],
    "products.defaults": ["Defaults"],
    "products.options": ["Options"],
    "calibration.quotes": ["Quotes"],
    "calibration.history": ["History"],
    "calibration.search": ["Search"],
    "calibration.selection": ["Selection"],
    "market.matrix_repair": ["repair"],
    "runtime.store": ["open_result"],
    "report.display": ["show"],
    "examples": ["copy_example"],
    "errors": ["InputError", "RunError", "DistcorrWarning"],
}
_MODULES = {"plot": "report.plots", "processes": "processes"}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}
__all__ = [*_HOME_OF, *_MODULES]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return importlib.import_module(f"{__name__}.{_MODULES[name]}")
    if name in _HOME_OF:
        return getattr(importlib.import_module(f"{__name__}.{_HOME_OF[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
