"""The league's tables say which days each figure covers."""

import numpy as np
import polars as pl

from data_lake.tables.forecasts import FORECAST_SCORES, FORECASTS
from reports.analysis.asset import AssetResults
from reports.model import words
from reports.sections.forecasts import forecasts
from tasks.compute.scores import run_scoring
from tasks.planning.jobs import Scoring


class ScoresOnly(AssetResults):
    model, period = None, "day"

    def __init__(self, scores):
        self.table = {"forecast_scores": scores}.get


def test_a_short_rival_has_a_table_of_its_own_and_missing_forecasts_are_counted():
    dates = pl.Series(np.datetime64("2020-01-01") + np.arange(301))
    series = pl.DataFrame({"date": dates, "return": np.random.default_rng(1).normal(0, 0.01, 301)})
    made = {"ewma": (dates, 1e-4), "garch": (dates[20:], 3e-4), "implied": (dates[200:], 2e-4)}
    rows = pl.concat(
        pl.DataFrame({"date": days, "model": model, "cumulative_variance": variance})
        for model, (days, variance) in made.items()
    ).with_columns(symbol=pl.lit("A"), result_key=pl.lit("u"), horizon=1)
    scores = run_scoring(Scoring("key", "A", series, FORECASTS.conform(rows)))[FORECAST_SCORES]

    league, rivals = forecasts(ScoresOnly(scores))
    assert league.columns[-1].title == "Missing"
    assert [(row[0].text, row[-1].text) for row in league.rows] == [("ewma", "0"), ("garch", "20")]
    assert f"300 forecasts, made from {words.span(dates[0], dates[-2])}" in league.caption
    span = words.span(dates[200], dates[-2])
    assert [cell.text for cell in rivals.rows[0][:5]] == ["implied", "1 day", "ewma", span, "100"]
