"""Estimates from price histories."""

import shutil

import numpy as np
import pandas as pd
import pytest

import distcorr as dc
from distcorr.examples import folder_of
from tests.calibration.reference import TALKATIVE, said

pytestmark = TALKATIVE
LOADINGS = np.array([[1, 1, 1, 1], [1, 1, -1, -1]]).T / 2
KAPPA, THETA, SIGMA = np.array([20.0, 40.0]), np.array([0.3, 0.1]), np.array([3.0, 2.4])
PERIODS = 504


def simulated(count, seed):
    """Prices whose two factors follow Euler's scheme, in 100 stretches that are drawn side by side."""
    random, step = np.random.default_rng(seed), 1 / PERIODS / 4
    level, integrals = np.tile(THETA, (100, 1)), np.zeros((count // 100 + 100, 100, 2))
    for tick in range(4 * len(integrals)):
        integrals[tick // 4] += level.clip(0) * step
        noise = SIGMA * np.sqrt(level.clip(0) * step) * random.standard_normal(level.shape)
        level = level + KAPPA * (THETA - level.clip(0)) * step + noise
    variance = integrals[100:].transpose(1, 0, 2).reshape(-1, 2)
    returns = np.sqrt(variance) * random.standard_normal(variance.shape) @ LOADINGS.T
    returns += 0.03 * random.standard_normal(returns.shape) / np.sqrt(PERIODS)
    dates = pd.date_range("1700-01-01", periods=count, freq="D")
    return pd.DataFrame(100 * np.exp((returns - returns.mean(axis=0)).cumsum(axis=0)), dates, list("ABCD"))


@pytest.fixture(scope="module")
def prices():
    return simulated(200_000, 1)


def estimate(prices, model=None, **keys):
    history = dc.History(file=prices, periods_per_year=PERIODS, **keys)
    return dc.estimate(history, model or dc.PCA(factors=2))


def assert_recovers(result, rtol):
    np.testing.assert_allclose(result.theta, THETA, rtol=0.05)
    np.testing.assert_allclose(np.abs(result.loadings.values.T @ LOADINGS), np.eye(2), atol=0.02)
    np.testing.assert_allclose(result.kappa, KAPPA, rtol=rtol)
    np.testing.assert_allclose(result.sigma, SIGMA, rtol=rtol)


def test_many_lags_recover_the_parameters_of_a_long_history(prices):
    result = estimate(prices)
    assert_recovers(result, 0.15)
    np.testing.assert_allclose(result.own_volatility, 0.03 / np.sqrt(2), rtol=0.02)  # The factors take the other half.
    assert result.attrs["warnings"] == []


def test_gaps_and_listing_dates_are_reported_and_bias_nothing(prices):
    holed = prices.copy()
    holed.iloc[:80_000, 0] = holed.iloc[170_000:, 3] = holed.iloc[100:100_100:50, 1] = np.nan
    result = estimate(holed)
    assert_recovers(result, 0.2)
    assert result.missing.values.tolist() == [0, 4000, 0, 0]
    assert result.observations.values.tolist() == [119_999, 195_999, 199_999, 169_999]
    assert result.first_date[0] == str(prices.index[80_000].date())
    assert result.last_date[3] == str(prices.index[169_999].date())
    assert all(
        said(result, words) for words in ("start late", "end early", "gaps, and are used where they have prices: B")
    )


def test_the_papers_moments_recover_a_variance_that_moves_fast():
    """They rest on how much is forgotten in one period, so they need monthly prices, or a great many."""
    random, count, kappa, theta, sigma = np.random.default_rng(2), 2000, 10.0, 0.04, 0.8
    level, step = random.gamma(2 * kappa * theta / sigma**2, sigma**2 / (2 * kappa), 100), 1 / 120
    scale, integrals = sigma**2 * -np.expm1(-kappa * step) / (4 * kappa), np.zeros((count, 100))
    for tick in range(10 * count):
        after = scale * random.noncentral_chisquare(4 * kappa * theta / sigma**2, level * np.exp(-kappa * step) / scale)
        integrals[tick // 10] += (level + after) / 2 * step
        level = after
    returns = np.sqrt(integrals.T.ravel()) * random.standard_normal(100 * count)
    prices = pd.DataFrame(
        {"A": np.exp((returns - returns.mean()).cumsum())}, pd.date_range("1700", periods=100 * count)
    )
    result = dc.estimate(dc.History(file=prices, periods_per_year=12, estimator="moments"))
    assert (result.kappa.item(), result.sigma.item()) == pytest.approx((kappa, sigma), rel=0.2)
    assert result.theta.item() == pytest.approx(theta, rel=0.02)


@pytest.mark.parametrize(("share", "factors"), [(0.5, 1), (0.9, 2), (1, 4)])
def test_a_share_of_variance_sets_the_factors_and_the_rest_is_each_names_own(prices, share, factors):
    result = estimate(prices[:3000], dc.PCA(explained_variance=share))
    covariance = np.log(prices[:3000]).diff().cov(ddof=0).pipe(np.asarray) * PERIODS
    eigenvalues = np.linalg.svd(covariance, compute_uv=False)
    np.testing.assert_allclose(result.explained_variance, eigenvalues[:factors] / eigenvalues.sum(), rtol=1e-6)
    total = (result.loadings**2 * result.theta).sum("factor") + result.own_volatility**2
    np.testing.assert_allclose(total, np.diag(covariance), rtol=1e-3)


def test_the_constant_model_takes_part_of_a_history(prices):
    result = estimate(prices[:3000], dc.Constant(), names=["C", "A"], start="1701-01-01", end="1704-01-01")
    returns = np.log(prices.loc["1701-01-01":"1704-01-01", ["C", "A"]]).diff()
    np.testing.assert_allclose(result.volatility, returns.std(ddof=0) * np.sqrt(PERIODS))
    np.testing.assert_allclose(result.correlation, returns.corr())


@pytest.mark.parametrize(("scale", "low", "high"), [(3, 2, 9), (0.1, 0, 0.5)])
def test_the_initial_variance_follows_the_last_returns(prices, scale, low, high):
    returns = np.log(prices[:20_000]).diff().fillna(0)
    returns.iloc[-60:] = scale * np.sqrt(THETA[0] / PERIODS) / 2 * (-1) ** np.arange(60)[:, None] * np.ones(4)
    result = estimate(np.exp(returns.cumsum()))
    assert low < result.initial[0] / result.theta[0] < high


def test_a_constant_variance_is_not_given_a_volatility():
    returns = np.random.default_rng(3).normal(0, 0.01, 3000)
    result = dc.estimate(pd.DataFrame({"A": np.exp(returns.cumsum())}, pd.bdate_range("2000", periods=3000)))
    assert result.sigma.item() == 0
    assert result.theta.item() == pytest.approx(252 * returns[1:].var())
    assert said(result, "no clustering")


def test_the_example_goes_from_prices_to_tranches_that_add_up_to_the_names_spreads(tmp_path):
    folder = shutil.copytree(folder_of("prices-to-tranches"), tmp_path / "example")
    dc.run(folder / "job.toml", out=folder / "fit.zarr")
    result = dc.run(folder / "tranches.toml", set="method.paths=30000").compute()
    widths = np.diff([0, 0.1, 0.2, 0.35, 1])
    hazards = np.array([90, 140, 60, 220, 110, 310, 75, 180]) / 1e4 / 0.6
    expected = 0.6 * -np.expm1(-5 * hazards).mean()
    assert (
        abs(result.expected_loss[-1].values @ widths - expected) < 4 * result.expected_loss_stderr[-1].values @ widths
    )


@pytest.mark.parametrize(
    ("model", "keys", "words"),
    [
        (dc.PCA(factors=5), {}, "has only 4"),
        (dc.PCA(factors=1, explained_variance=0.5), {}, "Keep one"),
        (dc.PCA(kappa=1), {}, "finds it from the history"),
        (dc.Wishart(), {}, "cannot be estimated"),
        (None, {"names": ["Z"]}, "no prices for 'Z'"),
        (None, {"end": "1700-01-10"}, "fewer than 20 returns"),
        (None, {"lags": 200}, "at most half"),
    ],
)
def test_a_bad_job_is_refused(prices, model, keys, words):
    with pytest.raises(dc.InputError, match=words):
        estimate(prices[:100], model, **keys)
