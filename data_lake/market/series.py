"""The stored series that models are fitted to."""

from datetime import date, timedelta
from typing import Any

import polars as pl

from data_lake.errors import UserError
from data_lake.storage.snapshot import Snapshot
from data_lake.tables.market import ASSETS, DAILY_PRICES, DRIVER, IMPLIED, RETURNS, RISK_FREE
from volengine.fitting.samples.driver import Driver

_COMPANIONS = ("realized", "range_variance", "implied")


def describe_asset(snapshot: Snapshot, symbol: str) -> dict[str, Any] | None:
    """The asset's row of `assets`, if it has been ingested."""
    return next(snapshot.read(ASSETS, symbol).iter_rows(named=True), None)


def load_series(snapshot: Snapshot, symbol: str, as_of: date | None = None) -> pl.DataFrame:
    """`date` and `return` up to `as_of`, and whichever of `realized`, `range_variance` and `implied` exist."""
    asset = describe_asset(snapshot, symbol) or {}
    returns = pl.col("excess_return" if asset.get("is_excess") else "log_return")
    rows = snapshot.read(
        RETURNS, symbol, where=(pl.col("date") <= (as_of or date.max)) & returns.is_not_null()
    )
    if rows.is_empty():
        raise UserError(_why_empty(snapshot, symbol, as_of, bool(asset.get("is_excess"))))
    if (is_later := rows["implied_date"] > (as_of or date.max)).any():  # quoted over a holiday still to come
        quote = snapshot.read(IMPLIED, symbol, where=pl.col("date") <= as_of)["close"].last()
        rows = rows.with_columns(implied=pl.when(is_later).then(pl.lit(quote) / 100).otherwise("implied"))
    present = [name for name in _COMPANIONS if rows[name].count()]
    return rows.select("date", returns.alias("return"), *present)


def load_driver(snapshot: Snapshot, symbol: str) -> Driver | None:
    """The asset's driver, if it names one, dated by when each value was published."""
    asset = describe_asset(snapshot, symbol) or {}
    if asset.get("driver_delay_days") is None:
        return None
    value = pl.col("value").log().diff() * 100 if asset["driver_is_growth"] else pl.col("value")
    published = pl.col("date") + timedelta(asset["driver_delay_days"])
    rows = snapshot.read(DRIVER, symbol).select(published, value).filter(pl.col("value").is_finite())
    return Driver(rows["date"].to_numpy(), rows["value"].to_numpy())


def with_ranges(snapshot: Snapshot, symbol: str, series: pl.DataFrame) -> pl.DataFrame:
    """The series with each period's `high`, `low` and `close`, if its prices have highs and lows."""
    prices = snapshot.read(DAILY_PRICES, symbol, where=pl.col("date") <= series["date"][-1])
    if not (prices["high"].count() and prices["low"].count()):
        return series
    periods = snapshot.read(RETURNS, symbol).select(
        end="date", before=pl.col("date") - pl.duration(days=pl.col("days"))
    )
    days = prices.join_asof(periods, left_on="date", right_on="end", strategy="forward")
    is_whole = (pl.col("low") > 0).fill_null(False).all() & ~pl.col("high").has_nulls()
    ranges = (
        days.filter(pl.col("date") > pl.col("before"))
        .group_by(date="end")
        .agg(
            pl.when(is_whole).then(pl.col("high").max()),
            pl.when(is_whole).then(pl.col("low").min()),
            pl.when(is_whole).then(pl.col("close").last()),
        )
    )
    return series.join(ranges, on="date", how="left", maintain_order="left")


def _why_empty(snapshot: Snapshot, symbol: str, as_of: date | None, is_excess: bool) -> str:
    if snapshot.has_rows(RETURNS, symbol):
        until = f" up to {as_of}" if as_of else ""
        return f"{symbol} has no returns{until}{' on dates that its bill rate covers' if is_excess else ''}."
    if snapshot.has_rows(RISK_FREE, symbol):
        return f"{symbol} holds an interest rate and no prices. Attach the rate to an asset with `risk_free`."
    return f"No returns are stored for {symbol}. Give it a `source`, or use `volengine ingest`."
