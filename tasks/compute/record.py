"""Computes the outlooks that an asset's or a portfolio's record lacks, and joins them to it."""

from datetime import date

import polars as pl

from data_lake.tables.record import HORIZONS, OUTLOOK_ROWS
from tasks.planning.jobs import VERSION, require_version
from tasks.planning.record import SIDE_SERIES, OutlookJob
from volengine.fitting.samples.refusal import UnusableDataError
from volengine.forecasting.outlook import outlook_rows
from volengine.forecasting.outlook.history import annual_volatility, changes_and_ranks
from volengine.forecasting.outlook.tails import OF_A_MARKET, OF_A_PORTFOLIO
from volengine.forecasting.outlook.walk import FIRST_RETURNS
from volengine.portfolio.carry_over import variance_ratios
from volengine.restoring import PERIODS_PER_YEAR


def run_outlook(job: OutlookJob) -> pl.DataFrame | str:
    """The rows that are due, none of them published yet; or else why the asset has no outlook."""
    require_version(VERSION, job.version)
    series, horizons = job.series, HORIZONS[job.frequency].recorded
    try:
        rows = outlook_rows(
            series["return"].to_numpy(),
            dates=series["date"].to_numpy(),
            **{name: series[name].to_numpy() for name in SIDE_SERIES if name in series.columns},
            horizons=horizons,
            first=job.first,
            model=job.model,
            tail=OF_A_PORTFOLIO if job.portfolio else OF_A_MARKET,
        )
    except UnusableDataError as refusal:
        reason = str(refusal).rstrip(".")
        return f"{reason[:1].upper()}{reason[1:]}."
    rows = rows.rename({"end": "date"}).cast({"date": pl.Date})
    last = series["date"][-1]
    if rows.filter(date=last).drop_nulls().height < len(horizons):
        return f"The method {job.method} gives no usable forecast from {last}."
    if job.portfolio:
        rows = _with_carry_over(rows, series).with_columns(exposure=job.portfolio.exposure)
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
    return OUTLOOK_ROWS.conform(rows)


def _with_carry_over(rows: pl.DataFrame, series: pl.DataFrame) -> pl.DataFrame:
    """VaR and shortfall have it already, since their tails come from past losses over the whole horizon."""
    origins = series["date"].search_sorted(rows["date"]).to_numpy()
    ratios = variance_ratios(series["return"].to_numpy(), origins, rows["horizon"].to_numpy())
    return rows.with_columns(pl.col("cumulative_variance") * pl.Series(ratios))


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
