import numpy as np
import pytest


@pytest.fixture(scope="session")
def has_mean():
    """Asserts that draws (path, ...) have the expected mean, within 4.5 standard errors that are small beside it."""

    def check(draws, expected, resolves=0.05):
        draws = np.asarray(draws)
        error = draws.std(axis=0) / np.sqrt(len(draws))
        assert (abs(draws.mean(axis=0) - expected) <= 4.5 * error + 1e-12).all(), (draws.mean(axis=0), expected, error)
        assert error.max() <= resolves * np.abs(expected).max()

    return check
