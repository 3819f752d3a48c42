"""The findings of Chang, Lin and Lu (2006)."""

import numpy as np
import pandas as pd
import pytest

import distcorr as dc

POOL = dc.Portfolio(names=50, hazard=0.01 / 0.65, recovery=0.35)
TRANCHES = dc.Tranches(points=[0, 0.05, 0.1, 0.15, 1], maturity=5, frequency=1, accrued=False)


def priced(model, method, pool=POOL):
    return dc.price(pool, model, TRANCHES, market=dc.Market(rate=0.02), method=method).compute()


def test_one_negative_pair_raises_the_equity_and_lowers_the_super_senior():
    matrix = 0.5 + 0.5 * np.eye(50)
    matrix[0, 1] = matrix[1, 0] = -0.9
    with pytest.raises(dc.InputError, match=r"eigenvalue.*repair"):
        priced(dc.Gaussian(correlation=matrix), dc.MonteCarlo())
    with pytest.warns(dc.DistcorrWarning, match="repaired"):
        broken = priced(dc.Gaussian(correlation=matrix, repair="spectral"), dc.MonteCarlo(paths=4_000_000))
    assert broken.smallest_eigenvalue == pytest.approx(np.linalg.eigvalsh(matrix)[0])
    moves = (broken.spread_bp - priced(dc.Gaussian(correlation=0.5), dc.Analytic()).spread_bp) / broken.spread_bp_stderr
    assert moves[0] > 5
    assert moves[-1] < -5


def test_equity_falls_and_super_senior_rises_with_correlation():
    scenarios = {"model.correlation": np.linspace(0, 1, 11)}
    result = dc.price(
        POOL, dc.Gaussian(), TRANCHES, market=dc.Market(rate=0.02), method=dc.Analytic(), scenarios=scenarios
    )
    steps = result.spread_bp.diff("correlation").compute()
    assert (steps[:, 0] < 0).all()
    assert (steps[:, -1] > 0).all()


def test_labelled_matrices_and_loadings_are_matched_by_name():
    names, loadings = ["a", "b", "c", "d"], np.array([0.9, 0.8, -0.5, 0.1])
    pool = dc.Portfolio(names=names, hazard=[0.02, 0.05, 0.1, 0.2], notional=[1, 2, 3, 4])
    matrix = np.outer(loadings, loadings) + np.diag(1 - loadings**2)
    shuffled = pd.DataFrame(matrix, names, names).iloc[[2, 0, 3, 1], [2, 0, 3, 1]]
    few = dc.MonteCarlo(paths=20_000)
    plain = priced(dc.Gaussian(correlation=matrix), few, pool).spread_bp
    assert priced(dc.Gaussian(correlation=shuffled), few, pool).spread_bp.equals(plain)
    plain = priced(dc.Gaussian(loadings=loadings), few, pool).spread_bp
    assert priced(dc.Gaussian(loadings=pd.Series(loadings, names)[::-1]), few, pool).spread_bp.equals(plain)
