"""Scores an asset's out-of-sample forecasts."""

from typing import Any

import numpy as np
import polars as pl

from data_lake.tables.forecasts import FORECAST_SCORES, OUTLOOK, RISK, SCORED, SERIES_BASELINES, VAR_BACKTESTS
from data_lake.tables.schema import Table
from tasks.compute.rows import Rows
from tasks.planning.units import Scoring
from volengine.dynamics.risk import LEVELS
from volengine.forecasting.proxies import best_outcomes
from volengine.forecasting.standings import Entry, Standing, backtests, standings
from volengine.forecasting.trading import traded_rows

_RISK = [column.name for column in RISK]


def run_scoring(scoring: Scoring) -> dict[Table, pl.DataFrame]:
    rows, series = Rows(scoring.symbol, scoring.version), traded_rows(scoring.series)
    dates = series["date"]
    forecasts = _competitors(scoring).join(series.select("date").with_row_index("row"), on="date")
    for (horizon,), at_horizon in sorted(forecasts.partition_by("horizon", as_dict=True).items()):
        field = _Field(at_horizon, dates, scoring.due)
        known = best_outcomes(series, horizon)
        outcome = np.where(field.days, known["outcome_variance"].to_numpy(), np.nan)
        table = [
            _stored(each, dates) | _main_proxy(known["proxy"].filter(each.days)) | {"horizon": horizon}
            for each in standings(field.entries("scored"), outcome, horizon)
        ]
        rows.add(FORECAST_SCORES, scoring.key, table)
        for suffix, level in LEVELS.items() if horizon == 1 else ():
            entries = field.entries([f"var_{suffix}", f"es_{suffix}"])
            tested = backtests(entries, series["return"].shift(-1).to_numpy(), level)
            rows.add(VAR_BACKTESTS, scoring.key, [_stored(each, dates) | {"level": level} for each in tested])
    rows.finish(scoring.key)
    return rows.tables()


def _competitors(scoring: Scoring) -> pl.DataFrame:
    """The moving windows' forecasts, and the outlook's for the same days and horizons."""
    key = ["date", "horizon"]
    forecasts = scoring.forecasts.select("model", *key, *_RISK, scored=pl.sql_expr(SCORED))
    if scoring.outlook is None:
        return forecasts
    outlook = scoring.outlook.with_columns(pl.col("horizon").cast(pl.Int32), model=pl.lit(OUTLOOK))
    outlook = outlook.select("model", *key, *_RISK, scored="cumulative_variance")
    return pl.concat([forecasts, outlook.join(forecasts, on=key, how="semi")], how="vertical_relaxed")


class _Field:
    """The competitors at one horizon, as arrays with a place for each of `dates`."""

    def __init__(self, forecasts: pl.DataFrame, dates: pl.Series, due: dict[str, pl.Series]) -> None:
        self._dates, self._due = dates, due
        self._parts = {
            model: part for (model,), part in forecasts.partition_by("model", as_dict=True).items()
        }
        self.days = self._among(forecasts["date"])

    def entries(self, columns: str | list[str]) -> dict[str, Entry]:
        entries = {}
        for model, part in sorted(self._parts.items()):
            values = part[columns].to_numpy()
            figures = np.full((len(self._dates), *values.shape[1:]), np.nan)
            figures[part["row"].to_numpy()] = values
            entries[model] = Entry(figures, self.days & self._due_days(model))
        return entries

    def _due_days(self, model: str) -> np.ndarray:
        """A refit that fails leaves no rows, so a model's own rows cannot say when a forecast was due."""
        made = self._parts[model]["date"]
        if model in SERIES_BASELINES:
            return self._among(made)
        if model == OUTLOOK:  # which begins after its own number of returns
            return (self._dates >= made.min()).to_numpy()
        return self._among(self._due[model]) if model in self._due else self.days

    def _among(self, dates: pl.Series) -> np.ndarray:
        return self._dates.is_in(dates.implode()).to_numpy()


def _stored(standing: Standing, dates: pl.Series) -> dict[str, Any]:
    scores, covered = dict(standing.scores), dates.filter(standing.days)
    scores["nobs"] = scores.pop("observations")
    return scores | {"first_date": covered[0], "last_date": covered[-1]}


def _main_proxy(used: pl.Series) -> dict[str, Any]:
    proxy, days = used.value_counts().sort("count", "proxy").row(-1)
    return {"proxy": proxy, "proxy_nobs": days}
