"""Forecasts against brute-force simulation with the plain implementation."""

import tracemalloc

import numpy as np
import pytest
from scipy import stats

import volengine as ve
from tests.volengine import plain
from tests.volengine.examples import EXAMPLES
from tests.volengine.series import sp500
from volengine.dynamics import simulation
from volengine.dynamics.forecast import expected_variances
from volengine.dynamics.paths import mean_variances
from volengine.fitting.samples.inputs import as_sample
from volengine.forecasting.forward import forecast_forward
from volengine.model.variance import MODELS
from volengine.numerics.tables import as_frame
from volengine.results import estimate_of

# Ends in October 2008, far above the long-run variance.
RETURNS = sp500()[1000:2450]
MEASURE = RETURNS**2 + 0.1


def given(model):
    return ve.filter(RETURNS, model, EXAMPLES[model], realized=MEASURE if model == "realized-garch" else None)


@pytest.mark.parametrize("model", EXAMPLES)
def test_variance_and_risk_match_brute_force(model):
    forecast = given(model).forecast(22)
    start = {"first": forecast["variance"][0], "scale": RETURNS.std(), "past": RETURNS}
    returns, variances, _ = plain.simulate(model, EXAMPLES[model], 22, seed=0, paths=100_000, **start)
    np.testing.assert_allclose(forecast["variance"], variances.mean(axis=1), rtol=0.015)
    np.testing.assert_allclose(forecast["cumulative_variance"], variances.mean(axis=1).cumsum(), rtol=0.01)
    np.testing.assert_allclose(forecast["return_variance"], returns.cumsum(axis=0).var(axis=1), rtol=0.025)
    for days in (1, 5, 22):
        losses = -returns[:days].sum(axis=0)
        limit = np.quantile(losses, 0.975)
        assert forecast["var_2_5pct"][days - 1] == pytest.approx(limit, rel=0.05)
        assert forecast["es_2_5pct"][days - 1] == pytest.approx(losses[losses > limit].mean(), rel=0.05)


@pytest.mark.parametrize("model", [name for name, model in MODELS.items() if not model.no_long_run])
def test_forecasts_tend_to_the_long_run_variance(model):
    fit = given(model)
    long_run = fit.stationarity.long_run_volatility**2
    slower = 4 if model == "mf2" else 1
    variances = plain.simulate(model, EXAMPLES[model], 500 * slower, seed=1, paths=4000, scale=RETURNS.std())[
        1
    ]
    assert long_run == pytest.approx(variances[150 * slower :].mean(), rel=0.02)
    far_ahead = fit.forecast(400 * slower, paths=2048)["variance"][250 * slower :]
    assert far_ahead.mean() == pytest.approx(long_run, rel=0.025)


@pytest.mark.parametrize(
    "model",
    ["square-both", "gjr", "qgarch", "abs-both", "egarch", "realized-garch", "component", "mf2", "figarch"],
)
def test_closed_forms_are_used_where_they_exist(model):
    assert given(model).forecast(5)["method"][0] == "closed form"


def test_one_day_risk_under_t_errors():
    fit = ve.fit(RETURNS, "garch", dist="t")
    tomorrow, df = fit.forecast(1).row(0, named=True), fit.params["df"]
    law = stats.t(df, fit.params["mu"], np.sqrt(tomorrow["variance"] * (df - 2) / df))
    for name, level in {"1pct": 0.01, "2_5pct": 0.025, "5pct": 0.05}.items():
        assert tomorrow[f"var_{name}"] == pytest.approx(-law.ppf(level), rel=1e-8)
        assert tomorrow[f"es_{name}"] == pytest.approx(-law.expect(ub=law.ppf(level)) / level, rel=1e-5)


def test_historical_simulation_takes_its_tails_from_the_residuals():
    fit = ve.fit(RETURNS, "garch")
    z = fit.standardized_residuals
    tomorrow = fit.forecast(1, method="historical").row(0, named=True)
    expected = -fit.params["mu"] - tomorrow["volatility"] * np.quantile(z, 0.01)
    assert tomorrow["var_1pct"] == pytest.approx(expected, rel=0.03)


def test_a_log_model_with_t_errors_has_no_mean_variance_and_says_so():
    fit = ve.fit(RETURNS, "egarch", dist="t")
    assert fit.stationarity.long_run_volatility is None
    assert "too heavy" in fit.stationarity.note
    assert fit.forecast(5)["method"][0] == "historical"


def test_simulated_forecasts_are_seeded_and_use_bounded_memory():
    fit = given("free-both")
    assert fit.forecast(5, seed=1).equals(fit.forecast(5, seed=1))
    tracemalloc.start()
    fit.forecast(1000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1000 * 16384 * 8 / 3


@pytest.mark.parametrize("model", ["gjr", "power-both", "mf2", "figarch"])
def test_forecasts_between_refits_are_those_of_the_longer_sample(model):
    p, start = EXAMPLES[model], RETURNS.var()
    table = as_frame(
        forecast_forward(
            ve.filter(RETURNS[:-10], model, p, start=start), as_sample(RETURNS[-10:]), [1, 5, 22]
        )
    )
    expected = ve.filter(RETURNS[:-3], model, p, start=start).forecast(22)[[0, 4, 21]]
    np.testing.assert_allclose(
        table.filter(origin=7)["cumulative_variance"], expected["cumulative_variance"], 0.01
    )
    assert table.filter(origin=7)["var_1pct"][0] == pytest.approx(expected["var_1pct"][0])


@pytest.mark.parametrize("model", ["power-both", "free-both"])
def test_interpolated_forecasts_are_those_simulated_from_each_origin_whichever_are_asked_for(model):
    estimate = estimate_of(ve.filter(RETURNS, model, EXAMPLES[model]))
    dynamics, origins = estimate.dynamics, estimate.filtered.origins()[::25]
    pool = simulation.with_full_variance(simulation.quantile_pool(dynamics, 1024))
    simulated = mean_variances(dynamics, origins, simulation.shuffled_draws(dynamics, pool, 22, 0))
    together = expected_variances(dynamics, origins, estimate.shocks, 22)
    np.testing.assert_allclose(together, simulated, rtol=2e-4)
    np.testing.assert_array_equal(
        expected_variances(dynamics, origins[3:4], estimate.shocks, 22)[0], together[3]
    )


def test_the_volatility_surprise_has_mean_zero():
    z = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)
    curve = given("free-both").news_impact(2 * z, variance=4.0)
    np.testing.assert_allclose(
        curve["variance"], plain.next_variance("free-both", EXAMPLES["free-both"], 4.0, 2 * z)
    )
    assert curve["volatility_surprise"].mean() == pytest.approx(0, abs=1e-4)
