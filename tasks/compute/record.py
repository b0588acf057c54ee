"""Computes the outlooks that an asset's record lacks, and joins them to it."""

import warnings
from datetime import date
from typing import Any

import numpy as np
import polars as pl

from data_lake.tables.record import HORIZONS, OUTLOOK_ROWS
from data_lake.tables.schema import Table
from data_lake.tables.term_structure import OUTLOOK_LEVELS, TERM_STRUCTURE, VARIANCE_PREMIUM
from tasks.planning.jobs import VERSION, require_version
from tasks.planning.record import SIDE_SERIES, OutlookJob
from volengine.dynamics.risk import USUAL_LEVELS, risk_columns
from volengine.fitting.samples.refusal import UnusableDataError
from volengine.forecasting.outlook import outlook_rows
from volengine.forecasting.outlook.history import annual_volatility, calendar_volatility, changes_and_ranks
from volengine.forecasting.outlook.inputs import LEADER_COLUMNS
from volengine.forecasting.outlook.tails import Levels
from volengine.forecasting.outlook.term_structure import term_structure, variance_premium_rows
from volengine.forecasting.outlook.walk import FIRST_RETURNS
from volengine.restoring import PERIODS_PER_YEAR


def run_outlook(job: OutlookJob) -> pl.DataFrame | str:
    """The rows that are due, none of them published yet; or else why the asset has no outlook."""
    require_version(VERSION, job.version)
    series, horizons = job.series, HORIZONS[job.frequency].recorded
    try:
        with _checked_already():
            rows = outlook_rows(
                **_arguments(job), horizons=horizons, short_levels=USUAL_LEVELS, first=job.first
            )
    except UnusableDataError as refusal:
        reason = str(refusal).rstrip(".")
        return f"{reason[:1].upper()}{reason[1:]}."
    rows = rows.rename({"end": "date"}).cast({"date": pl.Date})
    last = series["date"][-1]
    if rows.filter(date=last).drop_nulls().height < len(horizons):
        return f"The method {job.method} gives no usable forecast from {last}."
    # A date without a forecast gets rows too, or it would be due again every night.
    due = series.select("date", "basis").slice(max(job.first, FIRST_RETURNS - 1))
    due = due.join(pl.DataFrame({"horizon": horizons}), how="cross")
    rows = due.join(rows, on=["date", "horizon"], how="left").with_columns(
        annual_volatility=annual_volatility(PERIODS_PER_YEAR[job.frequency]),
        symbol=pl.lit(job.symbol),
        frequency=pl.lit(job.frequency),
        method=pl.lit(job.method),
        run_id=pl.lit(job.run_id),
        published=False,
    )
    return OUTLOOK_ROWS.conform(with_target_dates(rows, job.sessions))


def with_target_dates(rows: pl.DataFrame, sessions: pl.Series | None) -> pl.DataFrame:
    if sessions is None:
        return rows
    ends = sessions.gather(sessions.search_sorted(rows["date"], "right") + rows["horizon"] - 1)
    weekday_sessions = sessions.filter(sessions.dt.weekday() < 6)
    traded = weekday_sessions.search_sorted(ends, "right") - weekday_sessions.search_sorted(
        rows["date"], "right"
    )
    weekdays = np.busday_count(rows["date"].to_numpy() + 1, ends.to_numpy() + 1)
    return rows.with_columns(target_date=ends, closed_weekdays=weekdays - traded.to_numpy())


def run_attachments(job: OutlookJob, levels: Levels, premium_first: int) -> dict[Table, pl.DataFrame]:
    """What is published beside the last date's outlook. The variance risk premium begins at `premium_first`."""
    require_version(VERSION, job.version)
    arguments, last = _arguments(job), job.series.height - 1
    with _checked_already():
        ahead = term_structure(**arguments).rename({"date": "target_date"})
        tables = {
            TERM_STRUCTURE: ahead.with_columns(
                annual_volatility=annual_volatility(PERIODS_PER_YEAR[job.frequency]),
                calendar_volatility=calendar_volatility(pl.col("target_date") - job.series["date"][-1]),
            )
        }
        if levels.columns:
            horizons = HORIZONS[job.frequency].recorded
            rows = outlook_rows(
                **arguments, horizons=horizons, levels=levels.long, short_levels=levels.short, first=last
            )
            tables[OUTLOOK_LEVELS] = by_level(rows, levels)
        if "implied" in arguments:
            implied = job.series.select("date", implied_variance=pl.col("implied") ** 2)
            tables[VARIANCE_PREMIUM] = variance_premium_rows(**arguments, first=premium_first).join(
                implied, "date"
            )
    return tables


def by_level(rows: pl.DataFrame, levels: Levels) -> pl.DataFrame:
    """From a column for each level and side to a row for each."""
    return pl.concat(
        rows.select("horizon", side=pl.lit(side), level=level, var=f"{prefix}{var}", es=f"{prefix}{es}")
        for side, prefix, chances in (("long", "", levels.long), ("short", "short_", levels.short))
        for level in chances
        for var, es in [risk_columns([level])]
    )


def _arguments(job: OutlookJob) -> dict[str, Any]:
    given: dict[str, Any] = {
        name: job.series[name].to_numpy() for name in SIDE_SERIES if name in job.series.columns
    }
    if "leader_close" in given:
        given["leader"] = {name: given.pop(f"leader_{name}") for name in LEADER_COLUMNS}
    sessions = None if job.sessions is None else job.sessions.to_numpy()
    returns, dates = job.series["return"].to_numpy(), job.series["date"].to_numpy()
    return {"r": returns, "dates": dates, **given, "sessions": sessions, "model": job.model}


def _checked_already() -> warnings.catch_warnings:
    """The ingest has told of any odd high or low, and would not have the engine repeat that every night."""
    return warnings.catch_warnings(action="ignore", category=RuntimeWarning)


def extended(
    record: pl.DataFrame,
    fresh: pl.DataFrame,
    dates: pl.Series,
    kept_until: date,
    is_new_edition: bool = False,
) -> pl.DataFrame:
    """The record on these `dates`, with `fresh` in place of what it has after `kept_until` and did not publish."""
    record = record.filter(pl.col("date").is_in(dates.implode()))
    if fresh.is_empty():
        return record
    if is_new_edition:
        record = record.filter(pl.col("date") < dates[-1])
    kept = record.filter(pl.col("published") | (pl.col("date") <= kept_until))
    fresh = fresh.join(kept, on="date", how="anti")
    rows = pl.concat([kept.with_columns(is_new=False), fresh.with_columns(is_new=True)]).sort("date")
    histories = map(_placed_in_history, rows.partition_by("horizon"))
    return OUTLOOK_ROWS.conform(pl.concat(histories).drop("is_new"))


def _placed_in_history(rows: pl.DataFrame) -> pl.DataFrame:
    changes, ranks = changes_and_ranks(rows["annual_volatility"].to_numpy(), rows["is_new"].to_numpy())
    return rows.with_columns(
        volatility_change=pl.when("is_new").then(changes).otherwise("volatility_change"),
        volatility_rank=pl.when("is_new").then(ranks).otherwise("volatility_rank"),
    )
