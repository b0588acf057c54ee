"""An asset's stored bars, as the sessions of its exchange hold them."""

from datetime import timedelta
from typing import NamedTuple

import polars as pl

from data_lake.calendars import calendar_zone
from data_lake.market.deriving import Hours
from data_lake.market.series import describe_asset
from data_lake.storage.snapshot import Snapshot
from data_lake.tables.market import INTRADAY_BARS


class SessionBars(NamedTuple):
    """`bars` has `date`, `time`, `seconds` and prices; `hours` has `date`, `open` and `close`. Times are local."""

    bars: pl.DataFrame
    hours: pl.DataFrame | None


def session_bars(snapshot: Snapshot, symbol: str, months: int) -> SessionBars:
    """Those in regular hours, from the newest months that have any."""
    bars = snapshot.read(INTRADAY_BARS, symbol, snapshot.partitions(INTRADAY_BARS, symbol)[-months:])
    asset = describe_asset(snapshot, symbol)
    if bars.is_empty() or not asset:
        return SessionBars(pl.DataFrame(schema={"date": pl.Date}), None)
    calendar, (first, last) = asset["calendar"], bars["timestamp"][[0, -1]].dt.date()
    schedule = Hours(calendar, asset["timezone"]).schedule(first - timedelta(1), last + timedelta(1))
    zone = calendar_zone(calendar) if calendar else asset["timezone"]
    spans = schedule.select("date", opens="open", closes="close")
    bars = bars.join_asof(spans, left_on="timestamp", right_on="opens").filter(
        pl.col("timestamp") < pl.col("closes")
    )
    time = pl.col("timestamp").dt.convert_time_zone(zone)
    hours = schedule.select("date", pl.col("open", "close").dt.convert_time_zone(zone)) if calendar else None
    return SessionBars(bars.select("date", "seconds", "open", "high", "low", "close", time=time), hours)
