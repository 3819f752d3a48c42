"""The search itself, on objectives whose minima are known."""

import numpy as np
import pytest
import xarray as xr

import distcorr as dc
from distcorr.calibration.strategies import first_parent_share, survivors
from distcorr.examples import folder_of
from distcorr.runtime.cluster import connect
from distcorr.runtime.execute import execute
from distcorr.tasks.job_file import load_job
from distcorr.tasks.run import prepare
from tests.calibration.reference import TALKATIVE, said

pytestmark = TALKATIVE
BOUNDS = {"x": (-2, 2), "y": (-1, 3)}
ALGORITHMS = pytest.mark.parametrize("algorithm", ["cma", "anneal"])
GM_FORD = folder_of("fit-options") / "job.toml"


def rosenbrock(generation):
    x, y = generation.values.T
    return np.stack([10 * (y - x**2), 1 - x], axis=1)


def minimise(objective, out=None, **keys):
    return dc.calibrate(objective=objective, search=dc.Search(**{"bounds": BOUNDS, "islands": 2} | keys), out=out)


@ALGORITHMS
def test_each_algorithm_follows_a_curved_valley_and_the_polish_ends_it(algorithm):
    rough = minimise(rosenbrock, algorithm=algorithm, polish=False, generations=80, population=60)
    np.testing.assert_allclose(rough.parameter_value, 1, atol=0.02)
    assert rough.misfit == pytest.approx(float(rough.fitness.min()))
    assert rough.evaluations == 80 * 60
    polished = minimise(rosenbrock, algorithm=algorithm, generations=3)
    assert polished.fitness.min() > 1e-3
    np.testing.assert_allclose(polished.parameter_value, 1, atol=1e-6)
    assert polished.identified.all()
    assert polished.attrs["warnings"] == []


@ALGORITHMS
def test_islands_find_the_lowest_of_many_minima(algorithm):
    def rastrigin(generation):
        shifted = generation - xr.DataArray([0.3, 1.2], dims="parameter")
        return (shifted**2 - 3 * np.cos(2 * np.pi * shifted)).sum("parameter")

    result = minimise(rastrigin, algorithm=algorithm, islands=4, population=80, generations=25)
    np.testing.assert_allclose(result.parameter_value, [0.3, 1.2], atol=1e-5)
    assert result.misfit == pytest.approx(-6)
    assert np.bincount(result.island).tolist() == [20] * 4


@ALGORITHMS
def test_every_generation_is_kept_with_its_own_fitness(algorithm):
    result = minimise(rosenbrock, algorithm=algorithm, population=14, generations=6)
    assert result.population.sizes == {"generation": 6, "individual": 14, "parameter": 2}
    assert ((result.population >= result.lower_bound) & (result.population <= result.upper_bound)).all()
    for generation, fitness in zip(result.population, result.fitness, strict=True):
        np.testing.assert_allclose(fitness, np.sqrt((rosenbrock(generation) ** 2).mean(axis=1)))


@ALGORITHMS
def test_the_result_follows_from_the_seed_and_not_from_how_tasks_are_cut(algorithm):
    first, *others, reseeded = (
        minimise(rosenbrock, algorithm=algorithm, generations=7, **keys).drop_attrs()
        for keys in ({}, {"generations_per_task": 3}, {"generations_per_task": 1, "chunk": 5}, {"seed": 1})
    )
    for other in others:
        xr.testing.assert_identical(first, other)
    assert (first.fitness[0] != reseeded.fitness[0]).all()


def test_one_thread_and_two_processes_give_the_same_bits():
    results = []
    for scheduler, workers in (("threads", 1), ("local", 2)):
        with connect(scheduler, workers):
            results.append(dc.run(GM_FORD, set=["search.islands=2", "search.generations=8"]))
    xr.testing.assert_identical(*results)


@pytest.mark.parametrize(("per_task", "stop"), [(1, "generation-4"), (2, "generations-3-4")])
def test_a_search_resumes_where_it_stopped(tmp_path, per_task, stop):
    sizes = ["search.islands=2", "search.generations=6", "search.polish=false"]
    job, first_seen = load_job(GM_FORD, [*sizes, f"search.generations_per_task={per_task}"]), {}

    def interrupt(stage, done, total):
        if stage == stop and done == total:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        execute(*prepare(job), tmp_path / "fit.zarr", progress=interrupt)
    resumed = execute(
        *prepare(job), tmp_path / "fit.zarr", progress=lambda stage, done, total: first_seen.setdefault(stage, done)
    )
    kept = list(first_seen.values())
    assert kept[0] > 0
    assert kept[-1] == 0
    whole = execute(*prepare(job))
    for key in ("population", "fitness", "parameter_value", "model_quote"):
        np.testing.assert_array_equal(resumed[key], whole[key])


def test_a_store_is_not_taken_for_another_objectives(tmp_path):
    def distance_to(centre):
        return lambda generation: generation - centre

    minimise(distance_to(0.5), tmp_path / "fit.zarr", generations=2)
    again = minimise(distance_to(0.5), tmp_path / "fit.zarr", generations=2)
    np.testing.assert_allclose(again.parameter_value, 0.5)
    with pytest.raises(dc.InputError, match="overwrite"):
        minimise(distance_to(0.6), tmp_path / "fit.zarr", generations=2)


@ALGORITHMS
@pytest.mark.parametrize("failure", ["raises", np.nan, -np.inf])
def test_an_individual_that_fails_is_ranked_last_and_the_search_goes_on(algorithm, failure):
    def objective(generation):
        x, y = generation.values.T
        if failure == "raises" and (x < 0).any():
            raise FloatingPointError("overflow")
        return np.where(x < 0, 0 if failure == "raises" else failure, (x - 0.2) ** 2 + (y - 1) ** 2)

    result = minimise(objective, algorithm=algorithm, generations=12)
    failed = result.population.sel(parameter="x").values < 0
    assert failed.any()
    np.testing.assert_array_equal(result.fitness.values == np.inf, failed)
    np.testing.assert_allclose(result.parameter_value, [0.2, 1], atol=1e-5)


def test_an_objective_that_always_fails_says_why():
    with pytest.raises(dc.RunError, match=r"all 32 individuals, the first with ZeroDivisionError: division by zero"):
        minimise(lambda generation: 1 / 0, population=16, generations=2)


def test_a_bound_that_holds_the_fit_back_is_reported():
    result = minimise(rosenbrock, bounds={"x": (-2, 0.5), "y": (-1, 3)}, generations=5)
    np.testing.assert_allclose(result.parameter_value, [0.5, 0.25], atol=1e-6)
    assert result.on_bound.values.tolist() == [True, False]
    assert said(result, "sits on a bound: x = 0.5")


def test_a_fixed_parameter_reaches_the_objective_but_is_not_searched():
    result = minimise(rosenbrock, bounds={"x": 0.7, "y": (-1, 3)}, generations=5)
    assert result.parameter_value.to_series().to_dict() == {"y": pytest.approx(0.49)}


def test_parameters_that_only_count_through_their_sum_are_not_identified():
    def objective(generation):
        x, y, z = generation.values.T
        return np.stack([x + y - 1, np.exp(x + y) - np.e, z - 0.3], axis=1)

    result = minimise(objective, bounds=dict.fromkeys("xyz", (0, 1)), islands=1, generations=5)
    assert result.identified.values.tolist() == [False, False, True]
    assert said(result, "differ widely in x, y,")


def test_a_curved_valley_is_followed_to_its_ends():
    def objective(generation):
        return generation.values.prod(axis=1, keepdims=True) - 1

    result = minimise(objective, bounds={"x": (0.5, 2), "y": (0.5, 2)}, islands=1, generations=2)
    assert not result.identified.any()
    assert (result.near_best_high - result.near_best_low > 0.75).all()


def test_the_near_best_range_lies_within_the_true_one_and_fills_most_of_it():
    result = minimise(lambda generation: 1 + (generation**2).sum("parameter"), near_best=0.04)
    for reached in (-result.near_best_low, result.near_best_high):
        assert ((reached > 0.15) & (reached <= 0.2 + 1e-9)).all()


def test_selection_keeps_an_individual_with_the_annealed_probability():
    random, fitness = np.random.default_rng(0), np.array([10.0, 11.0, 12.0, 13.0, np.inf])
    stands = np.array([survivors(fitness, 4, random) for _ in range(4000)])
    weight = np.exp(-2 * (fitness - 10) / 2)  # The square root of 4, and the median excess.
    expected = weight + (1 - weight) * weight / weight.sum()
    np.testing.assert_allclose((stands == np.arange(5)).mean(axis=0), expected, atol=0.03)
    assert 4 not in stands


def test_crossover_weighs_each_parent_by_the_others_error():
    np.testing.assert_allclose(first_parent_share(np.array([1.0, 3.0]), np.array([1, 0])), [0.75, 0.25])


@pytest.mark.parametrize(
    ("objective", "keys", "words"),
    [
        (rosenbrock, {"bounds": {}}, "search.bounds is missing"),
        (rosenbrock, {"bounds": {"x": (2, 1)}}, "lowest value first"),
        (rosenbrock, {"bounds": {"x": 1, "y": 1}}, "nothing to fit"),
        (rosenbrock, {"population": 6}, "too few for 2 islands"),
        (rosenbrock, {"generations": 10**11}, "limit"),
        (lambda generation: 1.0, {}, "one value for each individual"),
    ],
)
def test_a_bad_search_is_refused_before_a_store_is_made(tmp_path, objective, keys, words):
    with pytest.raises(dc.InputError, match=words):
        minimise(objective, tmp_path / "fit.zarr", **keys)
    assert not list(tmp_path.iterdir())
