import numpy as np
import polars as pl
import pytest

import volengine as ve
from data_lake.tables.forecasts import FORECAST_SCORES, FORECASTS
from tasks.compute.forecasts import forecasts_after
from tasks.planning.jobs import Job, PlannedForecast, Span
from tests.tasks.support import Memory, market_series
from volengine.forecasting import baselines


def test_the_combination_is_the_mean_of_the_models_that_have_not_exploded():
    returns = np.random.default_rng(1).normal(0, 0.01, 340)
    returns[310] = -0.1
    series = pl.DataFrame({"date": np.datetime64("2020-01-01") + np.arange(340), "return": returns})
    fits = {
        name: ve.filter(
            returns[:300],
            "garch",
            {"mu": 0, "premium": premium, "omega": 5e-6, "alpha": 0.1, "beta": 0.85},
            mean="variance",
        )
        for name, premium in (("none", 0), ("small", 2), ("wild", 120))
    }
    job = Job(
        series,
        300,
        "daily",
        True,
        [1],
        0,
        [],
        [],
        [PlannedForecast("key", Span(0, 40), (*fits, "combination"))],
        None,
        None,
    )
    table = forecasts_after(fits, job).pivot("model", index="date", values="variance").sort("date")
    # On the first day, too, the wild model is null: it expects a return of over five standard deviations.
    before, after = table[1:10], table.tail(15)
    assert after["wild"].is_null().all()
    np.testing.assert_allclose(before["combination"], (before["none"] + before["small"] + before["wild"]) / 3)
    np.testing.assert_allclose(after["combination"], (after["none"] + after["small"]) / 2)


@pytest.mark.parametrize(("frequency", "periods"), [("daily", 252), ("weekly", 52), ("monthly", 12)])
def test_implied_volatility_is_scaled_to_the_assets_period(frequency, periods):
    days = np.arange(10)
    series = pl.DataFrame({"date": np.datetime64("2020-01-01") + days, "return": 0.01, "implied": days / 10})
    planned = PlannedForecast("key", Span(0, 1), ("implied",))
    rows = forecasts_after({}, Job(series, 9, frequency, True, [1], 0, [], [], [planned], None, None))
    assert rows["variance"].to_list() == pytest.approx([0.8**2 / periods, 0.9**2 / periods])


SETTINGS = {"models": ["garch"], "mean": "constant", "horizons": [1], "rolling": {"window": 300, "step": 400}}


def test_har_learns_from_the_days_before_its_window_and_its_key_holds_them():
    series, memory = market_series(), Memory()
    plan = memory.run(series, score=False, **SETTINGS)
    stored = memory.results(plan, FORECASTS).filter(model="har")["variance"]
    whole = baselines.forecasts(series["return"].to_numpy(), [1], realized=series["realized"].to_numpy())[
        "har"
    ]
    np.testing.assert_allclose(stored, whole["variance"][whole["origin"] >= 299], rtol=1e-5)

    revised = memory.plan(series.with_columns(series["realized"].clone().scatter(5, 9.0)), **SETTINGS)
    keys = [{key for key in each.scored_keys if key.startswith("baselines")} for each in (plan, revised)]
    assert keys[0] and not keys[0] & keys[1]


def test_a_model_whose_regressor_has_ended_is_a_short_rival_and_not_a_failure():
    series = market_series().head(800).with_columns(pl.when(pl.int_range(800) < 500).then("implied"))
    memory, models = Memory(), ["garch", {"model": "garch", "exog": ["implied"], "name": "x"}]
    scores = memory.results(memory.run(series, **SETTINGS | {"models": models}), FORECAST_SCORES)
    assert scores.filter(model="x")["rank", "nobs", "missing"].rows() == [(None, 201, 0)]
    assert scores.filter(model="garch")["nobs"].item() == 500
