import numba
import numpy as np
import pytest

from distcorr.kernels.bridge import crosses, may_cross
from distcorr.kernels.simd import load

COINS = np.arange(2**16).astype(np.uint16)
BEFORE, VARIANCE = np.float32(0.3), np.float32(0.004)


@numba.njit
def outcomes(after, rounds):
    """For every coin: whether the screen suspects it, and in how many rounds it crosses."""
    suspected, crossings = np.zeros(len(COINS), np.bool_), np.zeros(len(COINS), np.int64)
    ones = load(np.ones(16, np.float32), 0, 16)
    for at in range(0, len(COINS), 16):
        mask = may_cross(ones * BEFORE, ones * after, ones * VARIANCE, load(COINS, at, 16))
        for bit in range(16):
            suspected[at + bit] = mask >> bit & 1
            for path in range(rounds if suspected[at + bit] else 1):
                crossings[at + bit] += crosses(BEFORE, after, VARIANCE, COINS[at + bit], 5, path, 0, 0)
    return suspected, crossings


def ending_for(chance):
    return np.float32(-np.log(chance) * VARIANCE / (2 * BEFORE))


def test_the_screen_passes_every_crossing_and_little_else():
    for chance in np.concatenate([np.geomspace(1e-12, 1, 200), 2.0 ** -np.arange(17) * (1 + 1e-6), [1.5]]):
        suspected, crossings = outcomes(ending_for(chance), 1)
        assert suspected[chance * 2**16 > COINS].all()
        assert not crossings[~suspected].any()
        assert suspected.sum() <= 1.07 * chance * 2**16 + 1


@pytest.mark.parametrize("chance", [2e-7, 1e-5, 4e-5, 1e-3])
def test_chances_finer_than_a_coin_are_exact(chance):
    rounds = 20_000
    _, crossings = outcomes(ending_for(chance), rounds)
    expected = chance * 2**16
    spread = np.sqrt(expected % 1 * (1 - expected % 1) / rounds)
    assert crossings.sum() / rounds == pytest.approx(expected, abs=4 * spread)
