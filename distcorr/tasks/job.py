"""A whole job: a task and its sections."""

from __future__ import annotations

import pkgutil
from collections.abc import Mapping
from typing import Any, ClassVar

from pydantic import ConfigDict, model_validator

from distcorr.errors import InputError, suggest
from distcorr.market.market import Market
from distcorr.market.portfolio import Portfolio
from distcorr.methods import METHODS
from distcorr.methods.base import Method
from distcorr.models import MODELS
from distcorr.models.base import Model
from distcorr.processes import PROCESSES
from distcorr.products import PRODUCTS
from distcorr.products.base import Product
from distcorr.registry import Registry
from distcorr.spec import Spec
from distcorr.tasks import TASKS
from distcorr.tasks.drawn import with_paths
from distcorr.tasks.fits import with_fit

#: The sections that have one class each. Those of models, methods, processes and products are in their registries.
_PLAIN = {
    "market": "distcorr.market.market:Market",
    "portfolio": "distcorr.market.portfolio:Portfolio",
    "scenarios": "distcorr.tasks.scenarios:Scenarios",
    "paths": "distcorr.tasks.simulate:Paths",
    "quotes": "distcorr.calibration.quotes:Quotes",
    "history": "distcorr.calibration.history:History",
    "search": "distcorr.calibration.search:Search",
    "selection": "distcorr.calibration.selection:Selection",
}
_KINDS: dict[str, Registry[Any]] = {"model": MODELS, "method": METHODS, "process": PROCESSES}
_COMMON = ("market", "portfolio", "method")
#: What each task reads. Any other section is refused, so that none is ignored in silence.
_SECTIONS = {
    "price": (*_COMMON, "model", "scenarios", *PRODUCTS),
    "simulate": (*_COMMON, "model", "process", "paths"),
    "imply": (*_COMMON, "model", "quotes", "scenarios"),
    "calibrate": (*_COMMON, "model", "quotes", "history", "search"),
    "estimate": ("model", "history"),
    "select": (*_COMMON, "model", "tranches", "selection", "search"),
}


class Job(Spec):
    """Each section is given as its class or as its keys. A section that is absent reads as None."""

    section: ClassVar[str] = ""
    model_config = ConfigDict(extra="allow")

    task: str = "price"
    market: Market = Market()
    portfolio: Portfolio | None = None
    model: Model | None = None
    method: Method

    def __init__(self, /, **sections: Any) -> None:
        super().__init__(**sections)

    @model_validator(mode="before")
    @classmethod
    def _make_sections(cls, given: dict[str, Any]) -> dict[str, Any]:
        fields = {key: value for key, value in given.items() if value is not None}
        task = fields.pop("task", "price")
        TASKS[task]  # Which refuses an unknown task.
        known = [*_PLAIN, *_KINDS, *PRODUCTS]
        for key in fields:
            if key not in known:
                raise InputError(f"{key}: unknown section. {suggest(key, ['task', *known])}")
            if key not in (*_SECTIONS[task], "market", "method"):
                tasks = " or ".join(f'"{name}"' for name, sections in _SECTIONS.items() if key in sections)
                raise InputError(
                    f"{key}: the {task} task has no use for this section. Remove it, or set task = {tasks}."
                )
        fields = with_paths(fields)
        default = {"kind": "analytic" if task in ("imply", "calibrate") else "monte_carlo"}
        method = fields.get("method", {})
        fields["method"] = default | dict(method) if isinstance(method, Mapping) else method
        return {"task": task} | {key: make_section(key, value) for key, value in with_fit(fields).items()}

    def __getattr__(self, name: str) -> Any:
        if name in _PLAIN or name in _KINDS or name in PRODUCTS:
            return (self.model_extra or {}).get(name)
        return super().__getattr__(name)  # type: ignore[misc]

    def need(self, name: str) -> Any:
        """A section that the task cannot do without."""
        section = getattr(self, name)
        if section is None:
            raise InputError(f"The {self.task} task needs a [{name}] section. Add it.")
        return section

    @property
    def products(self) -> dict[str, Product]:
        return {name: getattr(self, name) for name in PRODUCTS if getattr(self, name) is not None}

    def vary(self, changes: Mapping[str, Any]) -> Job:
        """A copy with new values for keys written "section.key"."""
        sections: dict[str, dict[str, Any]] = {}
        for key, value in changes.items():
            section, _, field = key.partition(".")
            sections.setdefault(section, {})[field] = value
        return self.model_copy(update={name: self.need(name).replace(**keys) for name, keys in sections.items()})


def make_section(name: str, value: Any) -> Any:
    """A section from its keys. A table or a file serves for a section that reads one."""
    if isinstance(value, Spec):
        if value.section != name:
            raise InputError(f"{name} was given a {type(value).__name__}, which is a {value.section}. Move it there.")
        return value
    if isinstance(value, type):
        raise InputError(f"{name} was given the class {value.__name__} itself. Call it: {value.__name__}(...).")
    if name in _KINDS and isinstance(value, str):
        value = {"kind": value}
    if not isinstance(value, Mapping) or hasattr(value, "data_vars"):
        if name not in ("portfolio", "quotes", "history", "scenarios"):
            raise InputError(f"{name} should be a section of keys, such as [{name}] in a job file{_in_python(name)}.")
        value = {"file": value}
    if name not in _KINDS:
        return (pkgutil.resolve_name(_PLAIN[name]) if name in _PLAIN else PRODUCTS[name])(**value)
    if "kind" not in value:
        raise InputError(f"{name}.kind is missing. {suggest('', _KINDS[name])}")
    return _KINDS[name][value["kind"]](**value)


def _in_python(name: str) -> str:
    example = {"market": "Market(rate=0.04)", "model": "Gaussian(correlation=0.3)", "method": "MonteCarlo()"}.get(name)
    return f", or {example} in Python" if example else ""
