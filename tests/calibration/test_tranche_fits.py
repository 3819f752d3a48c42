"""Fits of the copulas to tranche quotes."""

import numpy as np
import pandas as pd
import pytest

import distcorr as dc
from distcorr.examples import folder_of
from tests.calibration.reference import RATE, TALKATIVE, said
from tests.pricing import reference

pytestmark = TALKATIVE
MARKET = dc.Market(rate=RATE)
POOL = dc.Portfolio(names=20, hazard=0.03)
TERMS = {"points": [0, 0.05, 0.12, 0.25, 0.5], "maturity": 2, "frequency": 1}
SEARCH = dc.Search(islands=1, population=6, generations=2)
ITRAXX = folder_of("fit-tranches") / "job.toml"


def gaussian_spreads(correlation):
    factor, weight = reference.normal_grid(201)
    given = (reference.conditional(-np.expm1(-0.03 * year), np.sqrt([correlation]), factor) for year in (1, 2))
    losses = [reference.equal_pool_loss(each, weight, 20, 0.4, TERMS["points"]) for each in given]
    return reference.spreads_bp(losses, RATE, frequency=1)


def priced(model, **keys):
    return dc.price(POOL, model, dc.Tranches(**TERMS, **keys), market=MARKET, method=dc.Analytic()).compute()


def test_a_flat_correlation_is_recovered_from_a_table_with_a_gap_and_a_bad_row():
    quotes = pd.DataFrame({"attachment": TERMS["points"][:-1], "detachment": TERMS["points"][1:]})
    quotes = quotes.assign(running_bp=gaussian_spreads(0.35)).drop(index=1)
    quotes.loc[4] = [0.7, 1, 3]
    section = dc.Quotes(file=quotes, maturity=2, frequency=1)
    result = dc.calibrate(POOL, dc.Gaussian(), section, market=MARKET, search=SEARCH)
    assert result.parameter_value.item() == pytest.approx(0.35, abs=1e-5)
    np.testing.assert_allclose(result.model_quote, quotes.running_bp[:3], rtol=1e-4)
    assert result.left_out_reason.item() == "the pool cannot lose enough to reach it"


@pytest.mark.parametrize(
    ("family", "truth", "fixed"),
    [
        (dc.Student, {"correlation": 0.25, "dof": 6}, {}),
        (dc.DoubleT, {"correlation": 0.3, "dof_market": 4}, {"dof_name": 7}),
        (dc.Jacobi, {"kappa": 1.5, "theta": 0.3}, {}),
    ],
)
def test_each_copula_is_recovered_from_upfronts_and_reprices_them(family, truth, fixed):
    running = [500, 100, 100, 25]
    upfront = priced(family(**truth, **fixed), running_bp=running).upfront.values
    quotes = dc.Quotes(**TERMS, upfront=upfront, running_bp=running)
    result = dc.calibrate(POOL, family(**fixed), quotes, market=MARKET, search=SEARCH)
    assert result.parameter_value.to_series().to_dict() == pytest.approx(truth, rel=1e-3)
    np.testing.assert_allclose(priced(result, running_bp=running).upfront, result.model_quote, rtol=1e-9)


def test_the_scaling_to_the_index_goes_into_the_next_job():
    quotes = dc.Quotes(**TERMS, running_bp=gaussian_spreads(0.35), index_bp=250)
    result = dc.calibrate(POOL, dc.Gaussian(), quotes, market=MARKET, search=SEARCH)
    assert result.hazard_scale == pytest.approx(250 / 180, rel=0.03)
    np.testing.assert_allclose(priced(result).spread_bp, result.model_quote, rtol=1e-9)


def test_one_quote_cannot_identify_two_parameters():
    quotes = dc.Quotes(**TERMS | {"points": [0, 0.05]}, running_bp=gaussian_spreads(0.35)[0])
    result = dc.calibrate(POOL, dc.Jacobi(), quotes, market=MARKET, search=SEARCH)
    assert result.misfit < 1e-6
    assert not result.identified.sel(parameter="kappa")


def test_itraxx_needs_a_random_correlation():
    small = ["search.population=6", "search.generations=2"]
    assert dc.run(ITRAXX, set=small).misfit == pytest.approx(0.037, abs=5e-4)
    flat = dc.run(ITRAXX, set=[*small, "model.kind=gaussian"])
    assert flat.misfit == pytest.approx(0.613, abs=5e-4)
    assert flat.misfit == pytest.approx(np.sqrt((flat.error**2).mean()))
    np.testing.assert_allclose(flat.error[1:], np.log(flat.model_quote / flat.market_quote)[1:])
    assert said(flat, "does not fit these quotes")


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ("model.kind=pca", "fitted to options and CDS"),
        ("method.kind=monte_carlo", "cannot serve a fit"),
        ("search.correlation=0.3", "is for structural models"),
        ("quotes.keep=all", "is for structural models"),
        ("quotes.running_bp=[1, 2]", "2 values for 5 tranches"),
    ],
)
def test_a_bad_job_is_refused(change, words):
    with pytest.raises(dc.InputError, match=words):
        dc.run(ITRAXX, set=change)
