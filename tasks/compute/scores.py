"""Scores an asset's out-of-sample forecasts."""

import numpy as np
import polars as pl

from data_lake.tables.forecasts import FORECAST_SCORES, SCORED, VAR_BACKTESTS
from data_lake.tables.schema import Table
from tasks.compute.rows import Rows
from tasks.planning.units import Scoring
from volengine.dynamics.risk import LEVELS
from volengine.forecasting.backtesting import backtest
from volengine.forecasting.proxies import proxies
from volengine.forecasting.scoring import league, outcomes, qlike
from volengine.forecasting.trading import traded_rows

# A better proxy or one more rival is worth having, but not at the cost of a sample shorter than this.
_ENOUGH_DAYS = 250
# Nor is a model whose refits often fail: its gaps would take the hardest days out of everyone's score.
_FEWEST_KEPT = 0.9


def run_scoring(scoring: Scoring) -> dict[Table, pl.DataFrame]:
    rows, series = Rows(scoring.symbol, scoring.version), traded_rows(scoring.series)
    forecasts = scoring.forecasts.join(series.select("date").with_row_index("row"), on="date")
    forecasts = forecasts.with_columns(scored=pl.sql_expr(SCORED), withheld=pl.col("reason").is_not_null())
    measures = proxies(series)
    proxy = _best_proxy(measures, forecasts["row"].unique().to_numpy())
    for (horizon,), at_horizon in forecasts.partition_by("horizon", as_dict=True).items():
        by_model = {
            model: part for (model,), part in sorted(at_horizon.partition_by("model", as_dict=True).items())
        }
        table = _league(by_model, series, outcomes(measures[proxy], horizon), horizon)
        rows.add(FORECAST_SCORES, scoring.key, table.with_columns(proxy=pl.lit(proxy)))
        if horizon == 1:
            rows.add(VAR_BACKTESTS, scoring.key, _backtests(by_model, series))
    rows.finish(scoring.key)
    return rows.tables()


def _best_proxy(measures: dict[str, np.ndarray], origins: np.ndarray) -> str:
    covered = {name: np.isfinite(outcomes(values, 1)[origins]).sum() for name, values in measures.items()}
    enough = min(_ENOUGH_DAYS, max(covered.values()) / 2)
    return next(name for name, days in covered.items() if days >= enough)


def _league(
    by_model: dict[str, pl.DataFrame], series: pl.DataFrame, outcome: np.ndarray, horizon: int
) -> pl.DataFrame:
    forecasts = {model: _by_row(part, "scored", series) for model, part in by_model.items()}
    withheld = {model: _by_row(part, "withheld", series) == 1 for model, part in by_model.items()}
    scorable = {
        model: np.isfinite(outcome) & ((values > 0) | withheld[model]) for model, values in forecasts.items()
    }
    widest_first = sorted(scorable, key=lambda model: -scorable[model].sum())
    common = scorable[widest_first[0]]
    enough = min(_ENOUGH_DAYS, common.sum() / 2)
    for model in widest_first:
        days = np.flatnonzero(scorable[model])
        kept = common[days].sum()
        if len(days) and kept >= max(enough, _FEWEST_KEPT * common[days[0] : days[-1] + 1].sum()):
            common = common & scorable[model]
        else:
            del forecasts[model]
    worst = _worst(forecasts, outcome)
    forecasts = {model: np.where(withheld[model], worst, values) for model, values in forecasts.items()}
    dates = series["date"].filter(common & np.isfinite(worst))
    table = league(forecasts, outcome, horizon).rename({"observations": "nobs"})
    return table.with_columns(horizon=horizon, first_date=dates.min(), last_date=dates.max())


def _worst(forecasts: dict[str, np.ndarray], outcome: np.ndarray) -> np.ndarray:
    """Each day's forecast with the highest loss. It stands in for a null one, which so costs no rival that day."""
    table = np.column_stack([np.full(len(outcome), np.nan), *forecasts.values()])
    with np.errstate(all="ignore"):
        losses = np.nan_to_num(qlike(table, outcome[:, None]), nan=-np.inf)
    return table[np.arange(len(table)), losses.argmax(axis=1)]


def _backtests(by_model: dict[str, pl.DataFrame], series: pl.DataFrame) -> list[dict[str, object]]:
    following = series["return"].shift(-1).to_numpy()
    rows = []
    for model, part in by_model.items():
        for suffix, level in LEVELS.items():
            var, es = (_by_row(part, f"{measure}_{suffix}", series) for measure in ("var", "es"))
            if result := backtest(following, var, es, level):
                rows.append({"model": model, "level": level, "nobs": result.pop("observations"), **result})
    return rows


def _by_row(forecasts: pl.DataFrame, column: str, series: pl.DataFrame) -> np.ndarray:
    values = np.full(series.height, np.nan)
    values[forecasts["row"].to_numpy()] = forecasts[column].to_numpy()
    return values
