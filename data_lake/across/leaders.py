"""The prices of a market that closes later, as an asset's outlook may use them: see `data_lake/timing.py`."""

from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta

import polars as pl

from data_lake.market import describe_asset
from data_lake.storage.snapshot import Snapshot
from data_lake.tables.market import DAILY_PRICES, IMPLIED, RETURNS
from data_lake.timing import intervals, sessions_between

# The VIX is quoted for a quarter of an hour after New York's close.
_IMPLIED_DELAY = timedelta(minutes=15)


@dataclass(frozen=True)
class Lead:
    """`rows` has one for each of the asset's dates, null where there is no news. `lack` is why the last has none."""

    rows: pl.DataFrame | None
    lack: str | None = None


def leader_prices(snapshot: Snapshot, symbol: str, dates: pl.Series, leader: str, as_of: date | None) -> Lead:
    """The leader's `high`, `low`, `close`, `previous_close` and `implied`, from each of the asset's opens to the next.

    Several sessions that closed in that time count as one long one.
    A date gets none if the leader was shut, or if a session that has closed is missing from its data.
    """
    own, other = (describe_asset(snapshot, each) or {} for each in (symbol, leader))
    known = snapshot.read(RETURNS, leader, where=pl.col("date") <= (as_of or date.max))
    if known.is_empty():
        return Lead(None, f"no returns are stored for {leader}. Check `leader`, and that asset's source")
    if other["frequency"] != "daily":
        return Lead(None, f"a leader needs daily returns, and those of {leader} are {other['frequency']}")
    if lacking := dict.fromkeys(row["symbol"] for row in (own, other) if not row["calendar"]):
        return Lead(None, f"the closing hours are unknown. Set `calendar` for {' and '.join(lacking)}")

    between = sessions_between(intervals(own["calendar"], dates), other["calendar"], known["date"])
    between = between.join(
        _sessions(snapshot, leader, known), on="session", how="left", maintain_order="left"
    )
    has_closed = (pl.col("session") <= (as_of or date.max)) & (pl.col("closed_at") <= datetime.now(UTC))
    is_there = has_closed & pl.col("log_return").is_not_null()
    awaited = between.filter(~is_there, date=dates[-1])
    # Each session's prices are put on the scale of the last, whatever split or dividend came between.
    since = pl.col("log_return").sum() - pl.col("log_return").cum_sum()
    scale = pl.col("close").last() / (since.exp() * pl.col("close"))
    rows = (
        between.filter(has_closed)
        .filter(is_there.all().over("date"))
        .group_by("date")
        .agg(
            high=(pl.col("high") * scale).max(),
            low=(pl.col("low") * scale).min(),
            close=pl.col("close").last(),
            previous_close=pl.col("close").last() / pl.col("log_return").sum().exp(),
            implied=pl.when(pl.col("closed_at") + _IMPLIED_DELAY <= pl.col("until")).then("implied").last(),
        )
    )
    rows = dates.to_frame("date").join(rows, on="date", how="left", maintain_order="left").drop("date")
    if rows["close"][-1] is None and awaited.height:
        return Lead(rows, f"the close of {leader} on {awaited['session'][0]} is not there yet")
    return Lead(rows)


def _sessions(snapshot: Snapshot, leader: str, returns: pl.DataFrame) -> pl.DataFrame:
    """A leader that is stored as returns has no prices, and any level will do for it."""
    prices = snapshot.read(DAILY_PRICES, leader)["date", "high", "low", "close"]
    quotes = snapshot.read(IMPLIED, leader).select("date", implied="close")
    rows = returns["date", "log_return"].join(prices, "date", "left").join(quotes, "date", "left")
    return rows.with_columns(pl.col("close").fill_null(100.0)).rename({"date": "session"})
