import pytest

from distcorr.market.market import Market
from distcorr.market.portfolio import Portfolio
from distcorr.models.base import Setting
from distcorr.models.constant import Constant
from distcorr.models.pca import PCA
from distcorr.models.wishart import Wishart

MODELS = {
    "constant": Constant(volatility=[0.32, 0.28], correlation=0.33),
    "pca": PCA(
        loadings=[[0.6142, 0.7891], [-0.789, 0.6144]],
        kappa=[3.1049, 8.5065],
        theta=[0.0141, 0.1607],
        sigma=[6.6152, 5.6188],
        initial=[0.0291, 0.076],
    ),
    "wishart": Wishart(
        beta=1.5, m=[[-1.5, 0.4], [0.1, -0.8]], q=[[0.32, 0.06], [-0.03, 0.25]], initial=[[0.09, 0.03], [0.03, 0.06]]
    ),
}


@pytest.fixture(params=MODELS)
def model(request):
    """Each structural model, for two names."""
    return MODELS[request.param]


@pytest.fixture
def models():
    return MODELS


@pytest.fixture
def two_firms():
    return {"names": ["GM", "F"], "spot": [25.86, 8.26], "barrier": [17.8, 6.7], "dividend": [0.03, 0.0]}


def _setting(horizon, market, portfolio):
    return Setting(market, Portfolio(**portfolio).pool(market), horizon)


@pytest.fixture
def bind():
    """A model bound to a portfolio that is given by its keys."""

    def bound(model, horizon, market=None, **portfolio):
        return model.bind(_setting(horizon, market or Market(rate=0.045), portfolio))

    return bound


@pytest.fixture
def exact():
    """A product's variables under a model's closed form, as plain arrays."""

    def results(model, product, market=None, **portfolio):
        market = market or Market(rate=0.045)
        setting = _setting(product.last_date(market), market, portfolio)
        payoff, law = product.bind(setting), model.bind(setting).law()
        payoff.check(law)
        return payoff.finish(payoff.expect(law))

    return results
