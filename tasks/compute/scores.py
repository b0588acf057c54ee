"""Scores an asset's out-of-sample forecasts."""

from typing import Any

import numpy as np
import polars as pl

from data_lake.tables.forecasts import FORECAST_SCORES, OUTLOOK, RISK, SCORED, SERIES_BASELINES, VAR_BACKTESTS
from data_lake.tables.schema import Table
from tasks.compute.rows import Rows
from tasks.planning.jobs import Scoring
from volengine.dynamics.risk import LEVELS
from volengine.fitting.samples.idle import traded_rows
from volengine.forecasting.proxies import best_outcomes
from volengine.forecasting.standings import Entry, Standing, backtests, standings

_RISK = [column.name for column in RISK]


def run_scoring(scoring: Scoring) -> dict[Table, pl.DataFrame]:
    rows, series = Rows(scoring.symbol, scoring.version), traded_rows(scoring.series)
    dates, returns = series["date"], series["return"].shift(-1).to_numpy()
    for horizon in scoring.forecasts["horizon"].unique().sort():
        field = _Field(scoring, horizon, dates)
        known = best_outcomes(series, horizon)
        outcome = np.where(field.days, known["outcome_variance"].to_numpy(), np.nan)
        proxies = {
            name: known["proxy"].eq_missing(name).to_numpy() for name in known["proxy"].drop_nulls().unique()
        }
        table = [
            _stored(each, dates) | _main_proxy(proxies, each.days) | {"horizon": horizon}
            for each in standings(field.entries("scored"), outcome, horizon)
        ]
        rows.add(FORECAST_SCORES, scoring.key, table)
        for suffix, level in LEVELS.items() if horizon == 1 else ():
            tested = backtests(field.entries(f"var_{suffix}", f"es_{suffix}"), returns, level)
            rows.add(VAR_BACKTESTS, scoring.key, [_stored(each, dates) | {"level": level} for each in tested])
    rows.finish(scoring.key)
    return rows.tables()


class _Field:
    """The competitors at one horizon, as arrays with a place for each of `dates`.

    They are the moving windows' forecasts, and the outlook's for the same days.
    """

    def __init__(self, scoring: Scoring, horizon: int, dates: pl.Series) -> None:
        self._dates, self._due = dates, scoring.due
        places, risk = dates.to_frame().lazy().with_row_index("row"), _RISK if horizon == 1 else []
        forecasts = scoring.forecasts.lazy().filter(horizon=horizon)
        rows = (
            forecasts.select("model", "date", *risk, scored=pl.sql_expr(SCORED))
            .join(places, on="date")
            .collect()
        )
        self._parts = {model: part for (model,), part in rows.partition_by("model", as_dict=True).items()}
        self.days = self._among(rows["row"])
        if scoring.outlook is not None:
            outlook = scoring.outlook.lazy().filter(horizon=horizon).rename({"cumulative_variance": "scored"})
            if not (part := outlook.join(places.filter(self.days), on="date").collect()).is_empty():
                self._parts[OUTLOOK] = part

    def entries(self, *columns: str) -> dict[str, Entry]:
        """With several columns, the figures are [day, column]."""
        entries = {}
        for model, part in sorted(self._parts.items()):
            figures, places = (
                np.full((len(columns), len(self.days)), np.nan),
                part["row"].to_numpy().astype(int),
            )
            for values, column in zip(figures, columns, strict=True):
                values[places] = part[column].to_numpy()
            entries[model] = Entry(
                figures.T if len(columns) > 1 else figures[0], self.days & self._due_days(model)
            )
        return entries

    def _due_days(self, model: str) -> np.ndarray:
        """A refit that fails leaves no rows, so a model's own rows cannot say when a forecast was due."""
        made = self._parts[model]["row"]
        if model in SERIES_BASELINES:
            return self._among(made)
        if model == OUTLOOK:  # which begins after its own number of returns
            return np.arange(len(self.days)) >= made.to_numpy().min()
        return self._dates.is_in(self._due[model].implode()).to_numpy() if model in self._due else self.days

    def _among(self, rows: pl.Series) -> np.ndarray:
        return np.bincount(rows.to_numpy(), minlength=len(self._dates)) > 0


def _stored(standing: Standing, dates: pl.Series) -> dict[str, Any]:
    scores, covered = dict(standing.scores), np.flatnonzero(standing.days)
    scores["nobs"] = scores.pop("observations")
    return scores | {"first_date": dates[int(covered[0])], "last_date": dates[int(covered[-1])]}


def _main_proxy(proxies: dict[str, np.ndarray], days: np.ndarray) -> dict[str, Any]:
    """From the days on which each proxy was the one used."""
    count, proxy = max((int(np.count_nonzero(used & days)), name) for name, used in proxies.items())
    return {"proxy": proxy, "proxy_nobs": count}
