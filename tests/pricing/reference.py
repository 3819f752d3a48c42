"""Slow, plain versions of the formulas, which share no code with the package."""

import numpy as np
from scipy import special, stats


def spreads_bp(expected_loss, rate, frequency=4, accrued=True, written_down=None):
    """Par spreads from (payment, tranche) expected losses, period by period."""
    written_down = expected_loss if written_down is None else written_down
    protection = annuity = loss_before = gone_before = 0
    for number, (loss, gone) in enumerate(zip(expected_loss, written_down, strict=True), start=1):
        middle = np.exp(-rate * (number - 0.5) / frequency)
        protection += middle * (loss - loss_before)
        annuity += np.exp(-rate * number / frequency) * (1 - gone) / frequency
        annuity += accrued * middle * (gone - gone_before) / frequency / 2
        loss_before, gone_before = loss, gone
    return 1e4 * protection / annuity


def tranche_share(loss, points):
    """(..., tranche) the share of each tranche that a pool loss takes."""
    points = np.asarray(points, dtype=float)
    return np.clip((np.asarray(loss)[..., None] - points[:-1]) / np.diff(points), 0, 1)


def normal_grid(nodes):
    factor = np.linspace(-8, 8, nodes)
    return factor, stats.norm.pdf(factor) / stats.norm.pdf(factor).sum()


def conditional(probability, loading, factor):
    """(node, name) default probabilities under the Gaussian copula."""
    return special.ndtr((special.ndtri(probability) - np.multiply.outer(factor, loading)) / np.sqrt(1 - loading**2))


def convolved(probability, weight, units):
    """The law of the loss in whole units, from (node, name) default probabilities."""
    law = np.zeros((len(weight), sum(units) + 1))
    law[:, 0] = weight
    for column, size in zip(probability.T, units, strict=True):
        law = law * (1 - column[:, None]) + np.roll(law, size, axis=1) * column[:, None]
    return law.sum(axis=0)


def equal_pool_loss(probability, weight, names, recovery, points):
    """Expected tranche losses of equal names, from their default probability at each node."""
    counts = np.arange(names + 1)
    law = np.ravel(weight) @ stats.binom.pmf(counts, names, np.clip(np.ravel(probability), 1e-200, 1)[:, None])
    return law @ tranche_share(counts * (1 - recovery) / names, points)


def assert_within_errors(result, name, expected, deviations=4.5, floor=1e-9):
    gap = np.abs(result[name].values - np.asarray(expected))
    assert (gap <= deviations * result[f"{name}_stderr"].values + floor).all(), (result[name].values, expected)
