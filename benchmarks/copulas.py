"""Copula pricing on one core, beside NumPy and FinancePy: 125 unequal names, 20 dates, 6 tranches."""

from __future__ import annotations

import numpy as np
from scipy import special

import distcorr as dc
from benchmarks.harness import Row, race, show
from distcorr.tasks.job import Job
from distcorr.tasks.valuation import Valuation

NAMES, CORRELATION = 125, 0.3
POINTS = np.array([0, 0.03, 0.07, 0.1, 0.15, 0.3, 1])
TIMES = np.arange(1, 21) / 4
MARKET = dc.Market(rate=0.04)
TRANCHES = dc.Tranches(points=POINTS, maturity=5)
_RANDOM = np.random.default_rng(1)
HAZARD = _RANDOM.lognormal(np.log(0.008), 0.7, NAMES)  # A mean spread of about 60 bp.
RECOVERY = _RANDOM.choice([0.25, 0.4, 0.4, 0.4, 0.5], NAMES)
POOL = dc.Portfolio(names=NAMES, hazard=HAZARD, recovery=RECOVERY)


def full_matrix() -> np.ndarray:
    """The sample correlations of 500 returns that a market and ten sectors drive. They average about 0.3."""
    random = np.random.default_rng(2)
    market = random.uniform(0.35, 0.7, NAMES) * random.standard_normal((500, 1))
    sectors = 0.35 * random.standard_normal((500, 10))[:, np.arange(NAMES) % 10]
    return np.corrcoef((market + sectors + 0.75 * random.standard_normal((500, NAMES))).T)


def ours(model: object, method: object, pool: dc.Portfolio = POOL, product: dc.Tranches = TRANCHES) -> dict:
    """One scenario from its sections to its results, as a task computes it."""
    return Valuation(Job(portfolio=pool, model=model, market=MARKET, method=method, tranches=product)).results()


def with_numpy(paths: int, root: np.ndarray | None, keep: bool = False) -> np.ndarray:
    """Tranche losses on (date, tranche): summed over the paths, or with `keep` on each path.

    Draws are float32, blocks stay in the cache, and only the defaulted entries get a time.
    """
    random, block, kept = np.random.default_rng(3), 2000, []
    threshold = special.ndtri(-np.expm1(-HAZARD * TIMES[-1])).astype(np.float32)
    for _ in range(paths // block):
        latent = random.standard_normal((block, NAMES), dtype=np.float32)
        if root is None:
            latent *= np.float32(np.sqrt(1 - CORRELATION))
            latent += np.float32(np.sqrt(CORRELATION)) * random.standard_normal((block, 1), dtype=np.float32)
        else:
            latent = latent @ root.T
        hits = np.flatnonzero(latent < threshold)
        path, name = np.divmod(hits, NAMES)
        time = -np.log1p(-special.ndtr(latent.ravel()[hits])) / HAZARD[name]
        date = np.minimum((4 * time).astype(int), TIMES.size - 1)
        loss = np.bincount(date * block + path, (1 - RECOVERY[name]) / NAMES, TIMES.size * block)
        loss = np.cumsum(loss.reshape(TIMES.size, block), axis=0)
        capped = [np.minimum(loss, point) if keep else np.minimum(loss, point).sum(axis=1) for point in POINTS[1:]]
        kept.append(np.diff(np.stack(capped, axis=1), axis=1, prepend=0))
    return np.concatenate(kept, axis=-1) if keep else np.sum(kept, axis=0)


def numpy_spreads(root: np.ndarray | None, paths: int = 400_000) -> tuple[np.ndarray, np.ndarray]:
    """Spreads in bp, and their variance per path."""
    legs, loss = TRANCHES.legs(MARKET), with_numpy(paths, root, keep=True) / np.diff(POINTS)[:, None]
    protection, annuity = legs.protection(loss), legs.annuity(loss)
    spread = protection.mean(axis=1) / annuity.mean(axis=1)
    return 1e4 * spread, 1e8 * np.var(protection - spread[:, None] * annuity, axis=1) / annuity.mean(axis=1) ** 2


def against_numpy(work: str, model: dc.Gaussian, root: np.ndarray | None, goals: tuple[float, float]) -> list[Row]:
    paths, theirs = 1_000_000, 100_000
    runs = [ours(model, dc.MonteCarlo(paths=paths, seed=seed)) for seed in range(12)]
    variance = paths * np.mean([run["spread_bp_stderr"] ** 2 for run in runs], axis=0)
    spread, plain = numpy_spreads(root)
    assert (abs(np.mean([run["spread_bp"] for run in runs], axis=0) - spread) < 4.5 * np.sqrt(plain / 400_000)).all()
    seconds = race({"ours": lambda: ours(model, dc.MonteCarlo(paths=paths)), "numpy": lambda: with_numpy(theirs, root)})
    cost, their_cost = 1e9 * seconds["ours"] / paths, 1e9 * seconds["numpy"] / theirs
    gains = plain / variance
    return [
        Row(f"{work}, per path", "NumPy", their_cost / cost, goals[0], note=f"{cost:.0f} against {their_cost:.0f} ns"),
        Row(
            f"{work}, time to an equal error",
            "NumPy",
            their_cost / cost * gains.min(),
            goals[1],
            note="variance per path falls " + ", ".join(f"{gain:.1f}" for gain in gains) + " times by tranche",
        ),
    ]


def other_copulas() -> list[Row]:
    models = {
        "Gaussian": dc.Gaussian(correlation=CORRELATION),
        "Student": dc.Student(correlation=CORRELATION, dof=4),
        "Jacobi": dc.Jacobi(kappa=1.6, theta=CORRELATION),
        "Double t": dc.DoubleT(correlation=CORRELATION, dof_market=5, dof_name=5),
    }
    method = dc.MonteCarlo(paths=2_000_000)
    for model in models.values():
        sampled, exact = ours(model, method), ours(model, dc.Analytic())
        assert (abs(sampled["spread_bp"] - exact["spread_bp"]) < 4.5 * sampled["spread_bp_stderr"]).all()
    seconds = race({name: lambda model=model: ours(model, method) for name, model in models.items()})
    return [
        Row(f"{name} copula, cost per path", "our Gaussian", seconds[name] / seconds["Gaussian"], goal, at_most=True)
        for name, goal in [("Student", 1.5), ("Jacobi", 1.5), ("Double t", None)]
    ]


def run() -> list[Row]:
    matrix = full_matrix()
    return [
        *against_numpy("One-factor copula", dc.Gaussian(correlation=CORRELATION), None, (15, 75)),
        *against_numpy(
            "Full-matrix copula", dc.Gaussian(correlation=matrix), np.linalg.cholesky(matrix).astype("f"), (6, 20)
        ),
        *other_copulas(),
    ]


if __name__ == "__main__":
    show(run())
