import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from distcorr.report.numbers import label, number, setting, with_error


@pytest.mark.parametrize(
    ("value", "error", "shown"),
    [
        (1702.6312, 1.234, ("1702.6", "1.2")),
        (0.312348, 0.00047, ("0.31235", "0.00047")),
        (12.3456, 0.0996, ("12.35", "0.10")),
        (123456.0, 2345.0, ("123500", "2300")),
        (3.21e-7, 4.4e-8, ("3.21e-07", "0.44e-07")),
        (-0.00001, 0.02, ("0.000", "0.020")),
        (0.125, 0.0, ("0.125", "0")),
        (0.125, 1e-17, ("0.125", "1e-17")),
        (0.125, math.nan, ("0.125", "NaN")),
        (math.nan, math.nan, ("NaN", "")),
        (math.inf, 1.0, ("inf", "")),
    ],
)
def test_digits_suit_the_error(value, error, shown):
    assert with_error(value, error) == shown


@given(st.floats(-1e3, 1e3), st.floats(1e-4, 1e3), st.integers(-30, 9))
def test_rounding_stays_far_inside_the_error(value, error, power):
    value, error = value * 10.0**power, error * 10.0**power
    shown, shown_error = map(float, with_error(value, error))
    assert abs(shown - value) <= 0.051 * error
    assert shown_error == pytest.approx(error, rel=0.051)


def test_exact_figures_have_six_digits_and_large_ones_no_exponent():
    shown = [number(each) for each in (1702.63124, 999999.7, 12345678.9, 1.5e-9, -0.0)]
    assert shown == ["1702.63", "1000000", "12345679", "1.5e-09", "0"]


def test_labels_and_settings_read_as_typed():
    assert [label(each) for each in (0.1 + 0.2, np.datetime64("2030-12-20", "ns"), np.True_)] == [
        "0.3",
        "2030-12-20",
        "yes",
    ]
    assert setting([[1, 0.5], [True, "a"]]) == "[[1, 0.5], [true, a]]"
    assert setting(list(range(1000)), 2) == "[0, 1, ... 1,000 in all]"
