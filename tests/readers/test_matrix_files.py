import numpy as np
import pandas as pd
import pytest
import xarray as xr

from distcorr.errors import InputError
from distcorr.readers.format import Format
from distcorr.readers.matrix import read_loadings, read_matrix
from distcorr.readers.writing import write_matrix

MATRIX = np.array([[1, 0.5, -0.2], [0.5, 1, 0.3], [-0.2, 0.3, 1]])
OTHER = np.array([[1, 1 / 3, -0.1], [1 / 3, 1, 0.25], [-0.1, 0.25, 1]])
NAMES = ["A", "NA", "C"]
LAYOUTS = [
    ("1,0.5,-0.2\n0.5,1,0.3\n-0.2,0.3,1\n", None),
    ("1  0.5 -0.2\n0.5 1 0.3\n-0.2 0.3 1\n", None),
    ("Correlations, 2025\n\n1\n0.5,1\n-0.2,0.3,1\n", None),
    ("1,0.5,-0.2\n,1,0.3\n,,1\n", None),
    ("1,0.5,-0.2\n1,0.3\n1\n", None),
    (",0,1,2\n0,1,0.5,-0.2\n1,0.5,1,0.3\n2,-0.2,0.3,1\n", None),
    ("Title\n;A;NA;C\nA;1;0,5;-0,2\nNA;0,5;1;0,3\nC;-0,2;0,3;1\n", NAMES),
    ("name,C,a,NA\nA,-0.2,1,0.5\nNA,0.3,0.5,1\nC,1,-0.2,0.3\n", NAMES),
    ("A,NA,C\n1,0.5,-0.2\n0.5,1,0.3\n-0.2,0.3,1\n", NAMES),
    ("A,1\nNA,0.5,1\nC,-0.2,0.3,1\n", NAMES),
    ("A,NA,C\nA,1,0.5,-0.2\nNA,0.5,1,0.3\nC,-0.2,0.3,1\n", NAMES),
    (",A,NA,C\nA,,,\nNA,50%,,\nC,-20%,30%,\n", NAMES),
    (",A,NA,C,Remarks\nA,1,0.5,-0.2,ok\nNA,0.5,1,0.3,ok\nC,-0.2,0.3,1,\n", NAMES),
    ("id,007,8,9\n007,1,0.5,-0.2\n8,0.5,1,0.3\n9,-0.2,0.3,1\n", ["007", "8", "9"]),
]


def labels(matrix):
    return matrix["name"].values.tolist() if "name" in matrix.coords else None


@pytest.mark.parametrize(("text", "names"), LAYOUTS)
@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet"])
def test_layouts_are_read_and_written(save, tmp_path, text, names, suffix):
    matrix = read_matrix(save(text))
    np.testing.assert_array_equal(matrix, MATRIX)
    write_matrix(OTHER, like=save(text), out=tmp_path / f"out.{suffix}")
    written = read_matrix(tmp_path / f"out.{suffix}")
    np.testing.assert_allclose(written, OTHER, rtol=2e-15)
    assert labels(matrix) == labels(written) == names


def test_writing_keeps_the_conventions(save, tmp_path):
    like = save("Titel\r\n\r\n;A;Bé\r\nA;100\r\nBé;50,5;100\r\n", encoding="cp1252")
    with pytest.raises(InputError, match=r"format\.units"):
        read_matrix(like)
    write_matrix([[1, 0.125], [0.125, 1]], like, tmp_path / "out.csv", Format(units="percent"))
    assert (tmp_path / "out.csv").read_bytes() == like.read_bytes().replace(b"50,5", b"12,5")


def test_typed_matrices(tmp_path, workbook):
    frame = pd.DataFrame(MATRIX, NAMES, NAMES)
    data = xr.DataArray(frame, dims=("name", "other"))
    data.to_dataset(name="rho").to_zarr(tmp_path / "m.zarr", consolidated=False)
    book = workbook(Notes=[["Read me"]], Matrix=[[None, *NAMES], *frame.reset_index().to_numpy().tolist()])
    for source in (frame, data, tmp_path / "m.zarr", book, MATRIX, pd.DataFrame(MATRIX), xr.DataArray(MATRIX)):
        matrix = read_matrix(source)
        np.testing.assert_array_equal(matrix, MATRIX)
        assert labels(matrix) == (NAMES if source is frame or source is data or hasattr(source, "suffix") else None)
        assert read_matrix(matrix) is matrix
    write_matrix(OTHER, book, tmp_path / "out.xlsx")
    assert pd.read_excel(tmp_path / "out.xlsx", "Matrix").iloc[0, 2] == pytest.approx(1 / 3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (",0.5,-0.2\n0.5,1,0.3\n-0.2,0.3,1\n", "row 1, column 1 is empty"),
        ("1,x,-0.2\n0.5,1,0.3\n-0.2,0.3,1\n", "row 1, column 2.*not a number"),
        ("1,0.5\n0.5,1\n0.2,0.3\n", "3 rows and 2 columns"),
        (",A,B\nA,1,0.5\nC,0.5,1\n", "'B'.*'C'"),
        (",A,A\nA,1,0.5\nA,0.5,1\n", "duplicate"),
    ],
)
def test_bad_matrices(save, text, message):
    with pytest.raises(InputError, match=message):
        read_matrix(save(text))


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("0.5,-0.1\n0.4,0.2\n", None),
        ("market,sector\n0.5,-0.1\n0.4,0.2\n", None),
        (",0,1\n0,0.5,-0.1\n1,0.4,0.2\n", None),
        ("A,0.5,-0.1\nB,0.4,0.2\n", ["A", "B"]),
        ("Loadings\nLoading 2;Ticker;Sector;Loading 1\n-0,1;007;Auto;0,5\n0,2;8;Auto;0,4\n", ["007", "8"]),
    ],
)
def test_loadings(save, text, names):
    loadings = read_loadings(save(text))
    assert (loadings.values.tolist(), labels(loadings)) == ([[0.5, -0.1], [0.4, 0.2]], names)


def test_real_matrices(shared):
    for path in [*(shared / "data/matrices").iterdir(), shared / "cases/tranches/negative-pair.csv"]:
        np.testing.assert_array_equal(read_matrix(path), np.loadtxt(path, delimiter=","))


def test_a_share_of_variance_in_a_header_is_no_unit(save):
    loadings = read_loadings(save("name,PC1 (45%),PC2 (12.5 %)\nA,0.5,0.1\nB,0.4,0.2\n"))
    assert loadings.values.tolist() == [[0.5, 0.1], [0.4, 0.2]]


@pytest.mark.parametrize(
    ("headers", "expected"),
    [("PC10,PC2", [0.5, 0.1]), ("F2,F1", [0.5, 0.1]), ("US500,EU50", [0.1, 0.5]), ("PC2,market", [0.1, 0.5])],
)
def test_factors_of_one_series_are_ordered_by_number(save, headers, expected):
    assert read_loadings(save(f"name,{headers}\nA,0.1,0.5\nB,0.1,0.5\n")).values.tolist() == [expected] * 2


def test_a_matrix_is_written_through_a_link(save, tmp_path):
    target, link = save("old", "target.csv"), tmp_path / "link.csv"
    link.symlink_to(target)
    write_matrix([[1, 0.25], [0.25, 1]], save("1,0.5\n0.5,1\n"), link)
    assert target.read_text() == "1,0.25\n0.25,1\n"
