"""Choosing names, against trying every subset."""

import itertools

import numpy as np
import pytest
import xarray as xr

import distcorr as dc
from distcorr.runtime.cluster import connect
from tests.calibration.reference import RATE, TALKATIVE, said
from tests.pricing import reference

pytestmark = TALKATIVE
MARKET = dc.Market(rate=RATE)
NAMES = np.array(list("ABCDEFGHI"))
HAZARD = np.array([0.02, 0.035, 0.05, 0.06, 0.08, 0.1, 0.13, 0.16, 0.2])
LOADING = np.array([0.8, -0.5, 0.1, 0.7, 0.6, -0.7, 0.85, 0.3, -0.2])
NOTIONAL = np.array([1, 2, 1, 3, 1, 2, 1, 1, 2])
POOL = dc.Portfolio(names=NAMES, hazard=HAZARD, notional=NOTIONAL)
TRANCHES = dc.Tranches(points=[0, 0.2, 0.45], maturity=3, frequency=1)
DEFAULTED = -np.expm1(-np.outer([1, 2, 3], HAZARD))
SPREAD = 0.6 * reference.spreads_bp(DEFAULTED, RATE, 1)
SEARCH = dc.Search(islands=1, population=16, generations=8)


def exact_spreads(subset):
    subset, (factor, weight) = list(subset), reference.normal_grid(61)
    units = NOTIONAL[subset]
    shares = reference.tranche_share(0.6 * np.arange(units.sum() + 1) / units.sum(), TRANCHES.points)
    given = (reference.conditional(each[subset], LOADING[subset], factor) for each in DEFAULTED)
    return reference.spreads_bp([reference.convolved(each, weight, units) @ shares for each in given], RATE, 1)


def select(model=None, tranches=TRANCHES, search=SEARCH, out=None, **keys):
    selection = dc.Selection(**{"count": 4, "tranche": 2, "paths": 60_000} | keys)
    model, method = model or dc.Gaussian(loadings=LOADING), dc.MonteCarlo(paths=100_000)
    return dc.select(POOL, model, tranches, selection, market=MARKET, method=method, search=search, out=out)


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"floor_bp": 600},
        {"goal": "maximize"},
        {"tranche": 1, "floor_bp": 700},
        {"include": ["G"], "exclude": ["B"], "floor_bp": 400},
    ],
    ids=str,
)
def test_the_winner_is_that_of_an_exhaustive_search(keys):
    def allowed(subset):
        names, average = set(NAMES[subset]), np.average(SPREAD[subset], weights=NOTIONAL[subset])
        listed = names >= set(keys.get("include", ())) and not names & set(keys.get("exclude", ()))
        return listed and average >= keys.get("floor_bp", 0)

    subsets = filter(allowed, map(list, itertools.combinations(range(9), 4)))
    choose = max if "goal" in keys else min
    best = choose(subsets, key=lambda subset: exact_spreads(subset)[keys.get("tranche", 2) - 1])
    result = select(**keys)
    assert result.chosen_name.values.tolist() == NAMES[best].tolist()
    assert result.average_spread_bp == pytest.approx(np.average(SPREAD[best], weights=NOTIONAL[best]))
    reference.assert_within_errors(result, "spread_bp", exact_spreads(best))
    assert all(allowed(np.flatnonzero(each)) and each.sum() == 4 for each in result.population.values.reshape(-1, 9))


def test_subsets_share_their_paths_and_the_winner_gets_fresh_ones():
    result = select(paths=100_000)
    subsets, fitness = result.population.values.reshape(-1, 9), result.fitness.values.ravel()
    distinct, first, which = np.unique(subsets, axis=0, return_index=True, return_inverse=True)
    assert len(distinct) < len(subsets)
    np.testing.assert_array_equal(fitness, fitness[first][which.ravel()])
    np.testing.assert_allclose(fitness[first], [exact_spreads(np.flatnonzero(each))[1] for each in distinct], rtol=0.1)
    assert abs(result.search_spread_bp - result.spread_bp[1]) > 1e-6


def test_an_amortizing_tranche_is_searched_as_it_is_priced():
    tranches = dc.Tranches(points=[0.3, 1], maturity=3, amortize=True)
    result = select(tranches=tranches, tranche=1, goal="maximize", paths=200_000)
    plain = select(tranches=tranches.replace(amortize=False), tranche=1, goal="maximize", paths=200_000)
    assert result.search_spread_bp / plain.search_spread_bp == pytest.approx(
        float(result.spread_bp[0] / plain.spread_bp[0]), rel=5e-3
    )
    assert result.search_spread_bp > 1.05 * plain.search_spread_bp


@pytest.mark.parametrize(
    "model",
    [dc.Student(correlation=0.3, dof=4), dc.StochasticRecovery(correlation=0.4, dispersion=1)],
    ids=lambda model: model.kind,
)
def test_the_winners_price_is_that_of_a_price_job_on_its_names(model):
    result = select(model, floor_bp=600)
    chosen = result.selected.values
    pool = dc.Portfolio(names=NAMES[chosen], hazard=HAZARD[chosen], notional=NOTIONAL[chosen])
    alone = dc.price(pool, model, TRANCHES, market=MARKET, method=dc.MonteCarlo(paths=400_000, seed=5)).compute()
    reference.assert_within_errors(result, "spread_bp", alone.spread_bp, 5)
    assert result.search_spread_bp == pytest.approx(float(alone.spread_bp[1]), rel=0.05)


def test_the_workers_and_the_store_change_nothing(tmp_path):
    with connect("threads", 1):
        alone = select(search=dc.Search(islands=2, generations=4))
    with connect("threads", 3):
        stored = select(search=dc.Search(islands=2, generations=4), out=tmp_path / "choice.zarr")
    keys = ["selected", "fitness", "population", "spread_bp"]
    xr.testing.assert_equal(alone[keys].reset_coords(drop=True), stored[keys].reset_coords(drop=True))


def test_paths_that_are_drawn_already_are_refused():
    paths = dc.simulate(POOL, dc.Gaussian(correlation=0.3), dc.Paths(horizon=3), method=dc.MonteCarlo(paths=2000))
    with pytest.raises(dc.InputError, match="fresh paths"):
        dc.select(POOL, paths, TRANCHES, dc.Selection(count=4, tranche=1), market=MARKET, search=SEARCH)


def test_a_choice_that_rests_on_few_paths_is_warned_of():
    assert said(select(tranches=dc.Tranches(points=[0, 0.5, 1], maturity=1), paths=1000), "owes much to chance")


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"count": 10}, "Give a count between"),
        ({"floor_bp": 2000}, "no 4 names average more than 9"),
        ({"tranche": None}, "which tranche"),
        ({"include": ["Z"]}, "not in the portfolio"),
        ({"include": ["A"], "exclude": ["A"]}, "both includes and excludes A"),
        ({"search": dc.Search(algorithm="cma")}, "not subsets"),
        ({"model": dc.Gaussian(correlation=-0.3)}, "eigenvalue|correlation"),
    ],
)
def test_a_bad_job_is_refused_before_a_store_is_made(tmp_path, keys, words):
    with pytest.raises(dc.InputError, match=words):
        select(**keys, out=tmp_path / "choice.zarr")
    assert not list(tmp_path.iterdir())
