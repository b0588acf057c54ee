"""Which days and which competitors make up the league."""

import numpy as np
import polars as pl
import pytest

from data_lake.tables.forecasts import FORECAST_SCORES, FORECASTS, VAR_BACKTESTS
from tasks.compute.scores import run_scoring
from tasks.planning.units import Scoring
from volengine.forecasting.proxies import proxies

DAYS = np.arange(1001)
DATES = pl.Series(np.datetime64("2020-01-01") + DAYS)
RETURNS = np.random.default_rng(1).normal(0, 0.01, len(DAYS))


def league(available, **measures):
    frames = [
        pl.DataFrame({"date": DATES, "cumulative_variance": 1e-4 * (1 + number / 10)})
        .filter(days)
        .with_columns(symbol=pl.lit("A"), unit=pl.lit("u"), model=pl.lit(model), horizon=1)
        for number, (model, days) in enumerate(available.items())
    ]
    series = pl.DataFrame({"date": DATES, "return": RETURNS, **measures}, nan_to_null=True)
    return run_scoring(Scoring("key", "A", series, FORECASTS.conform(pl.concat(frames))))[FORECAST_SCORES]


@pytest.mark.parametrize(
    ("rival", "is_scored", "common_days"),
    [
        pytest.param(DAYS >= 600, True, 400, id="starts late"),
        pytest.param(DAYS >= 900, False, 1000, id="starts too late"),
        pytest.param(DAYS // 50 != 4, True, 950, id="one refit failed"),
        pytest.param(DAYS // 50 % 4 != 1, False, 1000, id="many refits failed"),
        pytest.param(DAYS == 1000, False, 1000, id="no outcome yet"),
    ],
)
def test_a_rival_with_gaps(rival, is_scored, common_days):
    scores = league({"whole": DAYS >= 0, "rival": rival})
    assert ("rival" in scores["model"]) == is_scored
    assert set(scores["nobs"]) == {common_days}


@pytest.mark.parametrize(("first_realized", "proxy"), [(500, "realized"), (950, "range")])
def test_the_best_proxy_with_enough_days_is_used(first_realized, proxy):
    measured = RETURNS**2 + 1e-5
    realized = np.where(first_realized <= DAYS, measured, np.nan)
    assert league({"whole": DAYS >= 0}, realized=realized, range_variance=measured)["proxy"].item() == proxy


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
    rows = rows.with_columns(symbol=pl.lit("A"), unit=pl.lit("u"), model=pl.lit("m"), horizon=1)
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
                {"date": DATES, "symbol": "A", "unit": "u", "model": model, "horizon": 1, **own},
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
