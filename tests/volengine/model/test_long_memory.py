"""Component GARCH, MF2-GARCH, FIGARCH and the integrated models: published figures, peers and their options."""

import numpy as np
import polars as pl
import pytest
from arch.univariate import FIGARCH, ConstantMean

import volengine as ve
from tests.volengine import plain
from tests.volengine.examples import EXAMPLES
from tests.volengine.series import sp500
from volengine.results import estimate_of

RETURNS = sp500()
CONRAD_ENGLE = {"mu": 0.030395, "alpha": 0.0032236, "gamma": 0.16169, "beta": 0.83956}
CONRAD_ENGLE |= {"lambda0": 0.017512, "lambda1": 0.11183, "lambda2": 0.87014}


def benchmark(folder, name):
    return pl.read_csv(folder / "benchmarks" / name)[:, -1].to_numpy()


@pytest.mark.parametrize(
    ("model", "options", "loglik", "estimates"),
    [
        ("component", {}, -7522.871, {"omega": 0.00345, "alpha": 0.07864, "beta": 0.86638, "rho": 0.99768}),
        ("figarch", {}, -7522.171, {"omega": 0.0392, "phi": 0.2161, "d": 0.43877, "beta": 0.55237}),
        ("igarch", {}, -7542.104, {"mu": 0.05186, "omega": 0.01021, "alpha": 0.09225}),
        ("garch", {"target": True}, -7539.864, {}),
    ],
)
def test_reference_fits(market_data, model, options, loglik, estimates):
    fit = ve.fit(100 * benchmark(market_data, "sp500ret.csv"), model, **options)
    assert fit.loglik == pytest.approx(loglik, abs=0.005)
    assert {name: fit.params[name] for name in estimates} == pytest.approx(estimates, abs=1e-4)


def test_conrad_and_engles_table_and_forecasts(market_data):
    returns = benchmark(market_data, "conrad_engle_spx.csv")
    assert ve.fit(returns, "mf2").loglik == pytest.approx(-17113.545, abs=0.005)
    given = ve.filter(returns, "mf2", CONRAD_ENGLE)
    terms = -0.5 * (np.log(2 * np.pi * given.variance) + given.standardized_residuals**2)
    assert terms[504:].sum() == pytest.approx(-16678.611, abs=0.005)

    # Their formula takes the shocks as symmetric, with the kurtosis of the residuals.
    estimate, z = estimate_of(given), given.standardized_residuals[504:]
    dynamics, tall = estimate.dynamics, np.mean(z**4)
    rule = np.array([-1.0, 0.0, 1.0]) * np.sqrt(tall), np.array([0.5, tall - 1, 0.5]) / tall
    moments, path = dynamics.model.moments(estimate.last_origin[None]), []
    for _ in range(252):
        path.append(np.sqrt(252 * moments[0, 0]) * dynamics.scale)
        moments = dynamics.model.expected_moments(dynamics.p, moments, rule)
    np.testing.assert_allclose(
        np.take(path, [0, 4, 20, 125, 251]), [11.4935, 12.4475, 14.5593, 15.4574, 15.6806], atol=0.03
    )


@pytest.mark.parametrize(("d", "share"), [(0.02, 0.5), (0.45, 0.9), (0.75, 0.1), (0.995, 1.0)])
def test_figarchs_mixture_is_the_exact_sum(d, share):
    phi = share * (1 - d) / 2
    p = {"mu": 0.0, "omega": 0.03, "phi": phi, "d": d, "beta": share * (d + phi)}
    exact = plain.run(RETURNS[:2600], "figarch", p)[0][:-1]
    np.testing.assert_allclose(ve.filter(RETURNS[:2600], "figarch", p).variance, exact, rtol=2e-6)


def test_figarch_agrees_with_arch():
    fit = ve.fit(RETURNS, "figarch")
    peer = ConstantMean(RETURNS, volatility=FIGARCH()).fit(disp="off", backcast=RETURNS.var())
    assert fit.loglik == pytest.approx(peer.loglikelihood, abs=0.005)
    np.testing.assert_allclose(list(fit.std_errors().values()), peer.std_err, rtol=0.02)
    np.testing.assert_allclose(
        fit.forecast(22)["variance"], peer.forecast(horizon=22).variance.iloc[-1], rtol=0.003
    )


def test_the_long_run_component_is_a_series():
    p = EXAMPLES["component"]
    table = ve.filter(RETURNS, "component", p).series()
    q, h, e = (table[name].to_numpy() for name in ("long_run_variance", "variance", "residual"))
    np.testing.assert_allclose(q[1:], (p["omega"] + p["rho"] * q + p["phi"] * (e**2 - h))[:-1])
    tau = ve.filter(RETURNS, "mf2", EXAMPLES["mf2"]).series()["long_run_variance"]
    assert tau[0] == pytest.approx(RETURNS.var())
    assert tau.diff().std() < np.diff(h).std() / 3


def test_the_window_of_mf2_is_chosen_by_bic():
    returns = ve.filter(RETURNS, "mf2", EXAMPLES["mf2"] | {"lambda1": 0.8, "lambda2": 0.1}, m=126).simulate(
        20_000, seed=0
    )
    fit = ve.fit(returns, "mf2", m="auto")
    assert fit.spec.m == 126
    assert fit.bic == ve.fit(returns, "mf2", m=126).bic < ve.fit(returns, "mf2").bic


def test_the_half_life_of_mf2_is_that_of_its_long_run_part():
    fit = ve.filter(RETURNS[:2460], "mf2", EXAMPLES["mf2"] | {"alpha": 0.0, "gamma": 0.0})
    gap = fit.forecast(900, paths=100)["variance"] - fit.stationarity.long_run_volatility**2
    assert np.log(gap[899] / gap[599]) == pytest.approx(
        300 * np.log(0.5) / fit.stationarity.half_life, rel=1e-3
    )


def test_ewma_with_a_fixed_decay_is_riskmetrics():
    fit = ve.fit(RETURNS, "ewma", mean="zero", fixed={"beta": 0.94})
    expected = pl.Series(np.append(RETURNS.var(), RETURNS**2)).ewm_mean(alpha=0.06, adjust=False)
    np.testing.assert_allclose(fit.variance, expected[:-1], rtol=1e-7)
    np.testing.assert_allclose(fit.forecast(10)["variance"], expected[-1], rtol=1e-7)
    assert (fit.nparams, fit.stationarity.long_run_volatility) == (0, None)


@pytest.mark.parametrize(
    ("model", "options", "cause"),
    [
        ("mf2", {"m": 0}, "m must be a whole number"),
        ("mf2", {"m": "long"}, "m must be a whole number"),
        ("garch", {"m": 63}, "no use for m"),
        ("figarch", {"p": 2}, "leave p and q at 1"),
        ("figarch", {"target": True}, "cannot target"),
        ("egarch", {"target": True, "dist": "t"}, "no mean to target"),
        ("garch", {"target": True, "fixed": {"omega": 0.1}}, "sets omega"),
        ("sGARCH", {}, "'garch' here"),
        ("csGARCH", {}, "'component' here"),
        ("GJR-GARCH", {}, "'gjr' here"),
    ],
)
def test_senseless_options_are_refused(model, options, cause):
    with pytest.raises(ValueError, match=cause):
        ve.fit(RETURNS, model, **options)
