"""Tables that are written in random conventions read back as they were, or are refused; never as something else."""

import csv
import datetime
import io

import numpy as np
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from distcorr.errors import InputError, collect_warnings
from distcorr.readers.curve import read_zero_curve
from distcorr.readers.format import Format
from distcorr.readers.matrix import read_loadings, read_matrix
from distcorr.readers.portfolio import read_portfolio_table
from distcorr.readers.prices import read_prices
from distcorr.readers.quotes import read_quotes
from distcorr.readers.scenarios import read_scenario_chunks

overwriting = settings(max_examples=80, suppress_health_check=[HealthCheck.function_scoped_fixture])
delimiters = st.sampled_from(",;\t|")
names = st.sampled_from(["NA", "007", "null", "1e5"]) | st.text("ABCéŁ0 ,;\"'&.", min_size=1, max_size=8).map(str.strip)


def as_csv(rows, delimiter):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows(rows)
    return text.getvalue()


def read_or_settle(read, path, **option):
    """A file may be refused only as ambiguous, and then the option that the message names must settle it."""
    try:
        return read(path)
    except InputError as error:
        if "ambiguous" not in str(error) or f"format.{next(iter(option))}" not in str(error):
            raise
    return read(path, format=Format(**option))


@overwriting
@given(
    rows=st.lists(
        st.tuples(names.filter(bool), st.integers(1, 10**10), st.integers(0, 100)),
        min_size=1,
        max_size=6,
        unique_by=lambda row: row[0],
    ),
    delimiter=delimiters,
    marks=st.sampled_from([".,", ",.", ", ", ".'", ".", ","]),
    places=st.integers(0, 3),
    order=st.permutations(range(3)),
    title=st.sampled_from(["", "Pool\n\n", "Pool, of 2025; final\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_portfolios(save, rows, delimiter, marks, places, order, title, encoding):
    style = str.maketrans({".": marks[0], ",": marks[1:]})
    # Between commas, 1.250 is a decimal unless another number shows otherwise, which this recovery does.
    suffix = ",0%" if delimiter == "," and marks == ",." else "%"
    cells = [["Issuer", " EAD", "recovery rate"]]
    cells += [
        [name, f"{size / 10**places:,.{places}f}".translate(style), f"{rate}{suffix}"] for name, size, rate in rows
    ]
    path = save(title + as_csv([[row[at] for at in order] for row in cells], delimiter), encoding=encoding)
    table = read_or_settle(read_portfolio_table, path, decimal=marks[0])
    found = zip(table["name"].values, table["notional"].values, table["recovery"].values, strict=True)
    assert list(found) == [(name, size / 10**places, rate / 100) for name, size, rate in rows]


@overwriting
@given(
    dates=st.lists(st.dates(datetime.date(1970, 1, 1), datetime.date(2060, 1, 1)), min_size=1, max_size=4, unique=True),
    style=st.sampled_from(
        [
            *("%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%Y-%m-%dT00:00:00-05:00", "%d/%m/%Y", "%m/%d/%Y", "%m/%d/%y"),
            *("%d.%m.%Y", "%d-%m-%y", "%y-%m-%d", "%d-%b-%y", "%d%b%Y", "%A, %B %d, %Y", "%m/%d/%Y 4:00 PM"),
        ]
    ),
)
def test_dates(save, dates, style):
    path = save(as_csv([["date", "rate"], *([date.strftime(style), 0.03] for date in dates)], ","))
    curve = read_or_settle(read_zero_curve, path, date_order={"d": "dmy", "m": "mdy"}.get(style[1], "ymd"))
    assert curve["date"].values.astype("datetime64[D]").tolist() == sorted(dates)


@overwriting
@given(
    size=st.integers(2, 6),
    seed=st.integers(0, 1000),
    half=st.sampled_from([np.tril, np.triu, np.array]),
    top=st.booleans(),
    side=st.booleans(),
    delimiter=delimiters,
    mark=st.sampled_from(".,"),
)
def test_matrices(save, size, seed, half, top, side, delimiter, mark):
    matrix = np.triu(np.random.default_rng(seed).integers(-99, 100, (size, size)) / 100, 1)
    matrix += matrix.T + np.eye(size)
    rows = np.where(half(np.ones_like(matrix)), np.char.replace(matrix.astype(str), ".", mark), "").tolist()
    labels = [f"N{at}" for at in range(size)]
    rows = [[label] * side + row for label, row in zip(labels, rows, strict=True)]
    found = read_matrix(save(as_csv([[""] * side + labels] * top + rows, delimiter)))
    np.testing.assert_array_equal(found, matrix)
    assert ("name" in found.coords) == (top or side)


WORDS = "name date rate pd strike bid tranche running Total close 5Y market.rate calls 0.5 1 1,250 40% 2024-01-02 A"


@overwriting
@given(st.lists(st.lists(st.sampled_from(["", "", *WORDS.split()]), max_size=5), max_size=5), delimiters)
def test_any_file_is_read_or_refused_in_words(save, rows, delimiter):
    path = save(as_csv(rows, delimiter))
    readers = [read_portfolio_table, read_matrix, read_loadings, read_zero_curve, read_quotes, read_prices]
    for read in [*readers, lambda path: list(read_scenario_chunks(path, 2))]:
        try:
            with collect_warnings():
                read(path)
        except InputError as error:
            if "data.csv" not in str(error):
                raise
