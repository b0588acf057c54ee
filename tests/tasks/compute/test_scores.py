"""Which days and which competitors make up the league."""

import numpy as np
import polars as pl
import pytest

from data_lake.tables.forecasts import FORECAST_SCORES, FORECASTS, VAR_BACKTESTS
from tasks.compute.scores import run_scoring
from tasks.planning.jobs import Scoring
from volengine.forecasting.proxies import proxies

DAYS = np.arange(1001)
DATES = pl.Series(np.datetime64("2020-01-01") + DAYS)
RETURNS = np.random.default_rng(1).normal(0, 0.01, len(DAYS))


def rows_of(model, days, variance, **columns):
    frame = pl.DataFrame({"date": DATES, "cumulative_variance": variance, **columns}, nan_to_null=True)
    return FORECASTS.conform(
        frame.filter(days).with_columns(
            symbol=pl.lit("A"), result_key=pl.lit("u"), model=pl.lit(model), horizon=1
        )
    )


def scored(*frames, table=FORECAST_SCORES, measures=None, **options):
    series = pl.DataFrame({"date": DATES, "return": RETURNS, **(measures or {})}, nan_to_null=True)
    rows = run_scoring(Scoring("key", "A", series, pl.concat(frames), **options))[table]
    return {row["model"]: row for row in rows.to_dicts()}


def loss(variance):
    return (np.log(variance) + np.roll(RETURNS, -1) ** 2 / variance)[:-1]


ALL = DAYS >= 0
GOOD, POOR = rows_of("good", ALL, 1e-4), rows_of("poor", ALL, 2e-4)


@pytest.mark.parametrize("name", ["implied", "har", "gjr-x"])
@pytest.mark.parametrize(
    "days", [DAYS >= 600, DAYS < 400, DAYS // 50 != 4], ids=["late", "ended", "long gap"]
)
def test_a_short_rival_meets_the_best_on_its_own_days_and_changes_no_other_row(name, days):
    scores = scored(GOOD, POOR, rows_of(name, days, 3e-4), due={"gjr-x": DATES.filter(days)})
    rival, shared = scores.pop(name), days[:-1]
    assert scores == scored(GOOD, POOR) and scores["good"]["nobs"] == 1000
    assert (rival["rank"], rival["in_mcs"], rival["versus"], rival["nobs"]) == (
        None,
        None,
        "good",
        shared.sum(),
    )
    assert [rival["first_date"], rival["last_date"]] == DATES[:-1].filter(shared)[[0, -1]].to_list()
    assert rival["qlike_gap"] == pytest.approx((loss(3e-4) - loss(1e-4))[shared].mean())


def test_a_rival_is_ranked_through_short_gaps_by_its_last_forecast():
    variance = np.linspace(1e-4, 2e-4, len(DAYS))
    row = scored(GOOD, POOR, rows_of("implied", DAYS // 5 != 20, variance))["implied"]
    variance[100:105] = variance[99]
    assert (row["rank"], row["nobs"], row["carried"], row["missing"]) == (2, 1000, 5, 0)
    assert row["qlike"] == pytest.approx(loss(variance).mean())


@pytest.mark.parametrize(
    "failed", [DAYS < 300, DAYS >= 700, DAYS // 50 % 4 == 1], ids=["first", "last", "many"]
)
@pytest.mark.parametrize("how", ["no rows", "no rows, with a regressor", "overflow"])
def test_a_failure_counts_against_its_model_alone(failed, how):
    own = (
        rows_of("m", ALL, np.where(failed, np.inf, 1e-4))
        if how == "overflow"
        else rows_of("m", ~failed, 1e-4)
    )
    scores = scored(GOOD, POOR, own, due={"m": DATES} if "regressor" in how else {})
    expected = np.where(failed[:-1], np.maximum(loss(1e-4), loss(2e-4)), loss(1e-4))
    assert {row["nobs"] for row in scores.values()} == {1000}
    assert (scores["m"]["missing"], scores["m"]["qlike"]) == (
        failed[:-1].sum(),
        pytest.approx(expected.mean()),
    )


def test_a_backtest_takes_the_days_lowest_value_at_risk_for_a_missing_one():
    var = {"bold": 0.01, "careful": 1.0, "gaps": np.where(DAYS < 500, np.nan, 1.0)}
    frames = [rows_of(model, ALL, 1e-4, var_1pct=own, es_1pct=2 * own) for model, own in var.items()]
    row = scored(*frames, table=VAR_BACKTESTS)["gaps"]
    assert (row["nobs"], row["missing"], row["breaches"]) == (1000, 500, (RETURNS[1:501] < -0.01).sum())


@pytest.mark.parametrize(
    ("days", "proxy", "measured"), [(DAYS < 700, "realized", 601), (DAYS >= 800, "squared_return", 898)]
)
def test_a_proxy_that_ends_or_starts_late_costs_no_day(days, proxy, measured):
    row = scored(GOOD, measures={"realized": np.where(days, RETURNS**2 / 4, np.nan)})["good"]
    assert (row["nobs"], row["last_date"], row["proxy"], row["proxy_nobs"]) == (
        1000,
        DATES[-2],
        proxy,
        measured,
    )
    assert row["qlike"] == pytest.approx(loss(1e-4).mean())


def test_a_low_realized_variance_does_not_reward_a_low_forecast():
    realized = np.random.default_rng(3).gamma(10, 0.5e-5, len(DAYS))
    assert scored(GOOD, rows_of("low", ALL, 0.5e-4), measures={"realized": realized})["good"]["rank"] == 1


def test_the_outlook_competes_on_the_days_of_the_models():
    risk = {"var_1pct": 0.02, "es_1pct": 0.03}
    model, outlook = rows_of("poor", DAYS >= 400, 2e-4, **risk), rows_of("any", ALL, 1e-4, **risk)
    row = scored(model, outlook=outlook)["outlook"]
    assert (row["rank"], row["nobs"], row["qlike"]) == (1, 600, pytest.approx(loss(1e-4)[400:].mean()))
    row = scored(model, outlook=outlook, table=VAR_BACKTESTS)["outlook"]
    assert (row["nobs"], row["first_date"], row["breaches"]) == (
        600,
        DATES[400],
        (RETURNS[401:] < -0.02).sum(),
    )


def test_the_range_is_scaled_by_the_past_alone():
    low = np.random.default_rng(2).gamma(4, 1e-5, len(DAYS))
    low[700] = np.nan
    scaled = proxies(pl.DataFrame({"return": RETURNS, "range_variance": low}, nan_to_null=True))["range"]
    past = [day for day in range(301, 801) if day != 700]
    assert scaled[800] == pytest.approx(low[800] * (RETURNS[past] ** 2).sum() / low[past].sum())
    assert np.isnan(scaled[[0, 98, 700]]).all()


def test_a_days_value_at_risk_is_held_to_the_next_days_return():
    series = pl.DataFrame({"date": DATES, "return": RETURNS})
    # Just enough for the next day's loss, except on three days.
    var = np.append(-RETURNS[1:], 0) + np.where(np.isin(DAYS, [5, 50, 500]), -1e-4, 1e-4)
    rows = pl.DataFrame({"date": DATES, "cumulative_variance": 1e-4, "var_1pct": var, "es_1pct": 0.05})
    rows = rows.with_columns(symbol=pl.lit("A"), result_key=pl.lit("u"), model=pl.lit("m"), horizon=1)
    tested = run_scoring(Scoring("key", "A", series, FORECASTS.conform(rows)))[VAR_BACKTESTS]
    assert tested.select("level", "nobs", "breaches").rows() == [(0.01, 1000, 3)]


def test_a_null_forecast_counts_as_the_days_worst_and_costs_no_rival_the_day():
    is_null = DAYS % 3 == 0
    columns = {
        "low": {"cumulative_variance": 5e-5},
        "high": {"cumulative_variance": 1e-9, "scored_variance": 3e-4},
        "gaps": {
            "cumulative_variance": np.where(is_null, np.nan, 1e-4),
            "reason": ["wild" if x else None for x in is_null],
        },
    }
    frames = [
        FORECASTS.conform(
            pl.DataFrame(
                {"date": DATES, "symbol": "A", "result_key": "u", "model": model, "horizon": 1, **own},
                nan_to_null=True,
            )
        )
        for model, own in columns.items()
    ]
    series = pl.DataFrame({"date": DATES, "return": RETURNS})
    scores = run_scoring(Scoring("key", "A", series, pl.concat(frames)))[FORECAST_SCORES]
    low, high, own = (np.log(f) + RETURNS[1:] ** 2 / f for f in (5e-5, 3e-4, 1e-4))
    gaps = np.where(is_null[:-1], np.maximum(low, high), own)
    assert set(scores["nobs"]) == {1000}
    assert dict(scores["model", "qlike"].rows()) == pytest.approx(
        {"low": low.mean(), "high": high.mean(), "gaps": gaps.mean()}
    )
