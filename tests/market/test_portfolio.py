import pickle

import numpy as np
import pandas as pd
import pytest

from distcorr.errors import InputError
from distcorr.market.market import Market
from distcorr.market.portfolio import Portfolio, read_portfolio
from distcorr.spec import to_per_name, unflatten

MARKET = Market(rate=0.03)


@pytest.fixture
def written(tmp_path):
    def write(*lines):
        (tmp_path / "pool.csv").write_text("\n".join(lines) + "\n")
        return tmp_path / "pool.csv"

    return write


def hazard(portfolio):
    return portfolio.pool(MARKET).curves.hazard


def test_defaults_and_shares():
    pool = Portfolio(names=3, notional=[1, 1, 2], pd=0.1).pool(Market())
    assert pool.names.tolist() == ["1", "2", "3"]
    np.testing.assert_allclose(pool.loss, [0.15, 0.15, 0.3])
    np.testing.assert_allclose(pool.curves.default_probability([1, 2]), [[0.1] * 3, [0.19] * 3])
    assert pool.loadings is None
    assert np.isnan(pool.barrier).all()
    assert not pool.dividend.any()


def test_rows_may_use_different_sources(written):
    file = written("name,spread_bp,3Y,hazard,pd", "A,60,,,", "B,,80,,", "C,,,0.02,", "D,,,,0.5")
    expected = [hazard(Portfolio(names=1, **{key: s})).item() for key, s in (("5Y", 60), ("3Y", 80))]
    np.testing.assert_allclose(hazard(read_portfolio(file)), [[*expected, 0.02, np.log(2)]] * 2)
    months, spreads = read_portfolio(file).cds_quotes()
    assert (months, np.nan_to_num(spreads).tolist()) == ([36, 60], [[0, 60], [80, 0], [0, 0], [0, 0]])
    assert read_portfolio(file, pd=0.1).cds_quotes()[1].shape == (4, 0)


def test_keys_override_the_file(written):
    portfolio = read_portfolio(written("name,3Y,5Y,recovery", "A,50,60,0.3", "B,70,80,0.3"))
    assert hazard(portfolio.replace(hazard={"B": 0.2, "A": 0.1})).tolist() == [[0.1, 0.2]]
    for changes, keys in (
        ({"spread_bp": 90}, {"5Y": 90, "recovery": 0.3}),
        ({"60M": 90, "recovery": 0.5}, {"3Y": [50, 70], "5Y": 90, "recovery": 0.5}),
        ({"spread_shift_bp": {"B": 5}, "recovery_shift": 0.1}, {"3Y": [50, 75], "5Y": [60, 85]}),
    ):
        np.testing.assert_allclose(hazard(portfolio.replace(**changes)), hazard(Portfolio(names=2, **keys)))
    np.testing.assert_allclose(hazard(portfolio.replace(spread_scale={"B": 2})), hazard(portfolio) * [1, 2])


@pytest.mark.parametrize(
    "lines", [("name,spread_bp", "A,100", "B,300"), ("name,spread_bp,5Y", "A,100,", "B,,300")], ids=["alone", "mixed"]
)
def test_a_tenor_replaces_only_that_tenor_of_a_file_with_spread_bp(written, lines):
    months, spreads = read_portfolio(written(*lines), **{"1Y": 50}).cds_quotes()
    assert (months, spreads.tolist()) == ([12, 60], [[50, 100], [50, 300]])
    assert read_portfolio(written(*lines), **{"5Y": 50}).cds_quotes()[1].tolist() == [[50], [50]]


def test_loadings_labels_and_subsets(written):
    file = written("name,pd,sector,loading_10,loading_2", "A,0.01,cars,0.1,0.2", "B,0.02,oil,,-0.4")
    pool = read_portfolio(file, loading_1=0.5, notional=[1, 3]).pool(MARKET)
    assert pool.loadings.tolist() == [[0.5, 0.2, 0.1], [0.5, -0.4, 0]]
    part = pool.take([1])
    assert (part.names.tolist(), part.labels["sector"].tolist(), part.share.tolist()) == (["B"], ["oil"], [1])
    assert part.curves.default_probability(1).item() == pytest.approx(0.02)


def test_align():
    pool = Portfolio(name=["A", "B"]).pool(MARKET)
    assert pool.align(to_per_name(2), "key").tolist() == [2, 2]
    assert pool.align(to_per_name({"C": [0, 0], "B": [3, 4], "A": [1, 2]}), "key").tolist() == [[1, 2], [3, 4]]
    with pytest.raises(InputError, match=r"key is missing names of the portfolio: B\b"):
        pool.align(to_per_name({"A": 1}), "key")
    with pytest.raises(InputError, match="key has duplicate names: A"):
        pool.align(to_per_name(pd.Series([1, 2, 3], index=["A", "A", "B"])), "key")
    with pytest.raises(InputError, match="spread_bp, tenors such as 5Y, hazard or pd"):
        pool.require_curves()


def test_a_portfolio_outlives_its_file(written):
    file = written("who,3Y", "A,50", "B,70")
    portfolio = read_portfolio(file, columns={"name": "who"}, spread_scale={"A": 2}, **{"5Y": [60, 80]})
    file.unlink()
    for copy in (pickle.loads(pickle.dumps(portfolio)), Portfolio(**unflatten(*portfolio.flatten()))):
        assert copy == portfolio
        np.testing.assert_array_equal(hazard(copy.replace()), hazard(portfolio))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"recovery": 40}, "portfolio.recovery, name '1' and 1 more: recovery is 40.*0.4 for 40%"),
        ({"notional": [1, -1]}, "portfolio.notional, name '2': notional is -1"),
        ({"notional": 0}, "every notional is 0"),
        ({"notional": [1]}, "portfolio.notional has 1 values, but the portfolio has 2 names"),
        ({"notional": [[1], [2]]}, "flat list"),
        ({"pd": 1}, "pd is 1, but should be from 0 to below 1"),
        ({"hazard": -0.1}, "hazard is -0.1"),
        ({"5Y": -3}, "portfolio.5Y.*0 or more"),
        ({"5Y": "wide"}, "portfolio.5Y needs a number"),
        ({"5Y": 10, "60M": 20}, "same tenor"),
        ({"200Y": 10}, "over 100 years"),
        ({"pd": 0.1, "spread_bp": 50}, "both pd and spread_bp"),
        ({"spot": 1, "asset": 2}, "both asset and spot"),
        ({"recovry": 0.4}, "portfolio.recovry: unknown key. Did you mean 'recovery'"),
        ({"names": ["A", "B", "A"]}, "name 'A': a duplicate name"),
        ({"names": 0}, "portfolio.names needs a count"),
        ({"names": "AB"}, "portfolio.names needs a count"),
        ({"names": 1_000_001}, "portfolio.names.*over the limit"),
        ({"names": None}, "neither a file nor names"),
        ({"file": pd.DataFrame({"pd": [0.1]})}, "both a file and names"),
        ({"pd": 0.1, "spread_shift_bp": 5}, "no quoted spread to shift"),
        ({"spread_bp": 4, "spread_shift_bp": -5}, "shifted spread is -1 bp"),
        ({"recovery_shift": -0.5}, "shifted recovery is -0.1"),
        ({"asset": 1, "spread_scale": 2}, "no hazard rate to scale"),
        ({"pd": 0.1, "spread_scale": {"7": 2}}, "'7' is not in the portfolio"),
    ],
)
def test_bad_keys_are_refused(keys, words):
    with pytest.raises(InputError, match=words):
        Portfolio(**{"names": 2, **keys}).pool(MARKET)


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("B,1,40,50,,", "40"),
        ("B,-1,0.4,50,,", "notional"),
        ("B,,0.4,50,,", "notional is empty"),
        ("A,1,0.4,50,,", "duplicate|twice"),
        ("B,1,0.4,,,", "no spread, hazard or pd"),
        ("B,1,0.4,50,,0.1", "both pd and spreads by tenor"),
        ("B,1,0.4,500,50,", "5Y spread of 50 bp needs a negative hazard"),
    ],
)
def test_bad_rows_are_refused_with_their_place(written, row, words):
    with pytest.raises(InputError, match=words) as refusal:
        read_portfolio(written("name,notional,recovery,3Y,5Y,pd", "A,1,0.4,50,60,", row)).pool(MARKET)
    assert refusal.match(r"pool\.csv.*rows? (2 and )?3")


def test_a_matrix_for_each_name_keeps_its_label():
    matrices = to_per_name({"B": [[1, 2], [3, 4]], "A": [[5, 6], [7, 8]]})
    assert Portfolio(names=["A", "B"]).pool(MARKET).align(matrices, "model.key")[:, 0, 1].tolist() == [6, 2]
