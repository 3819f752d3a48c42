import numpy as np
import pandas as pd
import pytest

import distcorr as dc

MARKET = dc.Market(rate=0.03)
POINTS = [0, 0.03, 0.06, 0.09, 0.12, 0.22]
POOL_2007 = dc.Portfolio(names=125, spread_bp=23)
QUOTES_2007 = dc.Quotes(points=POINTS, maturity=5, upfront=[0.1034, 0, 0, 0, 0], running_bp=[500, 41.59, 11.95, 5.6, 2])
QUOTES_2009 = QUOTES_2007.replace(upfront=[0.6428, 0, 0, 0, 0], running_bp=[500, 1185.63, 606.69, 315.63, 97.13])
UNEQUAL = dc.Portfolio(
    names=60, spread_bp=np.random.default_rng(1).lognormal(4, 0.7, 60), recovery=np.resize([0.4, 0.4, 0.25], 60)
)
# A skew that fits five-year quotes gives negative expected losses in the first months.
EARLY_ARBITRAGE = pytest.mark.filterwarnings("ignore:.*allow arbitrage")


def priced(pool, model, method=None, **terms):
    tranches = dc.Tranches(**{"points": POINTS, "maturity": 5} | terms)
    return dc.price(pool, model, tranches, market=MARKET, method=method or dc.Analytic()).compute()


def test_the_textbook_correlations_of_january_2007():
    result = dc.imply(POOL_2007, QUOTES_2007, market=MARKET)
    np.testing.assert_allclose(result.compound_correlation[:, 0], [0.177, 0.078, 0.14, 0.182, 0.233], atol=1e-3)
    np.testing.assert_allclose(result.base_correlation, [0.177, 0.284, 0.365, 0.432, 0.605], atol=3e-3)


@pytest.mark.filterwarnings("ignore:.*has no compound")
def test_the_crisis_quotes_of_january_2009():
    result = dc.imply(dc.Portfolio(names=125, spread_bp=165), QUOTES_2009, market=MARKET)
    np.testing.assert_allclose(result.base_correlation, [0.322, 0.378, 0.433, 0.499, 0.729], atol=1e-3)


def test_a_quote_out_of_reach_gets_no_root_and_its_range():
    quotes = QUOTES_2007.replace(running_bp=[500, 600, 11.95, 5.6, 2])
    with pytest.warns(dc.DistcorrWarning) as caught:
        result = dc.imply(POOL_2007, quotes, market=MARKET)
    said = " ".join(str(each.message) for each in caught)
    assert "3-6% tranche at 600 bp has no compound correlation" in said
    assert "The base curve stops there" in said
    assert result.compound_correlation[1].isnull().all()
    assert result.base_correlation.notnull().values.tolist() == [True, False, False, False, False]
    np.testing.assert_allclose(result.compound_correlation[[0, 2, 3, 4], 0], [0.177, 0.14, 0.182, 0.233], atol=1e-3)
    scan = dc.price(
        POOL_2007,
        dc.Gaussian(),
        dc.Tranches(points=[0.03, 0.06], maturity=5),
        market=MARKET,
        method=dc.Analytic(),
        scenarios={"model.correlation": np.linspace(0, 1, 101)},
    ).spread_bp.values
    np.testing.assert_allclose(result.reachable_spread_bp[1], [scan.min(), scan.max()], rtol=1e-4)


@EARLY_ARBITRAGE
@pytest.mark.parametrize("method", [dc.Analytic(), dc.LargePool()], ids=["analytic", "large_pool"])
@pytest.mark.parametrize(
    "terms", [{}, {"amortize": True, "frequency": 1, "accrued": False}], ids=["plain", "amortised"]
)
def test_price_imply_and_price_again(method, terms):
    spreads = priced(UNEQUAL, dc.Jacobi(kappa=6, theta=0.25), method, **terms).spread_bp.values
    quotes = dc.Quotes(points=POINTS, maturity=5, running_bp=spreads, **terms)
    implied = dc.imply(UNEQUAL, quotes, market=MARKET, method=method)
    np.testing.assert_allclose(priced(UNEQUAL, implied, method, **terms).spread_bp, spreads, rtol=0, atol=1e-3)
    roots = implied.compound_correlation.values
    assert np.isfinite(roots[:, 0]).all()
    for tranche, root in np.argwhere(np.isfinite(roots)):
        again = priced(UNEQUAL, dc.Gaussian(correlation=roots[tranche, root]), method, **terms)
        assert again.spread_bp[tranche] == pytest.approx(spreads[tranche], abs=1e-3)


def test_two_roots_close_to_the_top_of_the_mezzanine():
    with pytest.warns(dc.DistcorrWarning):
        top = dc.imply(POOL_2007, {"points": [0.03, 0.06], "maturity": 5, "running_bp": 600}, market=MARKET)
    quote = top.reachable_spread_bp.values[0, 1] - 0.002
    with pytest.warns(dc.DistcorrWarning, match="needs adjoining tranches from 0"):
        result = dc.imply(POOL_2007, {"points": [0.03, 0.06], "maturity": 5, "running_bp": quote}, market=MARKET)
    low, high = result.compound_correlation.values[0]
    assert 0 < high - low < 0.02
    for root in (low, high):
        assert priced(POOL_2007, dc.Gaussian(correlation=root)).spread_bp[1] == pytest.approx(quote, abs=1e-5)


@pytest.mark.parametrize("correlation", [0, 0.3, 0.999])
def test_the_gaussian_model_has_a_flat_smile(correlation):
    result = priced(UNEQUAL, dc.Gaussian(correlation=correlation), points=POINTS[:4], implied=True, running_bp=100)
    np.testing.assert_allclose(result.base_correlation, correlation, atol=1e-5)
    assert (abs(result.compound_correlation - correlation).min("root") < 1e-5).all()


def test_a_sampled_smile_has_standard_errors():
    model = dc.Jacobi(kappa=1.6, theta=0.1)
    exact, sampled = (priced(POOL_2007, model, each, implied=True) for each in (None, dc.MonteCarlo(paths=500_000)))
    assert (abs(sampled.base_correlation - exact.base_correlation) < 4.5 * sampled.base_correlation_stderr).all()
    assert (sampled.base_correlation_stderr < 0.01).all()


def test_the_whole_pool_has_no_correlation():
    with pytest.warns(dc.DistcorrWarning, match="does not depend on one"):
        result = priced(POOL_2007, dc.Gaussian(correlation=0.3), points=[0, 1], implied=True)
    assert result.compound_correlation.isnull().all()


@EARLY_ARBITRAGE
def test_hazards_are_scaled_to_the_index_and_the_curve_keeps_the_scale():
    pool = dc.Portfolio(names=125, spread_bp=30)
    scaled = dc.imply(pool, QUOTES_2007.replace(index_bp=23), market=MARKET)
    np.testing.assert_allclose(
        scaled.base_correlation, dc.imply(POOL_2007, QUOTES_2007, market=MARKET).base_correlation
    )
    again = priced(pool, scaled, running_bp=QUOTES_2007.running_bp)
    np.testing.assert_allclose(again.upfront, QUOTES_2007.upfront, atol=1e-8)


def test_quotes_from_a_table_over_scenarios():
    table = pd.DataFrame(
        {"attachment": POINTS[:-1], "detachment": POINTS[1:], "upfront": QUOTES_2007.upfront}
        | {"running_bp": QUOTES_2007.running_bp, "maturity": 5}
    )[::-1]
    result = dc.imply(POOL_2007, table, market=MARKET, scenarios={"market.rate": [0.02, 0.03]})
    plain = dc.imply(POOL_2007, QUOTES_2007, market=MARKET)
    assert (result.base_correlation.sel(rate=0.03) == plain.base_correlation).all()
    assert (result.base_correlation.sel(rate=0.02) != plain.base_correlation).all()


def test_a_bespoke_tranche_is_a_difference_of_interpolated_base_tranches():
    curve = dc.BaseCorrelation(detachments=[0.03, 0.09], correlations=[0.2, 0.35])
    result = priced(UNEQUAL, curve, points=[0.04, 0.07])
    low, high = (
        point * priced(UNEQUAL, dc.Gaussian(correlation=correlation), points=[0, point]).expected_loss.values
        for point, correlation in [(0.04, 0.225), (0.07, 0.3)]
    )
    np.testing.assert_allclose(result.expected_loss, (high - low) / 0.03, rtol=1e-9)


def test_a_curve_that_allows_arbitrage_is_flagged():
    steep = dc.BaseCorrelation(detachments=[0.03, 0.06], correlations=[0.1, 0.8])
    with pytest.warns(dc.DistcorrWarning) as caught:
        result = priced(POOL_2007, steep, points=[0.03, 0.06, 0.1])
    assert result.expected_loss[-1, 0] < 0
    said = " ".join(str(each.message) for each in caught)
    assert all(words in said for words in ("3-6% is negative", "3-6% is falling", "0.1 lies outside"))


def test_a_dated_quote_without_a_valuation_date_names_its_own_key():
    quotes = dc.Quotes(points=[0, 0.1], maturity="2030-12-20", running_bp=500)
    with pytest.raises(dc.InputError, match=r"quotes\.maturity is the date"):
        dc.imply(dc.Portfolio(names=5, hazard=0.01), quotes, market=dc.Market(rate=0.03))
