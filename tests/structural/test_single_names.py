import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from scipy.integrate import quad
from scipy.special import ndtr

from distcorr.errors import DistcorrWarning, InputError, UnservedError
from distcorr.market.market import Market
from distcorr.models.constant import Constant
from distcorr.models.pca import PCA
from distcorr.models.wishart import Wishart
from distcorr.products.defaults import Defaults
from distcorr.products.options import Options

TODAY, DAYS = ql.Date(4, 1, 2021), ql.Actual365Fixed()
CURVE = pd.DataFrame({"time": [1.0, 5.0], "rate": [0.01, 0.06]})


def flat(rate):
    ql.Settings.instance().evaluationDate = TODAY
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, DAYS))


def black_scholes(spot, rate, dividend, volatility):
    surface = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, ql.NullCalendar(), volatility, DAYS))
    return ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(spot)), flat(dividend), flat(rate), surface)


def european(kind, strike, years):
    return ql.PlainVanillaPayoff(kind, strike), ql.EuropeanExercise(TODAY + 365 * years)


@pytest.mark.parametrize("strike", [2.0, 25.0, 60.0])
def test_a_fixed_barrier_gives_a_down_and_out_call(exact, strike):
    option = ql.BarrierOption(ql.Barrier.DownOut, 32.5, 0.0, *european(ql.Option.Call, 32.5 + strike, 2))
    option.setPricingEngine(ql.AnalyticBarrierEngine(black_scholes(58.36, 0.045, 0.01, 0.32)))
    firm = {"names": 1, "spot": 25.86, "barrier": 32.5, "barrier_growth": 0.0, "dividend": 0.01}
    results = exact(Constant(volatility=0.32), Options(strikes=strike, maturities=2), **firm)
    assert results["call"].item() == pytest.approx(option.NPV(), abs=1e-11)


@pytest.mark.parametrize("strike", [15.0, 27.5, 45.0])
def test_without_debt_options_are_hestons(exact, strike):
    process = ql.HestonProcess(flat(0.045), flat(0.02), ql.QuoteHandle(ql.SimpleQuote(25.86)), 0.09, 2, 0.06, 0.9, 0)
    model = PCA(loadings=[[1.0]], kappa=2, theta=0.06, sigma=0.9, initial=0.09)
    results = exact(model, Options(strikes=strike, maturities=1), names=1, spot=25.86, barrier=0, dividend=0.02)
    for key, kind in (("call", ql.Option.Call), ("put", ql.Option.Put)):
        option = ql.VanillaOption(*european(kind, strike, 1))
        option.setPricingEngine(ql.AnalyticHestonEngine(ql.HestonModel(process), 1e-12, 100_000))
        assert results[key].item() == pytest.approx(option.NPV(), abs=1e-9)
        implied = option.impliedVolatility(option.NPV(), black_scholes(25.86, 0.045, 0.02, 0.3), 1e-11)
        assert results["implied_volatility"].item() == pytest.approx(implied, abs=1e-8)


@pytest.mark.parametrize("kind", ["pca", "wishart"])
def test_survival_is_its_fourier_integral(bind, models, two_firms, kind):
    firms = bind(models[kind], 3.0, **two_firms)
    x, times = np.log(1 + 25.86 / 17.8), np.array([3.0])

    def integrand(k):
        return (
            firms.factors.transform(firms.loadings[:1], times, np.array([k * k / 2 + 1 / 8])).item()
            * k
            / (k * k + 0.25)
        )

    survival = 2 * np.exp(x / 2) / np.pi * quad(integrand, 0, 400, weight="sin", wvar=x, epsabs=1e-13, limit=500)[0]
    assert firms.law().default_probability(times)[0, 0] == pytest.approx(1 - survival, abs=1e-10)


def test_discounted_equity_is_a_martingale_and_puts_follow_by_parity(exact, model, two_firms):
    market, times, strikes = Market(curve=CURVE), np.array([0.1, 3.0, 30.0]), np.array([0.0, 8.0, 30.0])
    results = exact(model, Options(strikes=strikes, maturities=times), market, **two_firms)
    equity = np.array(two_firms["spot"])[:, None] * np.exp(-np.outer(two_firms["dividend"], times))
    parity = equity[..., None] - np.outer(market.discount(times), strikes)
    np.testing.assert_allclose(results["call"] - results["put"], parity, atol=1e-10)


def test_a_put_struck_near_zero_pays_on_default(exact, model, two_firms):
    put = exact(model, Options(strikes=1e-4, maturities=3), **two_firms)["put"][:, 0, 0]
    default = exact(model, Defaults(times=3), **two_firms)["default_probability"][0]
    np.testing.assert_allclose(put / 1e-4 * np.exp(0.045 * 3), default, rtol=1e-5)


@pytest.mark.parametrize("rule", ["first_passage", "maturity"])
@pytest.mark.parametrize("sigma", [0.0, 1e-6])
def test_no_volatility_of_variance_is_the_constant_model(exact, two_firms, rule, sigma):
    constant = Constant(volatility=[0.5, 0.3], correlation=0.0, default=rule)
    shared = {"own_volatility": [0.3, 0.0], "default": rule}
    pca = PCA(loadings=np.eye(2), kappa=1, theta=[0.16, 0.09], initial=[0.16, 0.09], sigma=sigma, **shared)
    wishart = Wishart(beta=1, m=np.zeros((2, 2)), q=sigma * np.eye(2), initial=np.diag([0.16, 0.09]), **shared)
    for product in (Defaults(times=[1, 5]), Options(strikes=[8, 20], maturities=[1, 5])):
        for key, expected in exact(constant, product, **two_firms).items():
            for model in (pca, wishart):
                np.testing.assert_allclose(exact(model, product, **two_firms)[key], expected, rtol=1e-7)


def test_a_wishart_process_of_one_dimension_is_cir(exact):
    firm, product = {"names": 1, "spot": 10, "barrier": 8}, Defaults(times=[1, 10])
    wishart = exact(Wishart(beta=0.4, m=-1, q=0.5, initial=0.07), product, **firm)
    cir = exact(PCA(loadings=1, kappa=2, theta=0.05, sigma=1, initial=0.07), product, **firm)
    np.testing.assert_allclose(wishart["cds_spread_bp"], cir["cds_spread_bp"], rtol=1e-10)


def test_default_at_maturity_is_mertons_and_comes_only_at_the_last_date(exact):
    # The variance decays without noise, so the general route must give the lognormal answer.
    model = PCA(loadings=1, kappa=2, theta=0.04, sigma=0, initial=0.16, default="maturity", drift=0.1)
    results = exact(model, Defaults(times=[1, 2]), names=1, asset=1, barrier=0.75, barrier_growth=0)
    variance = 0.08 + 0.12 * (1 - np.exp(-4)) / 2
    expected = ndtr((np.log(0.75) - 0.2 + variance / 2) / np.sqrt(variance))
    np.testing.assert_allclose(results["default_probability"][:, 0], [0, expected], atol=1e-12)


@pytest.mark.parametrize("rule", ["first_passage", "maturity"])
def test_probabilities_stay_in_order_from_no_debt_to_nearly_in_default(bind, model, rule):
    times = np.array([1 / 365, 0.1, 1.0, 30.0])
    barriers = [0.0, 1e-10, 1e-6, 0.1, 0.9, 1 - 1e-6, 1 - 1e-12]
    found = np.array(
        [
            [
                bind(model.replace(default=rule), time, names=2, asset=1, barrier=barrier)
                .law()
                .default_probability(np.array([time]))[0]
                for time in times
            ]
            for barrier in barriers
        ]
    )
    assert ((found >= 0) & (found <= 1)).all()
    assert (np.diff(found, axis=0) >= 0).all()
    assert (np.diff(found, axis=1) >= 0).all()
    assert (found[0] == 0).all()
    assert (found[-1] > (1 - 1e-9 if rule == "first_passage" else 0.5)).all()


def test_next_to_no_debt_is_no_default(bind, model):
    assert not bind(model, 1.0, names=2, asset=1, barrier=1e-40).law().default_probability(np.array([1.0])).any()


def test_an_error_beyond_the_tolerance_is_reported(bind):
    wild = PCA(loadings=1, kappa=1, theta=4, sigma=1, initial=4)
    with pytest.warns(DistcorrWarning, match="default probabilities of 1 may be off"):
        bind(wild, 30.0, names=["1"], asset=1, barrier=1e-25).law().default_probability(np.array([30.0]))


def test_a_stiff_wishart_model_is_accurate_or_says_so(bind):
    firms, times = {"names": 2, "asset": 1, "barrier": 1e-4}, np.array([1 / 365, 30.0])

    def probability(model):
        return bind(model, 30.0, **firms).law().default_probability(times)

    def wishart(rate, q):
        return Wishart(beta=2, m=np.diag([-rate, -0.5]), q=np.diag([q, 0.2]), initial=0.1 * np.eye(2))

    cir = PCA(loadings=np.eye(2), kappa=[400, 1], theta=[0.32, 0.08], sigma=[16, 0.4], initial=0.1)
    np.testing.assert_allclose(probability(wishart(200, 8)), probability(cir), rtol=0, atol=1e-9)
    with pytest.warns(DistcorrWarning, match="may be off"):
        probability(wishart(1e6, 200))


def test_a_cds_spread_is_the_ratio_of_its_legs(exact, model, two_firms):
    times = np.arange(1, 7) / 2
    results = exact(model, Defaults(times=times, frequency=2), recovery=[0.25, 0.5], **two_firms)
    default = results["default_probability"]
    paid = np.exp(-0.045 * (times - 0.25)) @ np.diff(default, axis=0, prepend=0)
    annuity = 0.5 * np.exp(-0.045 * times) @ (1 - default) + 0.25 * paid
    np.testing.assert_allclose(results["cds_spread_bp"][-1], 1e4 * np.array([0.75, 0.5]) * paid / annuity, rtol=1e-12)


def test_a_premium_on_constant_variance_is_a_drift(exact, two_firms):
    model, product = Constant(volatility=[0.3, 0.2], correlation=0.4), Defaults(times=4, pairs=True)
    premium = exact(model.replace(drift=0.05, risk_premium=[1.0, 2.0]), product, **two_firms)
    drift = exact(model.replace(drift=[0.14, 0.13]), product, **two_firms)
    np.testing.assert_allclose(premium["joint_default"], drift["joint_default"], rtol=1e-10)
    assert (drift["joint_default"] < exact(model, product, **two_firms)["joint_default"]).all()


@pytest.mark.parametrize(
    ("kind", "keys", "portfolio", "reason"),
    [
        ("pca", {"default": "dates"}, {}, "dates"),
        ("pca", {}, {"barrier_growth": [0.015, 0.0]}, "first passage of F has no closed form under stochastic"),
        ("wishart", {"drift": 0.1}, {}, "first passage of GM, F"),
        ("wishart", {"risk_premium": 1.0}, {}, "risk premium"),
        ("constant", {}, {"barrier_growth": 0.0, "market": Market(curve=CURVE)}, "on a rate curve"),
    ],
)
def test_a_missing_closed_form_is_refused_with_its_reason(exact, models, two_firms, kind, keys, portfolio, reason):
    with pytest.raises(UnservedError, match=reason):
        exact(models[kind].replace(**keys), Defaults(times=3), **two_firms, **portfolio)


def test_pairs_have_no_closed_form_under_stochastic_covariance(exact, models, two_firms):
    with pytest.raises(UnservedError, match="joint defaults"):
        exact(models["pca"], Defaults(times=1, pairs=True), **two_firms)


def test_options_are_not_priced_with_a_real_world_drift(exact, models, two_firms):
    with pytest.raises(InputError, match="risk-neutrally"):
        exact(models["constant"].replace(drift=0.1), Options(strikes=10, maturities=1), **two_firms)
