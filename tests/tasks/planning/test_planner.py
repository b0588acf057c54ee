"""Whatever was stored before, a run ends with the rows that a first run would have made."""

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from data_lake.tables.forecasts import FORECAST_SCORES, FORECASTS, VAR_BACKTESTS
from data_lake.tables.results import FITS, VOLATILITY
from tests.tasks.support import Memory, market_series

SERIES = market_series().head(408)
SETTINGS = {"models": ["garch", "gjr"], "windows": ["full"], "rolling": {"window": 300, "step": 50}}


@pytest.mark.parametrize(
    ("days", "earlier"),
    [
        pytest.param(408, {"models": ["garch"]}, id="a model is added"),
        pytest.param(408, {"models": ["garch", "gjr", "egarch"]}, id="a model is removed"),
        pytest.param(404, {"models": ["gjr"]}, id="a model and four days are added"),
        pytest.param(390, {}, id="a refit falls due"),
        pytest.param(408, {"horizons": [1]}, id="horizons are added"),
    ],
)
def test_the_order_of_runs_does_not_matter(days, earlier):
    used, fresh = Memory(), Memory()
    used.run(SERIES.head(days), **SETTINGS | earlier)
    plans = [(memory, memory.run(SERIES, **SETTINGS)) for memory in (used, fresh)]
    for table in (FITS, VOLATILITY, FORECASTS, FORECAST_SCORES, VAR_BACKTESTS):
        assert_frame_equal(
            *(memory.results(plan, table) for memory, plan in plans), rel_tol=1e-5, abs_tol=1e-7
        )
    assert not used.plan(SERIES, **SETTINGS).jobs


def test_an_added_model_is_the_only_one_that_is_fitted_or_forecast():
    memory = Memory()
    memory.run(SERIES, **SETTINGS | {"models": ["garch"]})
    jobs = memory.plan(SERIES, **SETTINGS).jobs
    assert {label for job in jobs for fit in job.to_fit for label in fit.group.specs} == {"gjr"}
    assert {model for job in jobs for forecast in job.forecasts for model in forecast.models} == {
        "gjr",
        "combination",
    }
    assert not any(job.to_restore for job in jobs if job.is_moving)


def test_every_competitor_forecasts_once_from_each_day_after_the_first_window():
    memory = Memory()
    rows = memory.results(memory.run(SERIES, **SETTINGS), FORECASTS)
    moving = rows.filter(pl.col("window_name") != "full", horizon=5)
    dates = dict(moving.group_by("model").agg(pl.col("date").sort()).iter_rows())
    competitors = ("garch", "gjr", "combination", "historical-10", "historical-25", "ewma", "har", "implied")
    assert dates == dict.fromkeys(competitors, SERIES["date"][299:].to_list())


def test_stationary_applies_to_every_model_that_does_not_set_it():
    def held(**settings):
        jobs = Memory().plan(market_series(), windows=["full"], **settings).jobs
        fits = (fit for job in jobs for fit in job.to_fit)
        return {(label, spec.stationary) for fit in fits for label, spec in fit.group.specs.items()}

    models = ["garch", {"model": "gjr", "stationary": False}]
    assert held(models=models, stationary=True) == {("garch", True), ("gjr", False)}
    family = held(models=["garch", {"model": "family", "stationary": True}])
    assert {("garch", False), ("square-sym-stationary", True)} < family
