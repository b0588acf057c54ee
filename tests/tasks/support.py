"""Plans and computes an asset's results in this process, with no Prefect and no store."""

from collections import defaultdict
from functools import cache

import numpy as np
import polars as pl
from arch.data import sp500, vix

from data_lake.tables.forecasts import FORECASTS
from data_lake.tables.runs import RESULT_KEYS
from tasks.compute.batch import run_batch
from tasks.compute.scores import run_scoring
from tasks.planning.jobs import FitBatch, Scoring
from tasks.planning.planner import Planner
from tasks.settings.file import Settings


@cache
def market_series():
    """The S&P 500 from 2014 to 2018 in percent, with the VIX. A smoothed range stands in for realized variance."""
    prices = sp500.load()
    ranges = (100 * np.log(prices["High"] / prices["Low"])) ** 2 / np.log(16)
    columns = {
        "return": 100 * np.log(prices["Close"]).diff(),
        "range_variance": ranges,
        "realized": ranges.ewm(alpha=0.7).mean(),
        "implied": vix.load()["vix"],
    }
    rows = prices.assign(**columns)[list(columns)].dropna()
    figures = {name: rows[name].to_numpy().round(6) for name in columns}
    return pl.DataFrame({"date": rows.index.to_numpy().astype("datetime64[D]"), **figures})


class Memory:
    """Holds results as `StoredUnits` does."""

    def __init__(self, symbol="A"):
        self.symbol, self._frames = symbol, defaultdict(list)

    def keys(self):
        return {key for frame in self._frames[RESULT_KEYS] for key in frame["result_key"]}

    def read(self, table, keys):
        return pl.concat([table.empty(), *self._frames[table]]).filter(pl.col("result_key").is_in(keys))

    def plan(self, series, frequency="daily", **settings):
        return Planner(series, frequency, Settings(**settings), self).plan()

    def run(self, series, score=True, **settings):
        plan = self.plan(series, **settings)
        self._save(run_batch(FitBatch(self.symbol, plan.jobs)))
        if score and plan.needs_scoring:
            forecasts = self.read(FORECASTS, plan.scored_keys).drop("symbol", "result_key")
            self._save(run_scoring(Scoring(plan.score_key, self.symbol, series, forecasts, plan.due)))
        return plan

    def results(self, plan, table):
        """The rows of the table's view."""
        listed = plan.listings().select("result_key", "window_name")
        rows = listed.join(self.read(table, listed["result_key"].to_list()), on="result_key")
        return rows.sort("window_name", *table.key[2:]).drop("symbol")

    def _save(self, tables):
        for table, rows in tables.items():
            self._frames[table].append(rows)
