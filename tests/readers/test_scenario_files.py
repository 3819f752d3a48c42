import numpy as np
import pandas as pd
import pytest
import xarray as xr

from distcorr.errors import DistcorrWarning, InputError
from distcorr.readers.scenarios import read_scenario_chunks


def read(source, rows=7):
    return pd.concat(read_scenario_chunks(source, rows))


def test_headers_and_units(save):
    frame = read(
        save(
            "Stress\nScenario; Market.Rate ;market.rate_shift_bp;portfolio.recovery[sector=Auto];"
            "portfolio.recovery[BP];Why\n"
            "007;25bp;0,25%;40%;0,3;text\nNA;0,01;25;;;\n"
        )
    )
    assert list(frame)[:3] == ["market.rate", "market.rate_shift_bp", "portfolio.recovery[sector=Auto]"]
    assert list(frame.index) == ["007", "NA"]
    np.testing.assert_array_equal(frame, [[0.0025, 25, 0.4, 0.3], [0.01, 25, np.nan, np.nan]])


def test_every_kind_of_file_gives_the_same_chunks(tmp_path):
    scales, labels = np.random.default_rng(1).uniform(size=(150, 2)), [f"day {day}" for day in range(150)]
    frame = pd.DataFrame(scales, pd.Index(labels, name="scenario"), [f"portfolio.spread_scale[{x}]" for x in "AB"])
    frame.to_csv(tmp_path / "s.csv")
    frame.to_parquet(tmp_path / "s.parquet")
    coords = {"scenario": np.array(labels, dtype=object), "name": np.array(["A", "B"], dtype=object)}
    data = xr.Dataset({"portfolio.spread_scale": (("name", "scenario"), scales.T)}, coords)
    data.to_zarr(tmp_path / "s.zarr", consolidated=False)
    for source in (frame, data, *tmp_path.iterdir()):
        chunks = list(read_scenario_chunks(source, 64))
        assert [len(chunk) for chunk in chunks] == [64, 64, 22]
        assert pd.concat(chunks).to_dict() == frame.to_dict()


def test_later_rows_are_not_read_early(save):
    chunks = read_scenario_chunks(save("market.rate\n" + "0.01\n" * 500 + "oops\n"), 100)
    assert list(next(chunks).index[:2]) == ["1", "2"]
    with pytest.raises(InputError, match="row 502"):
        list(chunks)


def test_one_decimal_mark_holds_for_all_chunks(save):
    start = "market.rate;portfolio.spread_scale\n" + "0;1,250\n" * 300
    assert set(read(save(start + "0;1,25\n"))["portfolio.spread_scale"]) == {1.25}
    assert set(read(save(start + "0.0;1250\n"))["portfolio.spread_scale"]) == {1250}
    with pytest.raises(InputError, match="ambiguous"):
        read(save(start))
    with pytest.raises(InputError, match=r"row 303.*decimal comma"):
        read(save("market.rate;model.correlation\n" + "0;0,5\n" * 301 + "0;0.5\n"))


def test_totals_and_duplicates_across_chunks(save):
    rows = "scenario,model.dof\n" + "".join(f"s{row},2\n" for row in range(100))
    with pytest.warns(DistcorrWarning, match="totals"):
        assert len(read(save(rows + "Total,200\n"))) == 100
    with pytest.raises(InputError, match=r"row 102.*duplicate of row 2"):
        read(save(rows + "s0,3\n"))


def test_tenors_are_in_basis_points(save):
    frame = read(save("portfolio.5Y,portfolio.6M[GM],portfolio.3Y (bp)\n125bp,2%,80\n125,200,80bp\n"))
    assert frame.to_numpy().tolist() == [[125, 200, 80]] * 2
