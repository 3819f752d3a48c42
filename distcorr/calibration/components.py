"""Principal components of returns, and the CIR process of each one's variance (Escobar et al., section 4).

With Z a component's scaled return, h the period and x = kappa h, the variance f has var(f) = sigma^2 theta / (2 kappa),

    cov(Z_t^2, Z_{t+l}^2) = var(f) e^(-x (l - 1)) (1 - e^-x)^2 / x^2,
    E Z^4 / 3 - theta^2   = var(f) 2 (x - 1 + e^-x) / x^2.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from distcorr.arrays import Floats
from distcorr.errors import warn

#: With names missing, a date counts where the others explain this share of what the best date's names explain.
_SEEN = 0.8


@dataclass(frozen=True)
class Variance:
    """One component's CIR process. `kappa` and `sigma` are NaN where the estimator has no solution."""

    kappa: float
    theta: float
    sigma: float
    initial: float


def principal_components(covariance: Floats) -> tuple[Floats, Floats]:
    """Falling eigenvalues, and (name, factor) unit eigenvectors whose entries add up to no less than 0."""
    variances, vectors = np.linalg.eigh(covariance)
    return variances[::-1].clip(0), (vectors * np.where(vectors.sum(axis=0) < 0, -1, 1))[:, ::-1]


def component_returns(returns: Floats, covariance: Floats, loadings: Floats) -> Floats:
    """(date) one component. Where names are missing it is the others' part, scaled to the whole's variance.

    Without that scaling, a name's listing would look like a lasting rise in the variance.
    """
    seen = ~np.isnan(returns)
    if seen.all():
        return returns @ loadings
    weights, theta = seen * loadings, loadings @ covariance @ loadings
    variance = ((weights @ covariance) * weights).sum(axis=1).clip(1e-300)
    explained = theta * (weights**2).sum(axis=1) ** 2 / variance
    enough = explained >= _SEEN * explained.max()
    return np.where(enough, np.nan_to_num(returns) @ loadings * np.sqrt(theta / variance), np.nan)


def by_lags(component: Floats, theta: float, period: float, lags: int, label: str) -> Variance:
    """Least squares on the autocovariance of Z^2 at lags 1 to `lags`. `component` is Z on (date), `period` is h."""
    from scipy import optimize

    covariances = _autocovariances(component**2, lags)
    known = np.isfinite(covariances)
    steps, covariances = np.flatnonzero(known), covariances[known]

    def projection(log_x: float) -> float:
        decay = np.exp(-math.exp(log_x) * steps)
        return float(decay @ covariances / max(math.sqrt(decay @ decay), 1e-150))

    grid = np.linspace(math.log(0.02 / lags), math.log(3.0), 60)
    at = int(np.argmax([projection(each) for each in grid]))
    bracket = grid[max(at - 1, 0)], grid[min(at + 1, len(grid) - 1)]
    log_x = optimize.minimize_scalar(lambda each: -projection(each), bounds=bracket, options={"xatol": 1e-9}).x
    x, strength = math.exp(log_x), projection(log_x)
    # Were the variance constant, `strength` would be noise with this standard deviation.
    noise = np.nanvar(component**2) / math.sqrt(np.isfinite(component).sum())
    if strength < 3 * noise:
        warn(f"The variance of {label} shows no clustering beyond noise, so it is taken as constant: sigma is 0.")
        return Variance(1.0, theta, 0.0, theta)
    if at in (0, len(grid) - 1):
        pace, remedy = ("slowly", "Raise history.lags") if at == 0 else ("fast", "Use more frequent prices")
        warn(f"The variance of {label} reverts too {pace} to measure, so its kappa is only a bound. {remedy}.")
    first_lag = strength / np.linalg.norm(np.exp(-x * steps))
    return _process(component, theta, period, x, float(first_lag))


def by_moments(component: Floats, theta: float, period: float, label: str) -> Variance:
    """The paper's estimator, from the fourth moment and lag 1."""
    from scipy import optimize

    squares = component**2
    level = np.nanmean(squares)
    first_lag = np.nanmean(squares[1:] * squares[:-1]) - level**2
    same_day = np.nanmean(squares**2) / 3 - level**2

    def ratio(log_x: float) -> float:
        x = math.exp(log_x)
        return math.expm1(-x) ** 2 / (2 * (x + math.expm1(-x)))

    if not (same_day > 0 and ratio(12) < first_lag / same_day < ratio(-12)):
        warn(
            f"The paper's moments have no solution for {label}: its covariance at lag 1 ({first_lag:.3g}) must lie "
            f"between 0 and that at lag 0 ({same_day:.3g}). Its kappa and sigma are NaN. "
            'Use history.estimator = "lags".'
        )
        return Variance(math.nan, theta, math.nan, theta)
    x = math.exp(optimize.brentq(lambda each: ratio(each) - first_lag / same_day, -12, 12))
    if x > 3:
        warn(f"The paper's moments give {label} a kappa of {x / period:.0f}, which prices so far apart cannot show.")
    return _process(component, theta, period, x, float(first_lag))


def _autocovariances(series: Floats, lags: int) -> Floats:
    """(lag) from 1, over the pairs of dates that are both there; NaN where there is none."""
    centred, seen = np.nan_to_num(series - np.nanmean(series)), np.isfinite(series).astype(float)
    sums, counts = (np.array([each[lag:] @ each[:-lag] for lag in range(1, lags + 1)]) for each in (centred, seen))
    return np.asarray(sums / np.where(counts > 0, counts, np.nan))


def _process(component: Floats, theta: float, period: float, x: float, first_lag: float) -> Variance:
    """The process, with today's variance as its best linear prediction from past squares: a Kalman filter.

    `first_lag` is the covariance of Z^2 at lag 1. `level` is the prediction, and `doubt` its error's variance.
    """
    var_f = first_lag * (x / math.expm1(-x)) ** 2
    noise, decay = 2 * (theta**2 + var_f), math.exp(-x)
    level, doubt = theta, var_f
    for square in (component[-math.ceil(40 / x) :] ** 2).tolist():
        if not math.isnan(square):
            gain = doubt / (doubt + noise)
            level, doubt = level + gain * (square - level), doubt * (1 - gain)
        level, doubt = theta + decay * (level - theta), var_f + decay**2 * (doubt - var_f)
    return Variance(x / period, theta, math.sqrt(2 * x / period * var_f / theta), level)
