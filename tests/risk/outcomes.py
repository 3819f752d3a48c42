"""A small book whose every outcome can be listed, and its tail by the definitions alone."""

import itertools

import numpy as np
import pandas as pd
from scipy import special, stats

from distcorr.tasks.job import Job
from distcorr.tasks.valuation import Valuation

BOOK = pd.DataFrame(
    {
        "name": list("ABCDEFGH"),
        "sector": ["Oil", "Oil", "Bank", "Bank", "Bank", "Tech", "Tech", "Oil"],
        "notional": [2, 2, 5, 1, 3, 4, 1, 2],
        "recovery": [0.5, 0.5, 0.4, 0.2, 0.4, 0.25, 0.6, 0.3],
        "pd": [0.04, 0.04, 0.01, 0.08, 0.02, 0.015, 0.06, 0.03],
    }
)
AMOUNTS = (BOOK.notional * (1 - BOOK.recovery) / BOOK.notional.sum()).to_numpy()
LOADING = np.array([0.6, 0.6, 0.7, 0.3, 0.5, 0.65, 0.2, 0.45])
TWO_FACTORS = np.column_stack([LOADING, [0.5, 0.5, -0.4, -0.5, -0.3, 0, 0.1, 0.6]])
OUTCOMES = np.array(list(itertools.product([0, 1], repeat=len(BOOK))))


def chances(loadings, dof=None):
    """(outcome) under the Gaussian or Student copula, by a product rule over the factors."""
    loadings = np.reshape(loadings, (len(BOOK), -1))
    axis = np.linspace(-7, 7, 43)
    factors = np.array(list(itertools.product(axis, repeat=loadings.shape[1])))
    weights, rest = stats.norm.pdf(factors).prod(axis=1), np.sqrt(1 - np.sum(loadings**2, axis=1))
    bounds = [(1.0, special.ndtri(BOOK.pd.to_numpy()))]
    if dof is not None:
        scores = np.linspace(-6.5, 6.5, 27)
        scales = np.sqrt(stats.chi2.ppf(special.ndtr(scores), dof) / dof)
        bounds = zip(stats.norm.pdf(scores), np.outer(scales, stats.t.ppf(BOOK.pd, dof)), strict=True)
    total = 0
    for weight, bound in bounds:
        score = (bound - factors @ loadings.T) / rest
        logs = special.log_ndtr(score) @ OUTCOMES.T + special.log_ndtr(-score) @ (1 - OUTCOMES.T)
        total += weight * weights @ np.exp(logs)
    return total / total.sum()


def tail(parts, chances, levels, thresholds):
    """The results of `risk` from each name's loss on (outcome, name)."""
    losses = parts.sum(axis=1).round(12)
    values, which = np.unique(losses, return_inverse=True)
    below = np.cumsum(np.bincount(which, chances))
    found = {"value_at_risk": [], "expected_shortfall": [], "shortfall_contribution": []}
    for level in levels:
        at = np.argmax(below >= level - 1e-12)
        share = (which > at) + (which == at) * (below[at] - level) / chances[which == at].sum()
        found["value_at_risk"].append(values[at])
        found["expected_shortfall"].append(values[at] + chances @ np.maximum(losses - values[at], 0) / (1 - level))
        found["shortfall_contribution"].append((chances * share) @ parts / (1 - level))
    found["tail_probability"] = [chances[losses > threshold].sum() for threshold in thresholds]
    return {name: np.array(each) for name, each in found.items()}


def results(portfolio, model, method, **sections):
    """One scenario's arrays without a graph, for tests that need many."""
    return Valuation(Job(portfolio=portfolio, model=model, method=method, **sections)).results()
