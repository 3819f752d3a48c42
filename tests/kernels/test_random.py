import numba
import numpy as np
import pytest
from scipy import special, stats

from distcorr.kernels.factors import factor_normals
from distcorr.kernels.maths import exp64, log32, normal_quantile32
from distcorr.kernels.quadrature import normal_cdf_in_place
from distcorr.kernels.random import fill_run, normal_pair, philox


@numba.njit
def words(seed, a, b, c, d):
    return philox(seed, a, b, c, d)


@numba.njit
def run(count, seed, a, b, c, d):
    out = np.empty(count, np.uint32)
    fill_run(out, count, seed, a, b, c, d)
    return out


@numba.njit
def pair(first, second):
    return normal_pair(first, second)


@numba.njit(error_model="numpy")
def normals(seed, count):
    out = np.empty((count, 4), np.float32)
    for index in range(count):
        a, b, c, d = philox(seed, index, 0, 0, 0)
        out[index, 0], out[index, 1] = normal_pair(a, b)
        out[index, 2], out[index, 3] = normal_pair(c, d)
    return out


@numba.njit
def elementary(below, above, powers):
    return (
        np.array([normal_quantile32(below[at], above[at]) for at in range(below.size)]),
        np.array([log32(each) for each in below]),
        np.array([exp64(each) for each in powers]),
    )


@pytest.mark.parametrize(
    ("key", "counter", "expected"),
    [  # The known answers of Random123 (Salmon et al. 2011).
        (0, (0, 0, 0, 0), (0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8)),
        (2**64 - 1, (2**32 - 1,) * 4, (0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD)),
        (
            0x299F31D0_A4093822,
            (0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344),
            (0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1),
        ),
    ],
)
def test_philox_gives_its_published_vectors(key, counter, expected):
    assert words(np.uint64(key), *counter) == expected


@pytest.mark.parametrize(("seed", "counter"), [(0, (0, 0, 0, 0)), (2**63 - 1, (2**40 + 8, 2**32 - 1, 77, 2**31))])
def test_a_run_is_numpys_sfc64_started_from_philox(seed, counter):
    first, *rest = counter
    drawn = run(320, seed, *counter).view(np.uint64).reshape(-1, 4)
    for lane in range(4):
        halves = [int(word) for at in (lane, lane + 4) for word in words(seed, first + at, *rest)]
        state = np.array([high << 32 | low for high, low in zip(halves[::2], halves[1::2], strict=True)], np.uint64)
        generator = np.random.SFC64()
        generator.state = {**generator.state, "state": {"state": state}}
        np.testing.assert_array_equal(drawn[:, lane], generator.random_raw(len(drawn)))


def test_normals_have_the_right_tails_and_no_correlation():
    draws = normals(7, 10_000_000)
    for level in (0, 1, 2, 3, 4, 4.5, 5):
        expected = draws.size * special.ndtr(-level)
        for side in (draws, -draws):
            assert abs(np.count_nonzero(side > level) - expected) < 4 * np.sqrt(expected)
    some = draws[:1_000_000].astype(float)
    assert stats.kstest(some.ravel(), "norm").pvalue > 1e-3
    assert np.abs(np.corrcoef(np.hstack([some, some**2]).T) - np.eye(8)).max() < 4.5e-3


def test_the_normals_end_where_the_manual_says():
    assert np.hypot(*pair(np.uint64(0), np.uint64(123456789))) == pytest.approx(6.66, abs=0.005)


def test_elementary_functions_match_the_library():
    scores, powers = np.linspace(-8.5, 8.5, 20_001), np.linspace(-700, 700, 5001)
    below, above = special.ndtr(scores).astype(np.float32), special.ndtr(-scores).astype(np.float32)
    quantiles, logarithms, exponentials = elementary(below, above, powers)
    np.testing.assert_allclose(quantiles, scores, rtol=5e-7, atol=3e-7)
    np.testing.assert_allclose(logarithms, np.log(below.astype(float)), rtol=3e-7)
    np.testing.assert_allclose(exponentials, np.exp(powers), rtol=2e-14)
    wide = np.linspace(-25.9, 9, 50_001)
    np.testing.assert_allclose(normal_cdf_in_place(wide.copy()), special.ndtr(wide), rtol=1e-11)
    assert normal_cdf_in_place(np.array([-np.inf, np.inf])).tolist() == [0, 1]


@pytest.mark.parametrize(("paths", "bands"), [(700, 1), (1300, 4), (5, 4)])
def test_stratified_factors_are_independent_normals(paths, bands):
    out, rows = np.empty((3, -(-paths // 256) * 256), np.float32), []
    for batch in range(200_000 // paths):
        factor_normals(3, batch, paths, bands, out)
        rows.append(special.ndtr(out[:, :paths].T.astype(float)))
    cells = np.histogramdd(np.vstack(rows), bins=6, range=[(0, 1)] * 3)[0]
    assert stats.chisquare(cells.ravel()).pvalue > 1e-3


def test_the_leading_factor_takes_each_stratum_once():
    out = np.empty((1, 1024), np.float32)
    factor_normals(3, 0, 1000, 1, out)
    assert np.abs(special.ndtr(out[0, :1000].astype(float)) * 1000 - np.arange(1000) - 0.5).max() < 0.501
