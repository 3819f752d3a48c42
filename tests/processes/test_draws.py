import numpy as np
import pytest
from scipy import stats

from distcorr.kernels.tiles import OWN_NOISE, TILE, fill_gammas, tile_normals


def normals(first_tile, tiles=1, steps=1, items=1):
    out = np.empty((tiles, steps, items, TILE), np.float32)
    tile_normals(out, 7, first_tile, OWN_NOISE)
    return out.astype(float)


def test_normals_are_normal_and_independent_across_a_tile():
    draws = normals(0, tiles=40, steps=10, items=10).reshape(-1, TILE)
    assert stats.kstest(draws.ravel(), "norm").pvalue > 1e-3
    assert np.mean(abs(draws) > 3.5) == pytest.approx(2 * stats.norm.sf(3.5), rel=0.2)
    for values in (draws, draws**2):
        assert abs(np.corrcoef(values.T) - np.eye(TILE)).max() < 5.5 / np.sqrt(len(draws))


def test_normals_have_the_right_far_tails():
    draws = np.empty((2000, 10, 10, TILE), np.float32)
    tile_normals(draws, 7, 0, OWN_NOISE)
    for level in (0, 1, 2, 3, 4, 4.5, 5):
        expected = draws.size * stats.norm.sf(level)
        for beyond in (draws > level, draws < -level):
            assert abs(np.count_nonzero(beyond) - expected) < 4 * np.sqrt(expected)


@pytest.mark.parametrize("power", [24, 26, 29, 32, 39])
def test_far_tiles_do_not_repeat_the_first(power):
    assert abs(np.corrcoef(normals(0, steps=8).ravel(), normals(2**power, steps=8).ravel())[0, 1]) < 0.1


@pytest.mark.parametrize("shape", [0.05, 0.6, 1.0, 3.0, 40.0, 1e6])
def test_gammas(shape):
    draws = np.empty((800, TILE))
    scratch = np.empty(TILE, np.float32), np.empty(TILE, np.float32), np.empty(TILE, np.uint32)
    for tile, row in enumerate(draws):
        fill_gammas(row, *scratch, shape, 3, tile, 0, 0)
    assert stats.kstest(shape * draws.ravel(), stats.gamma(shape).cdf).pvalue > 1e-3
