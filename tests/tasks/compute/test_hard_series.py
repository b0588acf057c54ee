"""Stored rows for models that explode, for feedback, and for assets that stop trading."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import volengine as ve
from data_lake.tables.forecasts import FORECAST_SCORES, FORECASTS
from data_lake.tables.results import DIAGNOSTICS, FITS, VOLATILITY
from tasks.compute.forecasts import forecasts_after, forecasts_at_end
from tasks.planning.jobs import Job, PlannedForecast, Span
from tests.tasks.support import Memory, market_series
from volengine.forecasting.screening import TOO_HIGH, TOO_LOW, variance_limits
from volengine.restoring import NO_TRADING, series_rows

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
RETURNS = np.random.default_rng(1).normal(0, 0.01, 400)
SOUND = {"mu": 0, "omega": 5e-6, "alpha": 0.1, "beta": 0.85}
SETTINGS = {"models": ["garch", "gjr"], "windows": ["full"], "rolling": {"window": 300, "step": 100}}


def dated(returns):
    return pl.DataFrame({"date": np.busday_offset("2020-01-01", np.arange(len(returns))), "return": returns})


def stored(fits, returns, size):
    later = len(returns) - size
    planned = PlannedForecast("key", Span(0, later), (*fits, "combination"))
    job = Job(dated(returns), size, "daily", later > 0, [1, 22], 0, [], [], [planned], None, None)
    return (forecasts_after if later else forecasts_at_end)(fits, job)


@pytest.mark.parametrize("later", [0, 5], ids=["fixed", "moving"])
@pytest.mark.parametrize("unit", [1, 100])
def test_a_wild_month_is_null_and_its_sound_first_day_stays(later, unit):
    returns = unit * RETURNS[: 300 + later]
    wild = {"mu": 0, "omega": 1e-5 * unit**2, "alpha": 0.9, "beta": 0.5}
    rows = stored({"wild": ve.filter(returns[:300], "garch", wild)}, returns, 300)
    day, month = (rows.filter(model="wild", horizon=horizon) for horizon in (1, 22))
    assert day["reason"].is_null().all() and (day["var_1pct"] > 0).all()
    assert set(month["reason"]) == {TOO_HIGH}
    assert month.select(pl.all_horizontal(pl.col(pl.Float32, pl.Float64).is_null()).all()).item()
    assert rows["variance"].is_null().equals(rows["reason"].is_not_null())


def test_a_collapsed_variance_is_null():
    fit = ve.filter(RETURNS, "garch", {"mu": 0, "omega": 1e-9, "alpha": 0, "beta": 0.5})
    assert set(stored({"flat": fit}, RETURNS, 400)["reason"]) == {TOO_LOW}


def test_a_crash_justifies_a_high_forecast():
    returns = np.where(np.arange(400) == 310, -0.4, RETURNS)
    rows = stored({"sound": ve.filter(returns[:300], "garch", SOUND)}, returns, 300)
    assert rows["reason"].is_null().all() and (252 * rows["variance"].max()) ** 0.5 > 2


def test_the_ceiling_is_the_plain_rule_on_the_past_alone():
    returns = np.concatenate([RETURNS[:310], [-0.3], np.zeros(10), RETURNS[310:]])
    highest = variance_limits(returns, 300)[1]
    for day in (299, 309, 310, 320, 350, 410):
        past = [value for value in returns[: day + 1] if value]
        peak = max(value**2 * 0.98**age for age, value in enumerate(reversed(past)))
        assert highest[day] == pytest.approx(max(peak, 25 * np.mean(returns[:300] ** 2)))


def test_a_conditional_variance_that_explodes_is_null():
    fit = ve.filter(RETURNS, "garch", SOUND | {"beta": 1.0})
    rows = series_rows({"wild": fit}, "daily")["volatility"]
    assert rows["variance"][0] > 0 and rows.select("variance", "reason").row(-1) == (None, TOO_HIGH)


def test_feedback_is_forecast_with_the_variance_of_the_return():
    returns = market_series()["return"].to_numpy()[:601] / 100
    fit = ve.fit(returns[:600], "feedback-free")
    expected = fit.filter(returns[600:]).row(0, named=True)
    assert expected["return_variance"] != pytest.approx(expected["variance"], rel=0.01)
    fixed, moving = (stored({"feedback": fit}, returns[:stop], 600) for stop in (600, 601))
    first = pl.concat([fixed, moving], how="diagonal_relaxed").filter(horizon=1, date=fixed["date"][0])
    assert first["model"].to_list() == ["feedback", "feedback", "combination"]
    np.testing.assert_allclose(first["scored_variance", "return_variance"], expected["return_variance"], 1e-4)


def test_a_halt_changes_nothing_but_the_dates():
    returns = market_series()["return"].to_numpy()[:390] / 100
    plain, halted = Memory(), Memory()
    expected = plain.run(dated(returns), **SETTINGS)
    series, settings = (
        dated(np.insert(returns, 340, np.zeros(40))),
        SETTINGS | {"rolling": {"window": 300, "step": 200}},
    )
    plan = halted.run(series, **settings)
    for table, columns in (
        (FITS, ["model", "nobs", "observations", "bic"]),
        (DIAGNOSTICS, ["model", "statistic"]),
        (FORECAST_SCORES, ["horizon", "nobs", "qlike"]),
    ):
        ours, theirs = halted.results(plan, table), plain.results(expected, table)
        assert_frame_equal(ours.select(columns), theirs.select(columns), rel_tol=1e-4)
    idle = halted.results(plan, VOLATILITY).filter(model="garch", reason=NO_TRADING)
    assert idle.height == idle["residual"].null_count() == 40 and idle["variance"].n_unique() == 1
    ewma = halted.results(plan, FORECASTS).filter(model="ewma", horizon=1).sort("date")["variance"]
    assert ewma[45] < ewma[40] == ewma[46] == ewma[80]


def test_nights_during_a_halt_store_what_one_run_would():
    series = dated(np.insert(market_series()["return"].to_numpy()[:350] / 100, 330, np.zeros(40)))
    nightly, at_once = Memory(), Memory()
    for stop in (333, 350, 390):
        plan = nightly.run(series.head(stop), score=False, **SETTINGS)
    expected = at_once.results(at_once.run(series, score=False, **SETTINGS), FORECASTS)
    assert_frame_equal(nightly.results(plan, FORECASTS), expected, rel_tol=1e-4)


def test_a_peg_gives_the_cause_and_no_forecast():
    memory = Memory()
    plan = memory.run(dated(RETURNS * (np.random.default_rng(2).random(400) < 0.2)), **SETTINGS)
    assert memory.results(plan, FITS)["message"].str.contains("pegged rate").all()
    assert memory.results(plan, FORECASTS).is_empty()
