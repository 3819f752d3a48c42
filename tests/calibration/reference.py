"""Quotes from known parameters, by Fourier integrals that share no code with the package."""

import numpy as np
import pandas as pd
import pytest

#: Nearly every fit has something to say, and the tests read that in the result's `warnings`.
TALKATIVE = pytest.mark.filterwarnings("ignore::distcorr.errors.DistcorrWarning")
RATE = 0.03
_K = (np.arange(6000) + 0.5) * 0.04
_U = (_K**2 + 0.25) / 2


def said(result, words):
    return any(words in message for message in result.attrs["warnings"])


def constant(volatility):
    return lambda time: np.exp(-_U * volatility**2 * time)


def cir(*factors):
    """The CIR bond price, as the transform. Each factor is (kappa, theta, sigma, initial, loading)."""

    def transform(time):
        exponent = 0
        for kappa, theta, sigma, initial, loading in factors:
            u = _U * loading**2
            root = np.sqrt(kappa**2 + 2 * sigma**2 * u)
            decay = np.exp(-root * time)
            below = (root + kappa) * (1 - decay) + 2 * root * decay
            exponent += 2 * kappa * theta / sigma**2 * (np.log(2 * root / below) + (kappa - root) * time / 2)
            exponent -= 2 * u * (1 - decay) / below * initial
        return np.exp(exponent)

    return transform


def option(transform, spot, barrier, kind, strike, time, dividend=0.0):
    grown, discount = barrier * np.exp((RATE - dividend) * time), np.exp(-RATE * time)
    b = np.log(grown / (grown + strike))
    y = np.log((spot + barrier) / barrier) + b
    integral = 0.04 * (transform(time) * (np.cos(y * _K) - np.cos((y - 2 * b) * _K)) / (2 * _U)).sum()
    call = (grown + strike) * discount * (np.exp(y) - np.exp(b) - np.exp(y / 2) / np.pi * integral)
    return call if kind == "call" else call - spot * np.exp(-dividend * time) + strike * discount


def cds_bp(transform, spot, barrier, years, recovery=0.4):
    x, times = np.log((spot + barrier) / barrier), np.arange(1, 4 * years + 1) / 4
    integrals = [0.04 * (transform(time) * _K * np.sin(_K * x) / (2 * _U)).sum() for time in times]
    alive = 2 * np.exp(x / 2) / np.pi * np.array(integrals)
    protection = np.exp(-RATE * (times - 0.125)) @ -np.diff(alive, prepend=1)
    return 1e4 * (1 - recovery) * protection / (np.exp(-RATE * times) @ alive / 4 + protection / 8)


def chain(name, transform, spot, barrier, dividend=0.0):
    """Puts below the spot and calls above it, quoted a thousandth of the spot either side of their value."""
    rows = []
    for time in (0.25, 1.0, 3.0):
        for strike in spot * np.array([0.8, 0.9, 1.0, 1.1, 1.25]):
            kind = "put" if strike < spot else "call"
            value = option(transform, spot, barrier, kind, strike, time, dividend)
            rows.append((name, spot, kind, strike, time, value - spot / 1000, value + spot / 1000))
    return pd.DataFrame(rows, columns=["name", "spot", "type", "strike", "maturity", "bid", "ask"])
