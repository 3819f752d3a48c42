import numpy as np
import pytest

from distcorr.errors import InputError
from distcorr.market.market import Market
from distcorr.models.constant import Constant
from distcorr.models.credit_grades import CreditGrades
from distcorr.products.defaults import Defaults


@pytest.mark.parametrize(("spot", "published"), [(0.5, [55, 232, 865]), (2.0, [1, 59, 612])])
def test_five_year_spreads_are_the_published_ones(exact, spot, published):
    model = CreditGrades(equity_volatility=[0.2, 0.4, 0.8], debt=1.0)
    results = exact(model, Defaults(times=5, frequency=365), Market(rate=0.05), names=3, spot=spot, recovery=0.5)
    assert list(np.rint(results["cds_spread_bp"][0] * 360 / 365)) == published


def test_a_certain_barrier_is_the_constant_model(exact):
    firm, product = {"names": 1, "spot": 3.0, "barrier": 1.0}, Defaults(times=[1, 7])
    found = exact(CreditGrades(equity_volatility=0.6, barrier_deviation=0), product, **firm)
    np.testing.assert_allclose(
        found["cds_spread_bp"], exact(Constant(volatility=0.45), product, **firm)["cds_spread_bp"]
    )


def test_a_firm_without_debt_never_defaults(exact):
    results = exact(CreditGrades(equity_volatility=0.8, debt=0), Defaults(times=30), names=1, spot=1.0)
    assert results["default_probability"].item() == 0


def test_a_missing_debt_is_refused(exact):
    with pytest.raises(InputError, match="needs a spot and a debt for A"):
        exact(CreditGrades(equity_volatility=0.3), Defaults(times=1), names=["A"], spot=1.0)
