"""The returns of a market that closes later, as an asset's outlook may use them: see `data_lake/timing.py`."""

from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta

import polars as pl

from data_lake.market import describe_asset
from data_lake.storage.snapshot import Snapshot
from data_lake.tables.market import RETURNS
from data_lake.timing import intervals, sessions_between

_LONGEST_HOLIDAY = timedelta(10)


@dataclass(frozen=True)
class Lead:
    """`returns` has a value or null for each of the asset's dates. `lack` is why the last has none."""

    returns: pl.Series | None
    lack: str | None = None


def leader_returns(
    snapshot: Snapshot, symbol: str, dates: pl.Series, leader: str, as_of: date | None
) -> Lead:
    """The sum of the leader's returns between each close and the next open, of the sessions that have closed.

    It is 0 over a holiday of the leader's, and null if a session that has closed is missing from its data.
    """
    own, other = (describe_asset(snapshot, each) or {} for each in (symbol, leader))
    known = snapshot.read(RETURNS, leader, where=pl.col("date") <= (as_of or date.max))
    if known.is_empty():
        return Lead(None, f"no returns are stored for {leader}. Check `leader`, and that asset's source")
    if other["frequency"] != "daily":
        return Lead(None, f"a leader needs daily returns, and those of {leader} are {other['frequency']}")
    if lacking := [row["symbol"] for row in (own, other) if not row["calendar"]]:
        return Lead(None, f"the closing hours are unknown. Set `calendar` for {' and '.join(lacking)}")

    between = sessions_between(intervals(own["calendar"], dates), other["calendar"], known["date"])
    between = between.join(
        known.select("log_return", session="date"), on="session", how="left", maintain_order="left"
    )
    has_closed = (pl.col("session") <= (as_of or date.max)) & (pl.col("close") <= datetime.now(UTC))
    closed = pl.col("log_return").filter(has_closed)
    sums = between.group_by("date").agg(
        total=pl.when(has_closed.any() & ~closed.has_nulls()).then(closed.sum()),
        awaited=pl.col("session").filter(pl.col("log_return").is_null() | ~has_closed).first(),
        is_open=pl.lit(True),
    )
    rows = dates.to_frame("date").join(sums, on="date", how="left", maintain_order="left")
    is_covered = pl.col("date").is_between(known["date"][0], known["date"][-1] + _LONGEST_HOLIDAY)
    returns = rows.select(leader=pl.when("is_open").then("total").when(is_covered).then(0.0))["leader"]
    if returns[-1] is not None:
        return Lead(returns)
    awaited = rows["awaited"][-1] or dates[-1]
    return Lead(returns, f"the return of {leader} on {awaited} is not there yet")
