"""One factor's tree: a trinomial tree for its component, beside a Hull-White tree for the root of its eigenvalue."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from distcorr.arrays import Array, Floats
from distcorr.runtime.limits import check_limit

NEGLIGIBLE = 1e-12  # A node less likely than this is dropped.
WORKING_COPIES = 25  # A node that is held in memory counts this many times against the limit.


@dataclass(frozen=True)
class Leaves:
    """A factor's states at maturity, each array on (leaf), the likeliest first."""

    probability: Floats
    component: Floats
    integral: Floats  # The mean integrated eigenvalue, given the leaf.
    spacing: float  # Between the component's nodes.

    @classmethod
    def of(cls, probability: Floats, component: Floats, weighted: Floats, spacing: float) -> Leaves:
        """From leaves in any order, where `weighted` is the probability times the integral."""
        order = np.argsort(-probability, kind="stable")
        return cls(probability[order] / probability.sum(), component[order], (weighted / probability)[order], spacing)

    def merged(self, slope: float) -> Leaves:
        """Leaves are joined where slope * integral, a drift in the component's units, is within a quarter spacing."""
        if self.spacing == 0:
            return self
        cells = np.rint(4 * slope * (self.integral - self.integral[0]) / self.spacing)
        _, first, leaf = np.unique([self.component, cells], axis=1, return_index=True, return_inverse=True)
        probability, weighted = np.bincount(leaf, self.probability), np.bincount(leaf, self.probability * self.integral)
        return Leaves.of(probability.astype(float), self.component[first], weighted.astype(float), self.spacing)


@dataclass(frozen=True)
class Eigenvalue:
    """df = kappa (theta - f) dt + sigma sqrt(f) dZ"""

    kappa: float
    theta: float
    sigma: float
    initial: float

    def span(self, time: float) -> float:
        """The integral of e^(-kappa t) up to the time."""
        return -float(np.expm1(-self.kappa * time)) / self.kappa if self.kappa else time

    def mean(self, start: Floats, time: float) -> Floats:
        return start + (self.theta - start) * self.kappa * self.span(time)

    def variance(self, start: Floats, time: float) -> Floats:
        reverted = self.kappa * self.span(time)
        return self.sigma**2 * self.span(time) * (start * (1 - reverted) + self.theta * reverted / 2)

    def integral(self, start: Floats, time: float) -> Floats:
        """The mean of the integral of f."""
        return start * self.span(time) + self.theta * max(time - self.span(time), 0.0)


def grow(eigenvalue: Eigenvalue, maturity: float, steps: int, by_path: bool) -> Leaves:
    """The tree's leaves. With `by_path`, the eigenvalue's tree does not recombine, and each path keeps its integral."""
    step, level = maturity / steps, np.array([eigenvalue.initial])
    centre = level
    # The square of the spacing is three times an average step's variance, which also matches the fourth moment.
    spacing = float(np.sqrt(3 * eigenvalue.integral(level, maturity)[0] / steps))
    if spacing == 0:
        return Leaves(np.ones(1), np.zeros(1), np.zeros(1), spacing)
    # On (eigenvalue node, moment, component node): the probability, and it times the integrated eigenvalue.
    mass = np.array([[[1.0], [0.0]]])
    for index in range(steps):
        variance = eigenvalue.integral(level, step)
        mass[:, 1] += variance[:, None] * mass[:, 0]
        mass = _move_component(mass, variance / spacing**2)
        if index < steps - 1:
            centre = eigenvalue.mean(centre, step)
            level, mass = _move_eigenvalue(mass, *_branches(eigenvalue, level, float(centre[0]), step), by_path)
        likely = mass[:, 0].sum(axis=1) > NEGLIGIBLE
        margin = np.argmax(mass[:, 0].sum(axis=0) > NEGLIGIBLE)
        level, mass = level[likely], mass[likely, :, margin : mass.shape[2] - margin]
    row, column = np.nonzero(mass[:, 0] > NEGLIGIBLE)
    return Leaves.of(mass[row, 0, column], (column - mass.shape[2] // 2) * spacing, mass[row, 1, column], spacing)


def _move_component(mass: Floats, variance: Floats) -> Floats:
    """One step up, down or across. Where the variance, in squared spacings, is above 1, the step skips nodes."""
    jumps = np.ceil(np.sqrt(np.maximum(variance, 1.0))).astype(int)
    reach, width = int(jumps.max()), mass.shape[2]
    check_limit("tree", WORKING_COPIES * len(mass) * (width + 2 * reach), "method.steps")
    moved = np.zeros((len(mass), 2, width + 2 * reach))
    aside = mass * (variance / (2 * jumps**2))[:, None, None]
    moved[:, :, reach : reach + width] = mass - 2 * aside
    for jump in np.unique(jumps):
        rows = jumps == jump
        for start in (reach - jump, reach + jump):
            moved[rows, :, start : start + width] += aside[rows]
    return moved


def _branches(eigenvalue: Eigenvalue, level: Floats, centre: float, step: float) -> tuple[Floats, Floats]:
    """(branch, node) where each eigenvalue node leads, and with what probability.

    Nodes are evenly spaced in the root of the eigenvalue, around its mean path, with one more at 0. The branches
    match the exact mean and variance of the step. So they stay valid where the root's own drift is singular, as it
    is whenever 4 kappa theta < sigma^2.
    """
    mean, variance = eigenvalue.mean(level, step), eigenvalue.variance(level, step)
    origin, spacing = np.sqrt(centre), eigenvalue.sigma / 2 * np.sqrt(3 * eigenvalue.span(step))
    if spacing <= 1e-7 * origin:
        return mean[None], np.ones((1, len(mean)))
    lowest = np.ceil(0.5 - origin / spacing) - 1  # The node at 0.

    def value(node: Array) -> Floats:
        return np.where(node <= lowest, 0.0, (origin + node * spacing) ** 2)

    def position(of: Floats) -> Floats:
        return np.asarray((np.sqrt(of) - origin) / spacing)

    middle = np.maximum(np.rint(position(mean)), lowest + 1)
    low, mid = value(middle - 1), value(middle)
    # Near 0 the step is so skewed that the upper branch may have to skip nodes.
    needed = mean + np.divide(variance, mean - low, out=np.zeros_like(mean), where=mean > low)
    high = value(np.maximum(middle + 1, np.ceil(position(needed))))
    # Two neighbouring nodes cannot give less variance than this.
    variance = np.maximum(variance, np.maximum((mean - low) * (mid - mean), (mean - mid) * (high - mean)))
    down = (variance + (mean - mid) * (mean - high)) / ((mid - low) * (high - low))
    up = (variance + (mean - mid) * (mean - low)) / ((high - mid) * (high - low))
    return np.stack([low, mid, high]), np.maximum(np.stack([down, 1 - down - up, up]), 0.0)


def _move_eigenvalue(mass: Floats, targets: Floats, chances: Floats, by_path: bool) -> tuple[Floats, Floats]:
    """The next step's eigenvalues and masses. Branches that meet are merged, unless paths are kept apart."""
    if by_path:
        check_limit("tree", WORKING_COPIES * targets.size * mass.shape[2], 'method.steps, with drift = "path"')
        return targets.ravel(), (chances[:, :, None, None] * mass).reshape(-1, *mass.shape[1:])
    from scipy.sparse import csr_array

    level, row = np.unique(targets.ravel(), return_inverse=True)
    transition = csr_array((chances.ravel(), (row, np.tile(np.arange(len(mass)), len(targets)))))
    return level, (transition @ mass.reshape(len(mass), -1)).reshape(-1, *mass.shape[1:])
