"""Chosen lags and regressors in the mean, against `arch`."""

import numpy as np
import pytest
from arch import arch_model

import volengine as ve
from tests.volengine.series import shipped, sp500

RETURNS, OTHER = sp500()[:2000], shipped("nasdaq")["r"].to_numpy()[:2000]


def test_chosen_lags_are_those_of_the_equation_and_of_arch():
    fit = ve.fit(RETURNS, ar=[22, 1, 5])
    p, padded = fit.params, np.append(np.full(22, RETURNS.mean()), RETURNS)
    expected = p["mu"] + sum(p[f"phi{lag}"] * padded[22 - lag : -lag] for lag in (1, 5, 22))
    np.testing.assert_allclose(fit.series()["mean"], expected, atol=1e-9)
    peer = arch_model(RETURNS, mean="AR", lags=[1, 5, 22]).fit(disp="off")
    np.testing.assert_allclose([p["phi1"], p["phi5"], p["phi22"]], peer.params[1:4], atol=0.005)
    assert ve.lr_test(ve.fit(RETURNS, ar=1), fit)["df"][0] == 2
    assert ve.fit(RETURNS, ar=[1, 2]).spec == ve.fit(RETURNS, ar=2).spec


def test_a_regressor_explains_the_same_periods_return():
    peer = arch_model(RETURNS, x=OTHER[:, None], mean="LS").fit(disp="off")
    fit = ve.fit(RETURNS, mean_exog={"other": 100 * OTHER}, start=float(peer.conditional_volatility[0] ** 2))
    assert fit.loglik == pytest.approx(peer.loglikelihood, abs=0.02)
    assert 100 * fit.params["mean_other"] == pytest.approx(peer.params["x0"], abs=1e-3)
    assert 100 * fit.std_errors()["mean_other"] == pytest.approx(peer.std_err["x0"], rel=0.03)


def test_regressors_of_the_mean_go_on_into_filters_forecasts_and_windows():
    def regressors(rows):
        return {"mean_exog": {"x": OTHER[rows]}, "exog": {"x": OTHER[rows] ** 2}}

    fit = ve.fit(RETURNS[:1900], **regressors(slice(1900)))
    mu, slope = fit.params["mu"], fit.params["mean_x"]
    np.testing.assert_allclose(
        fit.filter(RETURNS[1900:], **regressors(slice(1900, None)))["mean"], mu + slope * OTHER[1900:]
    )
    usual, known = fit.forecast(2), fit.forecast(2, mean_exog={"x": [-3.0, 1.0]})
    np.testing.assert_allclose(usual["mean"], mu + slope * OTHER[:1900].mean())
    np.testing.assert_allclose(known["mean"], mu + slope * np.array([-3.0, 1.0]))
    np.testing.assert_allclose(
        known["var_1pct"] + known["mean"].cum_sum(), usual["var_1pct"] + usual["mean"].cum_sum()
    )
    rolled = ve.roll(RETURNS, window=1900, step=100, **regressors(slice(None)))
    assert rolled["mean_x"][0] == pytest.approx(slope, abs=1e-6)


@pytest.mark.parametrize("lags", [[0, 1], [1.5], "1,5", [1000]])
def test_senseless_lags_are_refused(lags):
    with pytest.raises(ValueError, match="ar must be a whole number"):
        ve.fit(RETURNS, ar=lags)
