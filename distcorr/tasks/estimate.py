"""The `estimate` task: a structural model from a history of prices."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import xarray as xr

from distcorr.arrays import Arrays, Floats, Variable
from distcorr.calibration.components import by_lags, by_moments, component_returns, principal_components
from distcorr.calibration.families import normalised
from distcorr.calibration.fitted import fitted_model
from distcorr.calibration.history import History
from distcorr.calibration.returns import Returns, returns_of
from distcorr.errors import InputError
from distcorr.models.base import Model
from distcorr.models.pca import PCA
from distcorr.runtime.limits import check_limit
from distcorr.runtime.plan import Procedure, Runner, Stage
from distcorr.tasks.job import Job
from distcorr.tasks.run import Address, perform

_FACTORS = 3
_VARIABLES = {
    "explained_variance": Variable(("factor",), "1", "share of the total variance"),
    "kappa": Variable(("factor",), "1/year", "speed at which the variance reverts"),
    "theta": Variable(("factor",), "1/year", "long-run variance"),
    "sigma": Variable(("factor",), "1/year", "volatility of the variance"),
    "initial": Variable(("factor",), "1/year", "variance on the last date"),
    "factor_observations": Variable(("factor",), "1", "dates with enough names to see the factor", "int64"),
    "loadings": Variable(("name", "factor"), "1", "principal components"),
    "own_volatility": Variable(("name",), "1/sqrt(year)", "volatility that the factors leave over"),
    "volatility": Variable(("name",), "1/sqrt(year)", "volatility of log returns"),
    "correlation": Variable(("name", "other"), "1", "correlation of log returns"),
}
_ESTIMATED = {
    "pca": ("kappa", "theta", "sigma", "initial", "loadings", "own_volatility"),
    "constant": ("volatility", "correlation"),
}


def estimate(history: Any, model: Any = None, *, out: Address | None = None, overwrite: bool = False) -> xr.Dataset:
    """Estimate a model from prices. The result serves as a model.

    `history` is a `History`, a file or a table. `model` is `PCA(factors=3)` by default. `PCA(explained_variance=0.6)`
    keeps as many factors as that share takes, and `Constant()` asks for volatilities and correlations.
    """
    return perform(Job(task="estimate", history=history, model=model), out, overwrite)


def prepare(job: Job) -> Procedure:
    history: History = job.need("history")
    model = job.model or PCA()
    if model.kind not in _ESTIMATED:
        raise InputError(f"model.kind: {model.kind} cannot be estimated from prices. Use pca or constant.")
    for key in (*_ESTIMATED[model.kind], "names"):
        if getattr(model, key) is not None:
            raise InputError(f"model.{key} is given, but the estimate task finds it from the history. Remove it.")
    returns = returns_of(history)
    check_limit("matrix", len(returns.names), "history")
    covariance = returns.covariance()
    if not isinstance(model, PCA):
        values = {"volatility": np.sqrt(np.diag(covariance)), "correlation": normalised(covariance)}
        return lambda _: _result(model, returns, values, ["volatility", "observations"])
    variances, vectors = principal_components(covariance)
    count = _count(model, variances)
    lags = history.lags or max(4, round(returns.periods_per_year * 125 / 252))
    if history.lags is not None and 2 * lags > len(returns.values):
        raise InputError(f"history.lags is {lags}, but there are {len(returns.values)} returns. Use at most half.")
    lags = min(lags, len(returns.values) // 2)
    model = model.replace(factors=None, explained_variance=None)
    return _Components(model, returns, covariance, variances[:count], vectors[:, :count], history.estimator, lags)


def _count(model: PCA, variances: Floats) -> int:
    rank = int((variances > 1e-10 * variances[0]).sum())
    if model.explained_variance is None:
        if (model.factors or 0) > rank:
            raise InputError(f"model.factors is {model.factors}, but the history has only {rank}. Ask for no more.")
        return model.factors or min(_FACTORS, rank)
    if model.factors is not None:
        raise InputError("model.factors and model.explained_variance both set the number of factors. Keep one.")
    return min(rank, 1 + int(np.searchsorted(variances.cumsum() / variances.sum(), model.explained_variance)))


@dataclass(frozen=True)
class _Components:
    model: PCA
    returns: Returns
    covariance: Floats
    theta: Floats
    loadings: Floats
    estimator: str
    lags: int

    def _factor(self, factor: int, _inputs: Sequence[Any]) -> Arrays:
        component = component_returns(self.returns.values, self.covariance, self.loadings[:, factor])
        known, label = (component, float(self.theta[factor]), 1 / self.returns.periods_per_year), f"factor {factor + 1}"
        process = by_lags(*known, self.lags, label) if self.estimator == "lags" else by_moments(*known, label)
        found = asdict(process) | {"factor_observations": np.isfinite(component).sum()}
        return {key: np.array(value) for key, value in found.items()}

    def __call__(self, runner: Runner) -> xr.Dataset:
        factors = runner.map(Stage("factors", len(self.theta), self._factor))
        values = {key: np.array([factor[key] for factor in factors]) for key in factors[0]}
        total = np.diag(self.covariance)
        left = total - self.loadings**2 @ self.theta
        values |= {
            "explained_variance": self.theta / total.sum(),
            "loadings": self.loadings,
            "own_volatility": np.sqrt(np.where(left > 1e-12 * total, left, 0.0)),
        }
        result = _result(self.model, self.returns, values, ["explained_variance", "kappa", "theta", "sigma", "initial"])
        return result.assign_coords(factor=np.arange(1, len(factors) + 1))


def _result(model: Model, returns: Returns, values: Arrays, main: list[str]) -> xr.Dataset:
    # A parameter without a solution stays unset, so that no job is priced on it.
    solved = {key: values[key] for key in _ESTIMATED[model.kind] if np.isfinite(values[key]).all()}
    attrs = fitted_model(model.replace(names=tuple(returns.names), **solved))
    coords = dict.fromkeys(("name", "other") if "correlation" in values else ("name",), returns.names)
    result = xr.Dataset({key: _VARIABLES[key].labelled(each) for key, each in values.items()}, coords)
    return result.assign(returns.coverage).assign_attrs(attrs, main=main, periods_per_year=returns.periods_per_year)
