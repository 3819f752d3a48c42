"""The fit of two stochastic eigenvalues to the 183 GM and Ford calls: reliability, speed, and evaluations."""

from __future__ import annotations

import math
import sys
import time

import numpy as np
from scipy import integrate, optimize

import distcorr as dc
from benchmarks.harness import Row, race, show
from distcorr.errors import collect_warnings
from distcorr.examples import folder_of
from distcorr.runtime.cluster import connect
from distcorr.tasks.calibrate import target_of
from distcorr.tasks.job_file import load_job

JOB = folder_of("fit-options") / "job.toml"
GOOD = 1.295


def quad_call(spot, barrier, strike, maturity, rate, factors):
    """A call by adaptive quadrature of its Fourier integral. Each factor is (kappa, theta, sigma, initial, loading)."""
    grown = barrier * math.exp(rate * maturity)
    b = math.log(grown / (grown + strike))
    y = math.log((spot + barrier) / barrier) + b

    def integrand(k):
        exponent = 0.0
        for kappa, theta, sigma, initial, loading in factors:
            u = (k * k + 0.25) / 2 * loading**2
            root = math.sqrt(kappa**2 + 2 * sigma**2 * u)
            decay = math.exp(-root * maturity)
            below = (root + kappa) * (1 - decay) + 2 * root * decay
            exponent += 2 * kappa * theta / sigma**2 * (math.log(2 * root / below) + (kappa - root) * maturity / 2)
            exponent -= 2 * u * (1 - decay) / below * initial
        return math.exp(exponent) * (math.cos(y * k) - math.cos((y - 2 * b) * k)) / (k * k + 0.25)

    integral = integrate.quad(integrand, 0, np.inf, limit=2000)[0]
    scale = (grown + strike) * math.exp(-rate * maturity)
    return scale * (math.exp(y) - math.exp(b) - math.exp(y / 2) / math.pi * integral)


def evaluation_speed():
    """At the thesis's own parameters, and at the best fit, whose integrands die out sooner."""
    target = target_of(load_job(JOB, []))
    table, problem = target.book.table, target.problem
    firms = {"GM": (25.86, 32.5, 0), "F": (8.26, 10.0, 1)}
    assert target.setting.pool.spot.tolist() == [25.86, 8.26]
    cases = {
        "the thesis's parameters": [3.1049, 8.5065, 0.0141, 0.1607, 6.6152, 5.6188, 0.0291, 0.076, 0.9091],
        "the best fit": [2.0636, 7.5344, 0.0188, 0.0245, 0.001, 1.4017, 0.0677, 0.068, 0.2589],
    }
    for label, values in cases.items():
        generation = problem.generation(np.zeros((20, 9)))
        generation[:, :9] = values
        cos, sin = math.cos(values[8]), math.sin(values[8])
        rows = [np.column_stack([np.reshape(values[:8], (4, 2)).T, row]).tolist() for row in ([cos, sin], [sin, cos])]

        def by_quad(rows=rows):
            prices = [
                quad_call(*firms[each.name][:2], each.strike, each.maturity, 0.045, rows[firms[each.name][2]])
                for each in table.itertuples()
            ]
            return np.linalg.norm(target.book.residuals(np.array(prices)))

        alone = generation[:1]
        np.testing.assert_allclose(problem.fitness(generation), by_quad(), rtol=1e-4)
        best = race(
            {
                "quad": by_quad,
                "generation": lambda each=generation: [problem.fitness(each) for _ in range(20)],
                "alone": lambda each=alone: [problem.fitness(each) for _ in range(100)],
            }
        )
        ours, single = best["generation"] / 400, best["alone"] / 100
        note = (
            f"{1e3 * ours:.3f} ms in an island's generation of 20, against {1e3 * best['quad']:.0f} ms; "
            f"{1e3 * single:.2f} ms alone, which is {best['quad'] / single:,.0f} times"
        )
        yield Row(f"One objective evaluation, at {label}", "`quad` per option", best["quad"] / ours, 2000, note=note)


def fit(*changes):
    start = time.perf_counter()
    with collect_warnings():
        result = dc.run(JOB, set=changes)
    return result, time.perf_counter() - start


def reliability(seeds):
    with connect("local", 2):
        fit("search.generations=2")  # Compile, and start the workers.
        fits = [fit(f"search.seed={seed}") for seed in range(seeds)]
    misfits, seconds = [float(result.misfit) for result, _ in fits], [each for _, each in fits]
    good, note = sum(each <= GOOD for each in misfits), f"misfits from {min(misfits):.4f} to {max(misfits):.4f}"
    yield Row(f"Default pca fits that reach {GOOD}", f"{seeds} seeds", good, 0.95 * seeds, "seeds", note=note)
    note = f"median {np.median(seconds):.1f} s, on two running workers"
    yield Row("The slowest of those fits", "the clock", max(seconds), 20, "s", at_most=True, note=note)


def first_good(fitness):
    """How many evaluations it took to reach the goal; infinite if they never did."""
    reached = np.flatnonzero(np.ravel(fitness) <= GOOD)
    return reached[0] + 1 if len(reached) else np.inf


def differential_evolution(problem, seed, budget):
    """SciPy's defaults, on the same scaled parameters and the same vectorised objective."""
    seen = []

    def objective(points):
        seen.extend(problem.fitness(problem.generation(points.T)))
        return seen[-points.shape[1] :]

    def enough(intermediate_result):
        return intermediate_result.fun <= GOOD or len(seen) >= budget

    options = {"vectorized": True, "updating": "deferred", "polish": False, "tol": 0, "callback": enough}
    optimize.differential_evolution(objective, [(0, 1)] * problem.space.size, seed=seed, **options)
    return first_good(seen)


def evaluations(seeds):
    """One island each and no polish, so that the algorithms are compared alone; then with the polish."""
    problem, budget = target_of(load_job(JOB, [])).problem, 30_000
    alone = ["search.islands=1", "search.polish=false", "search.generations_per_task=10000"]
    counts = {
        "`scipy.optimize.differential_evolution`": [
            differential_evolution(problem, seed, budget) for seed in range(seeds)
        ]
    }
    for algorithm, population in (("cma", 20), ("anneal", 60)):
        sizes = [f"search.population={population}", f"search.generations={budget // population}"]
        runs = (fit(f"search.algorithm={algorithm}", f"search.seed={seed}", *alone, *sizes) for seed in range(seeds))
        counts[f"`{algorithm}`"] = [first_good(result.fitness) for result, _ in runs]
    for name, needed in counts.items():
        note = f"median of {seeds} seeds, without polish; {np.isfinite(needed).sum()} got there within {budget:,}"
        median = np.median(needed)
        unit = "evaluations" if np.isfinite(median) else "evaluations were too few"
        yield Row(f"Evaluations to reach {GOOD}", name, min(median, budget), None, unit, note=note)
    for algorithm in ("cma", "anneal"):
        fits = [fit(f"search.algorithm={algorithm}", f"search.seed={seed}")[0] for seed in range(seeds)]
        islands = np.concatenate([result.island_fitness for result in fits])
        note = f"{(islands <= GOOD).sum()} of {len(islands)} islands reached {GOOD}; before the polish the median "
        note += f"fit stood at {np.median([float(result.fitness.min()) for result in fits]):.4f}"
        total = np.median([int(result.evaluations) for result in fits])
        yield Row("Evaluations of a default fit, with polish", f"`{algorithm}`", total, None, "evaluations", note=note)


def run(seeds: int = 20) -> list[Row]:
    return [*evaluation_speed(), *reliability(seeds), *evaluations(max(1, seeds // 4))]


if __name__ == "__main__":
    show(run(*map(int, sys.argv[1:])))
