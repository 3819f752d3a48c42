"""What somebody who has not read the manual types."""

import pickle

import numpy as np
import pandas as pd
import pytest

import distcorr as dc

POOL, DEAL = dc.Portfolio(names=2, hazard=0.01), dc.Tranches(points=[0, 0.1], maturity=1)
GERMAN = pd.DataFrame({"Name": ["A", "B"], "Branche": ["Bau", "Bank"], "Nennwert": [10, 30], "Spread": [80, 90]})


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        (lambda: dc.Gaussian(0.3), "not by position: correlation="),
        (lambda: dc.Portfolio("pool.xlsx"), "not by position: file="),
        (lambda: dc.Market(rate=4), "0.04 for 4%"),
        (lambda: dc.Market(rate="4%"), "without a unit"),
        (lambda: dc.price(POOL, dc.Gaussian, DEAL), "Call it"),
        (lambda: dc.price(POOL, dc.Gaussian(correlation=0.3), DEAL, market=0.04), r"Market\(rate=0.04\)"),
    ],
)
def test_the_message_has_the_remedy(mistake, words):
    with pytest.raises(dc.InputError, match=words):
        mistake()


def test_a_default_beside_an_unread_column_of_numbers_warns_once():
    with pytest.warns(dc.DistcorrWarning, match="no column for notional or recovery.* under 'Nennwert' are") as caught:
        portfolio = dc.read_portfolio(GERMAN)
    assert len(caught) == 1
    pickle.loads(pickle.dumps(portfolio.replace(spread_scale=2)))  # Warnings are errors here.


def test_a_mapped_column_or_a_confirmed_default_is_quiet():
    mapped = dc.read_portfolio(GERMAN, columns={"notional": "Nennwert"})
    confirmed = dc.read_portfolio(GERMAN, notional=1, recovery=0.4)
    assert mapped.pool(dc.Market(rate=0)).share.tolist() == [0.25, 0.75]
    assert confirmed.pool(dc.Market(rate=0)).share.tolist() == [0.5, 0.5]


def test_a_spread_given_as_a_fraction_warns():
    with pytest.warns(dc.DistcorrWarning, match="below 1 bp"):
        dc.Portfolio(names=2, spread_bp=[0.01, 0.025])


def test_a_curve_may_be_a_dict():
    market = dc.Market(curve={"5Y": 0.03, "6M": 0.02})
    np.testing.assert_allclose(market.discount([0.5, 5]), np.exp([-0.01, -0.15]))


def test_a_sheet_whose_title_pandas_took_for_the_header(tmp_path):
    rows = [["Our book", None, None], [None] * 3, ["Issuer", "Notional", "Spread"], ["A", 10, 80], ["B", 30, 90]]
    pd.DataFrame(rows).to_excel(tmp_path / "book.xlsx", header=False, index=False, startcol=1)
    table = dc.read_portfolio(pd.read_excel(tmp_path / "book.xlsx")).file
    assert table.name.values.tolist() == ["A", "B"]
    assert (table.notional.values.tolist(), table.spread_bp.values.tolist()) == ([10, 30], [80, 90])


@pytest.mark.parametrize("empty", [pd.NaT, np.datetime64("NaT")])
def test_an_empty_date_is_no_maturity(empty):
    with pytest.raises(dc.InputError, match=r"tranches\.maturity needs years"):
        dc.Tranches(points=[0, 0.1], maturity=empty)
