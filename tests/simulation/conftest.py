from types import SimpleNamespace

import pytest

import distcorr as dc


@pytest.fixture(scope="session")
def cars():
    """GM and Ford under each structural model. The pca parameters are far outside the Feller condition."""
    models = {
        "constant": dc.Constant(volatility=[0.45, 0.4], correlation=0.6),
        "pca": dc.PCA(
            loadings=[[0.6142, 0.7891], [-0.789, 0.6144]],
            kappa=[3.1049, 8.5065],
            theta=[0.0141, 0.1607],
            sigma=[6.6152, 5.6188],
            initial=[0.0291, 0.076],
        ),
        "wishart": dc.Wishart(
            beta=1.5,
            m=[[-1.5, 0.4], [0.1, -0.8]],
            q=[[0.5, 0.1], [-0.05, 0.4]],
            initial=[[0.15, 0.05], [0.05, 0.1]],
            loadings=[[1.0, 0.3], [-0.2, 0.9]],
            own_volatility=[0.1, 0.15],
        ),
    }
    pool = dc.Portfolio(names=["GM", "F"], spot=[25.86, 8.26], barrier=[17.8, 6.7], dividend=[0.03, 0.0])
    return SimpleNamespace(market=dc.Market(rate=0.045), pool=pool, models=models)
