"""Brings `realized`, the closes built from bars, and `returns` up to date with an asset's stored inputs."""

from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import Any

import polars as pl

from data_lake.calendars import sessions, whole_days
from data_lake.errors import UserError
from data_lake.market.realized import closing_days, link_days, measure_sessions, supplied_days
from data_lake.market.returns import DAYS, aggregate, bill_returns, price_returns
from data_lake.market.rounding import ignoring_rounding
from data_lake.market.splits import daily_changes
from data_lake.reading.times.timing import spacing_of
from data_lake.storage.transaction import Transaction
from data_lake.tables import market
from data_lake.timing import intervals, latest_known

_FREQUENCIES = ("daily", "weekly", "monthly")
# Bars extend a daily history only if their closes typically agree with it this closely.
_SAME_CLOSES = 0.002
_MONTHS_AT_ONCE = 12


class AssetError(UserError):
    """Something is wrong with one asset, and nothing of its ingest is kept."""


@dataclass(frozen=True)
class Hours:
    """How bars are cut into days: by an exchange's calendar, or at midnight in a zone."""

    calendar: str | None
    zone: str

    def schedule(self, first: date, last: date) -> pl.DataFrame:
        return sessions(self.calendar, first, last) if self.calendar else whole_days(self.zone, first, last)


def update_realized(transaction: Transaction, symbol: str, hours: Hours, months: list[str] | None) -> None:
    """Measure again the sessions that touch these months of bars, or all of them, and set the closes."""
    stored_months = transaction.partitions(market.INTRADAY_BARS, symbol)
    if not stored_months:
        return
    days = transaction.read(market.REALIZED, symbol, where=pl.col("method") == "bars").drop("symbol")
    if months is None:
        months, days = stored_months, days.clear()
    for first, last in _spans(months):
        near = {
            f"{day:%Y-%m}" for day in pl.date_range(first - timedelta(2), last + timedelta(2), eager=True)
        }
        fresh = measure_sessions(
            transaction.read(market.INTRADAY_BARS, symbol, near).drop("symbol"),
            hours.schedule(first, last),
            bool(hours.calendar),
        )
        days = pl.concat(
            [days.filter(~pl.col("date").is_between(first, last)), fresh], how="diagonal_relaxed"
        )
    prices = transaction.read(market.DELIVERED_PRICES, symbol)
    if not days.is_empty():
        days = days.sort("date")
        schedule = hours.schedule(days["date"][0], days["date"][-1]) if hours.calendar else None
        days = link_days(days, schedule, daily_changes(transaction, symbol, prices))
    closes = _closes_to_add(prices, closing_days(days, bool(hours.calendar)))
    has_returns = transaction.has_rows(market.SUPPLIED_RETURNS, symbol)
    transaction.update(market.BAR_CLOSES, closes.clear() if has_returns else closes, symbol)
    transaction.update(market.REALIZED, days, symbol)


def update_supplied_days(transaction: Transaction, symbol: str) -> None:
    """Add the ready-made variances of days without bars. Their overnight returns may need the final prices."""
    if (supplied := transaction.read(market.SUPPLIED_VARIANCE, symbol)).is_empty():
        return
    days = transaction.read(market.REALIZED, symbol, where=pl.col("method") == "bars").drop("symbol")
    prices = transaction.read(market.DAILY_PRICES, symbol, where=~pl.col("from_bars"))
    ready = supplied_days(supplied, prices, daily_changes(transaction, symbol, prices))
    ready = ready.join(days, on="date", how="anti")
    transaction.update(market.REALIZED, pl.concat([days, ready], how="diagonal_relaxed"), symbol)


def _spans(months: list[str]) -> list[tuple[date, date]]:
    """The dates of the sessions that may have bars in these months, in stretches that fit in memory."""
    runs: list[list[date]] = []
    for month in sorted(set(months)):
        start = datetime.strptime(month, "%Y-%m").date()
        if runs and len(runs[-1]) < _MONTHS_AT_ONCE and (start - runs[-1][-1]).days <= 31:
            runs[-1].append(start)
        else:
            runs.append([start])
    return [(run[0] - timedelta(1), (run[-1] + timedelta(31)).replace(day=1)) for run in runs]


def _closes_to_add(prices: pl.DataFrame, closes: pl.DataFrame) -> pl.DataFrame:
    """The closes from bars on days without a delivered price, if the two are the same instrument."""
    built = closes.select("date", "open", "high", "low", "close", "volume")
    gap = (
        prices.join(built, on="date")
        .select((pl.col("close") / pl.col("close_right")).log().abs().median())
        .item()
    )
    if prices.height and (gap is None or gap > _SAME_CLOSES or spacing_of(prices["date"]) != "daily"):
        return built.clear()
    return built.join(prices, on="date", how="anti")


def update_returns(
    transaction: Transaction, asset: dict[str, Any], prices_before: pl.DataFrame
) -> tuple[str | None, bool]:
    """`asset` is a row of `assets`. Returns the frequency, and whether there are excess returns."""
    symbol, frequency, use_rate = asset["symbol"], asset["chosen_frequency"], asset["uses_rate"]
    supplied = transaction.read(market.SUPPLIED_RETURNS, symbol)
    prices = transaction.read(market.DAILY_PRICES, symbol)
    source = supplied if supplied.height else prices
    if source.is_empty():
        transaction.update(market.RETURNS, market.RETURNS.empty(), symbol)
        return frequency, False
    spacing = spacing_of(source["date"])
    frequency = frequency or spacing
    if _FREQUENCIES.index(frequency) < _FREQUENCIES.index(spacing):
        raise AssetError(
            f"{symbol} has {spacing} data, which cannot give {frequency} returns. Change `frequency`."
        )
    if supplied.height:
        rows = supplied.select("date", "log_return", "risk_free", days=DAYS)
    else:
        rows = price_returns(source, spacing).with_columns(risk_free=pl.lit(None, pl.Float64))
    if use_rate and (rates := transaction.read(market.RISK_FREE, symbol)).height:
        rows = rows.with_columns(risk_free=bill_returns(rows["date"], rates))
    is_excess = bool(rows["risk_free"].count()) or (
        use_rate and transaction.has_rows(market.RISK_FREE, symbol)
    )
    rows = rows.with_columns(excess_return=pl.col("log_return") - pl.col("risk_free")).drop("risk_free")

    complete = transaction.read(market.REALIZED, symbol, where=pl.col("is_complete") & (spacing == "daily"))
    implied = _implied(transaction.read(market.IMPLIED, symbol), rows["date"], asset)
    for companion in (complete.select("date", realized="total_variance"), implied):
        rows = rows.join(companion, on="date", how="left", maintain_order="left")
    rows = aggregate(rows, frequency) if frequency != spacing else rows.slice(0 if supplied.height else 1)
    rows = market.RETURNS.conform(rows.with_columns(symbol=pl.lit(symbol)))
    rows = ignoring_rounding(rows, transaction.read(market.RETURNS, symbol), prices, prices_before)
    transaction.update(market.RETURNS, rows, symbol)
    return frequency, is_excess


def _implied(quotes: pl.DataFrame, dates: pl.Series, asset: dict[str, Any]) -> pl.DataFrame:
    quotes = quotes.select(implied_date="date", implied=pl.col("close") / 100)
    if quotes.is_empty() or not asset["calendar"]:
        return quotes.with_columns(date="implied_date")
    calendar = asset["implied_calendar"] or asset["calendar"]
    latest = latest_known(intervals(asset["calendar"], dates), calendar, quotes["implied_date"])
    return latest.rename({"session": "implied_date"}).join(quotes, on="implied_date")
