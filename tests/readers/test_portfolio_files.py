import gzip
import tomllib

import pandas as pd
import pytest
import xarray as xr

from distcorr.errors import DistcorrWarning, InputError
from distcorr.readers.format import Format
from distcorr.readers.portfolio import read_portfolio_table
from distcorr.readers.text import read_text

CLEAN = "name,notional,recovery,spread_bp\nNA,1250000,0.4,125\n007,500.5,0.25,80.5\nNestlé,2000,0.35,1214\n"
COLUMNS = {
    "name": ["NA", "007", "Nestlé"],
    "notional": [1250000, 500.5, 2000],
    "recovery": [0.4, 0.25, 0.35],
    "spread_bp": [125, 80.5, 1214],
}


def assert_clean(table):
    assert {key: table[key].values.tolist() for key in COLUMNS} == COLUMNS


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings(save, encoding, newline):
    assert_clean(read_portfolio_table(save(CLEAN.replace("\n", newline), encoding=encoding)))


@pytest.mark.parametrize(
    "text",
    [
        "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
        "Pool, final, checked\nAs of,2025-01-31\n\n" + CLEAN.replace("\n", "\n,,,\n"),
        "Ticker\tEAD\tLGD\tCDS\nNA\t1 250 000\t60%\t125bp\n007\t500,5\t75 %\t0,805%\nNestlé\t2.000\t0,65\t1214\n",
        ' Spread (%) ,ISSUER,Exposure (EUR),Recovery Rate (%),x\n1.25,NA,"1,250,000",40,a;b\n'
        '0.805,="007",500.5,25,a;b\n12.14,Nestlé,"2,000",35,a;b\n',
        "name,notional,recovery,spread\n,EUR,%,bp\nNA,1250000,40,125\n007,500.5,25,80.5\nNestlé,2000,35,1214\n",
        CLEAN.replace("name,", ",", 1),
        CLEAN.replace(",", "   "),
    ],
)
def test_spellings(save, text):
    assert_clean(read_portfolio_table(save(text)))


def test_typed_sources(tmp_path):
    frame = pd.DataFrame(COLUMNS)
    frame.astype({"recovery": "float32"}).to_parquet(tmp_path / "pool.parquet")
    data = xr.Dataset.from_dataframe(frame.astype({"name": object}).set_index("name"))
    data.to_zarr(tmp_path / "pool.zarr", consolidated=False)
    (tmp_path / "pool.csv.gz").write_bytes(gzip.compress(CLEAN.encode()))
    for source in (frame, frame.set_index("name"), data, *tmp_path.iterdir(), (tmp_path / "pool.csv.gz").as_uri()):
        assert_clean(read_portfolio_table(source))


def test_workbook(workbook):
    rows = [
        ["Pool"],
        [],
        [None, "Name", "Notional", "Recovery (%)", "Spread"],
        [None, "NA", 1250000, (0.4, "0%"), (0.0125, "0.00%")],
        [None, (7, "000"), "500.5", 25, 80.5],
        [None, "Nestlé", 2000, "35%", 1214],
    ]
    table = read_portfolio_table(workbook(Cover=[["Name", "Desk report"]], Pool=rows))
    assert_clean(table)
    assert table["row"].values.tolist() == [4, 5, 6]
    with pytest.raises(InputError, match=r"format\.sheet"):
        read_portfolio_table(workbook(Old=rows[:4], New=rows))
    assert_clean(read_portfolio_table(workbook(Old=rows[:4], New=rows), format=Format(sheet="new")))
    with pytest.raises(InputError, match=r"row 2, column 'pd'.*formula"):
        read_portfolio_table(workbook(Pool=[["name", "pd"], ["A", "=1/100"]]))


def test_own_result_is_not_read_again(save, tmp_path):
    table = read_portfolio_table(save("title\nname,Sector,10y,Spread 6 m,12M\nA,Auto,90,50,60\n"))
    assert list(table) == ["6M", "1Y", "10Y", "Sector"]
    table.to_zarr(tmp_path / "kept.zarr", consolidated=False)
    for kept in (table, xr.open_zarr(tmp_path / "kept.zarr", consolidated=False)):
        assert read_portfolio_table(kept, {"name": "gone"}) is kept


@pytest.mark.parametrize(
    ("text", "message", "format", "key", "value"),
    [
        (
            'name,notional\nA,"1,250"\n',
            r"row 2, column 'notional'.*format\.decimal",
            {"decimal": "."},
            "notional",
            1250,
        ),
        ("name;notional\nA;1.250\n", r"ambiguous.*format\.decimal", {"decimal": ","}, "notional", 1250),
        ("name,spread_bp\nA,0.0125\n", r"row 2.*fraction.*format\.units", {"units": "fraction"}, "spread_bp", 125),
        ("name,3Y,5Y\nA,0.01,0.02\n", "fraction", {"units": {"spread_bp": "fraction"}}, "5Y", 200),
        ("name,LGD,pd\nA,45,0.1\n", r"'LGD'.*per cent", {"units": {"LGD": "percent"}}, "recovery", 0.55),
        ("name,Recovery %\nA,0.4\n", "looks like a fraction", {"units": "fraction"}, "recovery", 0.4),
        ("name,notional\nA,1\nB,2\nTotal,3.5\n", r"row 4.*format\.totals", {"totals": True}, "notional", 1),
    ],
)
def test_ambiguity_is_refused_and_its_option_settles_it(save, text, message, format, key, value):
    with pytest.raises(InputError, match=r"data\.csv.*" + message):
        read_portfolio_table(save(text))
    assert read_portfolio_table(save(text), format=Format(**format))[key].values[0] == value


def test_code_pages(save):
    for name, page in [("Telefónica España", "cp1252"), ("Łódź Spółka", "cp1250"), ("Газпром Нефть", "cp1251")]:
        assert read_portfolio_table(save(f"name,pd\n{name},0.1\n", encoding=page))["name"].item() == name
    path = save("name,pd\nA,0.1\nČEZ,0.1\n", encoding="cp1250")
    with pytest.raises(InputError, match=r"row 3.*ÈEZ.*ČEZ.*format\.encoding"):
        read_portfolio_table(path)
    assert read_portfolio_table(path, format=Format(encoding="cp1250"))["name"].values[1] == "ČEZ"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,pd\nA,0.1\nB,0.1\nA,0.2\n", "duplicate, in rows 2, 4"),
        ("name,exposure,EAD\nA,1,2\n", "both mean notional.*columns"),
        ("name,recovery,lgd\nA,0.4,0.5\n", "not one minus"),
        ("name,notional,pd\nA,1,250,0.1\n", "row 2 has 4 cells"),
        ('name,pd\n"A,0.1\nB,0.1\n', "row 2.*quotation"),
        ("name;pd\nA;0,1\nB;0.2\n", "row 3.*decimal comma"),
        ("name,notional\nA,$5\nB,€5\n", "currency"),
        ("name,pd\nA,#DIV/0!\n", "not a number"),
        ("name,pd\nA,0.1\nBanks,\nB,0.1\n", "row 3.*stands alone"),
        ("A,0.1\nB,0.2\n", "no header"),
        ("name,pd\n", "no rows"),
        ("", "empty"),
    ],
)
def test_bad_files(save, text, message):
    with pytest.raises(InputError, match=message):
        read_portfolio_table(save(text))


@pytest.mark.parametrize("last", ["Total,1252500.5,,", "TOTAL:,1252500.5,0.3333,473.2", ",1252500.5,,", "Source: desk"])
def test_totals_and_notes_are_left_out_aloud(save, last):
    with pytest.warns(DistcorrWarning, match="row 5"):
        assert_clean(read_portfolio_table(save(CLEAN + last)))


@pytest.mark.parametrize("name", ["Total", "Total SA"])
def test_a_company_called_total_stays(save, name):
    assert read_portfolio_table(save(f"{CLEAN}{name},3000,0.4,30\n"))["name"].values[-1] == name


def test_totals_in_a_pool_of_equal_names(save):
    text = "name,notional,spread_bp\nA,10,100\nTotal,10,100\nB,10,100\n"
    assert read_portfolio_table(save(text)).sizes["name"] == 3
    with pytest.warns(DistcorrWarning, match="row 4 is a totals row"):
        assert read_portfolio_table(save("name,EAD,cds\nA,10,100\nB,10,200\nPool total,20,150\n")).sizes["name"] == 2


@pytest.mark.parametrize(("label", "names"), [("All names", 2), ("Yhteensä", 9)])
@pytest.mark.parametrize("first", [False, True])
def test_a_total_under_another_name_is_not_priced_as_a_name(save, label, names, first):
    rows = [f"N{number},{number},50" for number in range(1, names + 1)]
    rows.insert(0 if first else names, f"{label},{names * (names + 1) // 2},50")
    file = save("\n".join(["name,notional,spread_bp", *rows]))
    with pytest.raises(InputError, match=f"row {2 if first else names + 2}: the notional of '{label}' is the sum"):
        read_portfolio_table(file)
    assert read_portfolio_table(file, format=Format(totals=False)).sizes["name"] == names + 1
    assert read_portfolio_table(save("name,notional,pd\nA,10,0.1\nB,20,0.1\nC,30,0.1\n")).sizes["name"] == 3


def test_a_five_year_probability_is_not_the_one_year_one(save):
    with pytest.warns(DistcorrWarning, match="not a known header"):
        assert "pd" not in read_portfolio_table(save("name,PD (5Y)\nA,0.1\n"))


def test_columns_choose_among_rivals(save):
    table = read_portfolio_table(save("Ticker,Issuer,3Y,5Y\nF,Ford,50,70\n"), {"name": "issuer", "spread_bp": "5Y"})
    assert (table["name"].item(), table["spread_bp"].item()) == ("Ford", 70)
    assert "3Y" not in table


def test_a_misspelt_header_is_not_passed_over(save):
    with pytest.warns(DistcorrWarning, match="'Recovry'.*recovery"):
        read_portfolio_table(save("name,pd,Recovry\nA,0.1,0.2\n"))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_job_files(save, encoding):
    path = save('# È così\r\nnames\xa0= ["Nestlé"]\r\n', "job.toml", encoding)
    assert tomllib.loads(read_text(path)) == {"names": ["Nestlé"]}


def test_real_portfolios(shared):
    path = shared / "data/loan_book.csv"
    loans, plain = read_portfolio_table(path, {"loading_1": "A"}), pd.read_csv(path, sep=";", decimal=",")
    assert loans["name"].values.tolist() == plain["Name"].tolist()
    for key, expected in {
        "notional": plain.EAD,
        "recovery": 1 - plain.LGD,
        "pd": plain.PD,
        "loading_1": plain.A,
    }.items():
        assert loans[key].values == pytest.approx(expected.to_numpy(), rel=1e-12)
    path = shared / "data/cdx_ig7_spreads.csv"
    assert read_portfolio_table(path)["7Y"].values == pytest.approx(pd.read_csv(path)["7Y"].to_numpy())


@pytest.mark.parametrize(
    ("header", "tenors"),
    [
        *[(header, ["6M"]) for header in ("0,5Y", "0.5Y", ".5Y", "CDS 0,5 yr")],
        *[(header, ["18M"]) for header in ("1,5Y", "1Y6M")],
        ("Spread.5Y", ["5Y"]),
        *[(header, []) for header in ("1-3Y", "1/2Y", "1_5Y", "5Y5Y", "6M5Y")],
    ],
)
def test_the_digits_of_a_tenor_do_not_run_together(save, header, tenors):
    table = read_portfolio_table(save(f"name;{header};3Y\nA;50;70\n"))
    spreads = {key: table[key].item() for key in table.data_vars if table[key].dtype == float}
    assert spreads == {"3Y": 70} | dict.fromkeys(tenors, 50)


@pytest.mark.parametrize("text", ["name\nBP\nGM\n", "name,sector\nBP,-\nGM,Auto\n"])
def test_a_first_name_that_is_also_a_unit_stays(save, text):
    assert read_portfolio_table(save(text))["name"].values.tolist() == ["BP", "GM"]


@pytest.mark.parametrize(
    ("header", "value"), [("PD (99.9% level)", 0.5), ("PD [floor 3 bp]", 0.5), ("PD (0-100%)", 0.005)]
)
def test_a_figure_in_a_header_is_no_unit(save, header, value):
    table = read_portfolio_table(save(f"name,{header}\nA,0.5\n"), {"pd": header})
    assert table["pd"].item() == value


def test_a_footnote_is_no_digit(save):
    with pytest.raises(InputError, match="row 2, column 'spread': '125¹' is not a number"):
        read_portfolio_table(save("name,spread\nA,125¹\n"))


def test_a_cell_padded_by_the_width_of_a_per_cent_sign_is_no_percentage(workbook):
    book = workbook(pool=[["name", "spread"], ["A", (125, "0.0_%")], ["B", (0.008, "0.0%_)")]])
    assert read_portfolio_table(book)["spread_bp"].values.tolist() == [125, 80]
