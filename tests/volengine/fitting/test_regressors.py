"""Regressors are forecast with the variance, may be known in advance, and never make it negative."""

import numpy as np
import pytest

import volengine as ve
from tests.volengine.examples import EXAMPLES
from tests.volengine.series import sp500

RETURNS = sp500()[:2460]  # to October 2008
EVENTS = (np.arange(len(RETURNS)) % 5 == 3).astype(float)


@pytest.mark.parametrize(("model", "power"), [("garch", 2), ("abs-sym", 1)])
def test_a_regressor_that_restates_the_shock_forecasts_like_it(model, power):
    plain = ve.fit(RETURNS, model, mean="zero")
    proxy = ve.fit(RETURNS, model, mean="zero", exog={"size": np.abs(RETURNS) ** power}, fixed={"alpha": 0.0})
    assert proxy.stationarity.persistence == pytest.approx(plain.stationarity.persistence, abs=1e-4)
    for column in ("cumulative_variance", "var_1pct"):
        np.testing.assert_allclose(proxy.forecast(22)[column], plain.forecast(22)[column], rtol=0.01)


def test_a_noisy_measure_of_the_variance_keeps_the_true_persistence():
    rng, h, returns, measures = np.random.default_rng(0), 1.0, [], []
    for _ in range(20_000):
        returns.append(np.sqrt(h) * rng.standard_normal())
        measures.append(h * rng.gamma(4, 1 / 4))
        h = 0.05 + 0.35 * measures[-1] + 0.6 * h
    fit = ve.fit(returns, exog={"measure": measures}, fixed={"alpha": 0.0})
    assert fit.stationarity.persistence == pytest.approx(0.95, abs=0.015)
    assert fit.stationarity.long_run_volatility == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("method", ["auto", "simulation"])
def test_a_known_value_moves_the_period_after_it(method):
    fit = ve.filter(RETURNS, "gjr", EXAMPLES["gjr"] | {"x_event": 2.0}, exog={"event": EVENTS})
    quiet, busy = (fit.forecast(20, method=method, exog={"event": np.arange(20) == day}) for day in (-1, 9))
    rise = np.append(np.zeros(10), 2 * (0.03 + 0.05 + 0.86) ** np.arange(10))
    np.testing.assert_allclose(busy["variance"] - quiet["variance"], rise, atol=0.01)
    assert busy["var_1pct"][-1] > quiet["var_1pct"][-1]


@pytest.mark.parametrize(
    ("future", "cause"),
    [
        ({"other": [0, 0, 0]}, "no regressor 'other'"),
        ({"event": [1]}, "each of the 3"),
        ([1, 0, 0], "must map"),
    ],
)
def test_senseless_future_values_are_refused(future, cause):
    with pytest.raises(ValueError, match=cause):
        ve.fit(RETURNS, exog={"event": EVENTS}).forecast(3, exog=future)


@pytest.mark.filterwarnings("ignore:This .* fit is explosive")
@pytest.mark.parametrize("model", ["garch", "tgarch", "free-sym"])
def test_a_signed_regressor_never_makes_the_variance_negative(model):
    signed = np.clip(-RETURNS, -0.3, None)
    signed[[1999, 2100, 2101, 2299]] = -100
    fit = ve.fit(RETURNS[:2000], model, exog={"x": signed[:2000]})
    assert fit.params["x_x"] > 0
    later = fit.filter(RETURNS[2000:], exog={"x": signed[2000:]})["variance"]
    assert [later[0], later[102]] == pytest.approx([fit.variance.min()] * 2)
    assert fit.forecast(10, exog={"x": [-100] * 10})["variance"].min() > 0
    rolled = ve.roll(RETURNS[1000:], model, window=1000, step=100, between=True, exog={"x": signed[1000:]})
    assert rolled["forecast"].min() > 0
