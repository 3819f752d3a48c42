import numpy as np
import pandas as pd
import pytest
import xarray as xr

from distcorr.errors import InputError
from distcorr.readers.curve import read_zero_curve
from distcorr.readers.format import Format
from distcorr.readers.prices import read_prices
from distcorr.readers.quotes import read_quotes


def days(values):
    return values.values.astype("datetime64[D]").astype(str).tolist()


@pytest.mark.parametrize(
    "text",
    [
        "time,rate\n0.5,0.03\n2,0.04\n",
        "0.5,0.03\n2,0.04\n",
        "EUR curve\nZero Rate (%);Tenor\n4,0;2 yr\n3,0;6M\n",
        "months,zero\n6,300bp\n24,4%\n",
        "Tenor (M),rate\n6,0.03\n24,0.04\n",
        "Term (mths),rate\n6,0.03\n24,0.04\n",
        "TermMonths,rate\n6,0.03\n24,0.04\n",
        "Maturity [d],rate\n182.5,0.03\n730,0.04\n",
        "Time (years of 365 days),rate\n0.5,0.03\n2,0.04\n",
        "Time (days/365),rate\n0.5,0.03\n2,0.04\n",
        "0,5Y;2Y\n0,03;0,04\n",
        "Date,6 Mo,2 Yr\n2025-01-02,3%,4%\n",
        f"years,discount factor\n0,1\n0.5,{np.exp(-0.015)}\n2,{np.exp(-0.08)}\n",
    ],
)
def test_curves(save, text):
    curve = read_zero_curve(save(text))
    assert curve["time"].values.tolist() == [0.5, 2]
    assert curve["rate"].values == pytest.approx([0.03, 0.04], rel=1e-12)


def test_ambiguous_curves(save):
    path = save("date,rate\n03/04/2025,3.5\n05/06/2026,4\n")
    with pytest.raises(InputError, match=r"row 2, column 'date'.*format\.date_order"):
        read_zero_curve(path)
    with pytest.raises(InputError, match=r"row 2, column 'rate'.*format\.units"):
        read_zero_curve(path, Format(date_order="mdy"))
    curve = read_zero_curve(path, Format(date_order="mdy", units="percent"))
    assert (days(curve["date"]), curve["rate"].values.tolist()) == (["2025-03-04", "2026-05-06"], [0.035, 0.04])


@pytest.mark.parametrize(
    "text",
    [
        "attachment,detachment,upfront,running_bp\n0,0.03,0.1034,500\n0.03,0.06,,41.59\n",
        "attach,detach,Upfront (500 bp running),running\n0,0.03,0.1034,500\n0.03,0.06,,41.59\n",
        "Tranche;Upfront (%);Spread\n3-6%;;41,59\n0%-3%;10,34;500\n",
    ],
)
def test_tranche_quotes(save, text):
    rows = read_quotes(save(text)).drop_vars("row").to_dataframe().to_numpy().tolist()
    assert rows == [[0, 0.03, 0.1034, 500], [0.03, 0.06, 0, 41.59]]


def test_option_list(save):
    quotes = read_quotes(save("Ticker,Spot,Strike,Expiry,Bid,Offer,C/P\nF,8.26,10,21-Jan-06,1.7,1.8,P\n"))
    assert days(quotes["expiry"]) == ["2006-01-21"]
    assert (quotes["ask"].item(), quotes["type"].item(), quotes.attrs["chain"]) == (1.8, "put", False)


def test_yfinance_chain(save):
    quotes = read_quotes(
        save(
            ",contractSymbol,lastTradeDate,strike,lastPrice,bid,ask,openInterest,inTheMoney\n"
            "0,GM250117C00040000,2024-12-02 15:00:00+00:00,40.0,9.1,9.0,9.3,12,True\n"
            "1,GM250321P00042500,2024-12-02 15:00:00+00:00,42.5,0.5,,0.55,3,False\n"
        )
    )
    assert quotes.attrs["chain"]
    assert np.isnan(quotes["spot"]).all()
    assert days(quotes["expiry"]) == ["2025-01-17", "2025-03-21"]
    assert (quotes["name"].values.tolist(), quotes["type"].values.tolist()) == (["GM", "GM"], ["call", "put"])


def test_cboe_chain(save):
    quotes = read_quotes(
        save(
            '\nGeneral Motors,Last: 50.25,Change: -1.5\n"Date: March 4, 2025 at 10:55 AM EST",Bid: 50.2,Ask: 50.3\n'
            "Expiration Date,Calls,Bid,Ask,Strike,Puts,Bid,Ask\n"
            "Fri Apr 04 2025,GM250404C00045000,6,6.2,45.00,GM250404P00045000,0.5,0.6\n"
        )
    )
    assert quotes.attrs["valuation"] == "2025-03-04"
    rows = quotes[["spot", "bid", "ask", "type"]].drop_vars("row").to_dataframe().to_numpy().tolist()
    assert rows == [[50.25, 6, 6.2, "call"], [50.25, 0.5, 0.6, "put"]]


def test_real_quotes(shared):
    path = shared / "data/cboe_aapl_2019-08-25.csv"
    chain, plain = read_quotes(path), pd.read_csv(path, skiprows=2)
    assert (chain.attrs["valuation"], set(chain["spot"].values)) == ("2019-08-25", {202.63})
    assert chain["ask"].values[chain["type"] == "put"] == pytest.approx(plain["Ask.1"].to_numpy())
    assert chain["bid"].values[chain["type"] == "call"] == pytest.approx(plain["Bid"].to_numpy())
    assert read_quotes(shared / "data/gm_ford_calls_2005-11-08.csv").sizes["quote"] == 183


PRICES = pd.DataFrame(
    {"GM": [35.5, np.nan, 34.75], "LOW": [11.75, 11.5, 11.25]},
    pd.DatetimeIndex(["2024-01-16", "2024-01-17", "2024-01-18"], name="Date"),
)
FIELDS = pd.concat({"Close": PRICES + 1, "Adj Close": PRICES, "Volume": PRICES * 0}, axis=1, names=["Price", "Ticker"])
LONG = FIELDS.stack("Ticker", future_stack=True).reset_index()


def assert_prices(prices):
    assert days(prices["date"]) == ["2024-01-16", "2024-01-17", "2024-01-18"]
    assert (prices["name"].values.tolist(), prices.attrs["periods_per_year"]) == (["GM", "LOW"], 252)
    np.testing.assert_array_equal(prices, PRICES)


@pytest.mark.parametrize(
    "frame",
    [
        PRICES,
        PRICES[::-1],
        PRICES.rename_axis(None),
        PRICES.tz_localize("Asia/Tokyo"),
        FIELDS,
        FIELDS.swaplevel(axis=1).sort_index(axis=1),
        FIELDS.rename_axis(columns=[None, None]),
        FIELDS.set_axis([f"{name}.{field}" for field, name in FIELDS], axis=1),
        LONG,
    ],
)
def test_price_layouts(tmp_path, frame):
    frame.to_csv(tmp_path / "p.csv", na_rep="#N/A")
    frame.to_csv(tmp_path / "q.csv", sep=";", decimal=",", date_format="%d/%m/%Y")
    frame.to_parquet(tmp_path / "p.parquet")
    if getattr(frame.index, "tz", None) is None:
        frame.to_excel(tmp_path / "p.xlsx")
    for source in (frame, *tmp_path.iterdir()):
        assert_prices(read_prices(source))


def test_prices_from_xarray(tmp_path):
    data = xr.DataArray(PRICES, dims=("date", "name"))
    data.to_dataset(name="close").to_zarr(tmp_path / "p.zarr", consolidated=False)
    for source in (data, data.T, tmp_path / "p.zarr"):
        assert_prices(read_prices(source))


def test_one_stock_is_named_after_its_file(save):
    prices = read_prices(save("Date,Open,Close,Adj Close\n2024-01-16,3,4,2\n2024-01-17,3,4,2.5\n", "GM.csv"))
    assert prices.sel(name="GM").values.tolist() == [2, 2.5]


@pytest.mark.parametrize(("step", "periods"), [("B", 252), ("D", 365), ("W", 52), ("BME", 12), ("QE", 4)])
def test_sampling_interval(step, periods):
    frame = pd.DataFrame({"A": np.arange(1.0, 41)}, pd.date_range("2010-01-01", periods=40, freq=step))
    assert read_prices(frame).attrs["periods_per_year"] == periods


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,A\n2024-01-16,1.5\n2024-01-16,2\n", "row 3.*duplicate of row 2"),
        ("date,A\n2024-01-16,1.5\n2024-01-17,0\n", "row 3, column 'A'.*positive"),
        ("date,A\n2024-13-16,15\n2024-01-17,16\n2024-01-18,17\n", "row 2.*not a date"),
        ("date,A\n13/01/2024,1.5\n01/14/2024,2\n", "row 3.*date_order"),
    ],
)
def test_bad_prices(save, text, message):
    with pytest.raises(InputError, match=message):
        read_prices(save(text))


def test_real_prices(shared):
    path = shared / "data/prices_with_gaps.csv"
    np.testing.assert_allclose(read_prices(path), pd.read_csv(path, index_col=0), rtol=1e-14)
