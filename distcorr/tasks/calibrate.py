"""The `calibrate` task: a population search for the parameters that fit quotes, or a user's own objective."""

from __future__ import annotations

from functools import partial
from typing import Any

import xarray as xr

from distcorr.calibration.copulas import COPULAS, TrancheTarget
from distcorr.calibration.custom import Objective, fingerprint, own_problem
from distcorr.calibration.evolution import Sizes
from distcorr.calibration.fitting import fit, search_sizes
from distcorr.calibration.quotes import Quotes
from distcorr.calibration.search import Search
from distcorr.calibration.structural import FAMILIES, StructuralTarget
from distcorr.errors import InputError, suggest
from distcorr.market.market import Market
from distcorr.market.portfolio import Portfolio
from distcorr.methods.base import ExactMethod, Method
from distcorr.runtime.execute import execute
from distcorr.runtime.plan import Procedure, Record, Runner
from distcorr.tasks.job import Job
from distcorr.tasks.run import Address, perform

_OBJECTIVES = ("misfit", "arian")


def calibrate(
    portfolio: Any = None,
    model: Any = None,
    quotes: Any = None,
    *,
    market: Market | None = None,
    method: Method | None = None,
    search: Search | None = None,
    history: Any = None,
    objective: Objective | None = None,
    out: Address | None = None,
    overwrite: bool = False,
) -> xr.Dataset:
    """Fit the parameters that `model` leaves out, or that `search.bounds` names. The result serves as a model.

    Structural models are fitted to option `quotes` and the portfolio's CDS spreads, and copulas to tranche quotes.
    `quotes` and `history`, which pins the correlation, are sections, files or tables.

    In their place, `objective` is a function to minimise over `search.bounds`. It takes an (individual, parameter)
    array, and returns a value or a row of residuals for each individual.

    The work runs now, on the active Dask client or on threads. With `out` it runs, or resumes, into that Zarr store.
    """
    sections = {"portfolio": portfolio, "model": model, "quotes": quotes, "history": history}
    sections |= {"market": market, "method": method}
    if objective is None:
        return perform(Job(task="calibrate", search=search, **sections), out, overwrite)
    if unused := [key for key, section in sections.items() if section is not None]:
        raise InputError(f"calibrate was given both an objective and {unused[0]}. An objective takes only a search.")
    asked: Search = Job(task="calibrate", search=search).search or Search()
    problem = own_problem(objective, asked)
    sizes = search_sizes(problem, asked)
    job = Job(task="calibrate", search=asked.replace(objective=fingerprint(objective, problem)))
    return execute(
        lambda runner: fit(problem, asked, sizes, runner).result, Record(*job.flatten()), out, overwrite=overwrite
    )


def prepare(job: Job) -> Procedure:
    search: Search = job.search or Search()
    target = target_of(job)
    return partial(_calibrate, target, search, search_sizes(target.problem, search))


def _calibrate(target: StructuralTarget | TrancheTarget, search: Search, sizes: Sizes, runner: Runner) -> xr.Dataset:
    return target.report(fit(target.problem, search, sizes, runner, target.floor))


def target_of(job: Job) -> StructuralTarget | TrancheTarget:
    search: Search = job.search or Search()
    if search.objective not in _OBJECTIVES:
        raise InputError(
            f"search.objective: '{search.objective}' is unknown. {suggest(search.objective, _OBJECTIVES)} "
            "A function of your own goes to calibrate(objective=...) in Python."
        )
    model = job.need("model")
    if model.kind in FAMILIES:
        return _structural(job, job.quotes or Quotes(), search)
    if model.kind not in COPULAS:
        raise InputError(f"model.kind: {model.kind} cannot be calibrated. Use one of: {', '.join(FAMILIES | COPULAS)}.")
    quotes: Quotes = job.need("quotes")
    if not quotes.of_tranches:
        raise InputError(
            f"quotes: the {model.kind} copula is fitted to tranches. Give their quotes, or for options a structural "
            f"model: {', '.join(FAMILIES)}."
        )
    structural_only = {
        "history": job.history is not None,
        "search.correlation": search.correlation is not None,
        "search.fit_barriers": search.fit_barriers,
        'search.objective = "arian"': search.objective == "arian",
    }
    for place, given in structural_only.items():
        if given:
            raise InputError(f"{place} is for structural models, not for the {model.kind} copula. Remove it.")
    _refuse_keys(quotes, ("keep", "cds_width"), "structural models")
    if not isinstance(job.method, ExactMethod):
        raise InputError(f"method: {job.method.kind} cannot serve a fit. Set method.kind to analytic or large_pool.")
    return TrancheTarget(model, job.method, job.need("portfolio").pool(job.market), job.market, quotes, search)


def _refuse_keys(quotes: Quotes, keys: tuple[str, ...], purpose: str) -> None:
    for key in keys:
        if getattr(quotes, key) != Quotes.model_fields[key].default:
            raise InputError(f"quotes.{key} is for {purpose}, and would have no effect on this fit. Remove it.")


def _structural(job: Job, quotes: Quotes, search: Search) -> StructuralTarget:
    model = job.need("model")
    if quotes.of_tranches:
        raise InputError(
            f"quotes: the {model.kind} model is fitted to options and CDS spreads. For tranches use a copula: "
            f"{', '.join(COPULAS)}."
        )
    _refuse_keys(quotes, ("maturity", "frequency", "accrued", "amortize", "index_bp"), "tranche quotes")
    if job.method.kind != "analytic":
        raise InputError(f"method: {job.method.kind} cannot serve a fit of this model. Set method.kind to analytic.")
    if getattr(model, "explained_variance", None) is not None:
        raise InputError("model.explained_variance is for the estimate task. Give model.factors.")
    if job.portfolio is None and quotes.file is not None:
        portfolio = Portfolio(names=tuple(dict.fromkeys(quotes.file["name"].values)))
    else:
        portfolio = job.need("portfolio")
    return StructuralTarget(model, portfolio, job.market, quotes, search, job.history)
