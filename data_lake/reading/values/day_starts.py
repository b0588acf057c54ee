"""Closes that are really the price at the start of their day, as Yahoo gives them for currencies (`EURUSD=X`).

Such a row has its own day's high and low, but its close is yesterday's. So every return would be a day late.
"""

from datetime import date

import polars as pl

# The subject of the reader's decision, by which `inputs` shows that a file was looked at for this.
CLOSES = "closes"
YAHOO_SINCE = date(2010, 8, 4)  # its earlier closes are true ones
_FEWEST_ROWS, _ROWS_JUDGED, _LONGEST_BREAK = 8, 250, 5


def names_yahoo_rate(*names: str | None) -> bool:
    return any("=X" in name.upper() for name in names if name)


def are_day_starts(rows: pl.DataFrame, is_named: bool) -> bool:
    """`rows` are daily and oldest first. `is_named` says that they are called after one of Yahoo's rates."""
    rows = rows.tail(_ROWS_JUDGED)
    if "open" not in rows.columns or not rows["open"].count():
        return is_named
    close = pl.col("close")
    if not rows.select((close - pl.col("open")).abs().median() < 0.2 * close.diff().abs().median()).item():
        return False
    if is_named or rows.height < _FEWEST_ROWS or not {"high", "low"} <= set(rows.columns):
        return is_named
    # Other vendors copy the close into a missing open. Then it leaves the range of the day before half the time.
    slack = (pl.col("high") - pl.col("low")).shift() / 10
    is_within = close.is_between(pl.col("low").shift() - slack, pl.col("high").shift() + slack)
    return bool(rows.select(is_within.mean() > 0.85).item())


def with_true_closes(rows: pl.DataFrame, since: date) -> pl.DataFrame:
    """A day ends where the next starts. So the last row has no close, and nor has one before a gap."""
    rows = rows.filter(pl.col("date").is_first_distinct())
    start = (
        pl.coalesce(pl.when(pl.col("open") > 0).then("open"), "close") if "open" in rows else pl.col("close")
    )
    is_followed = (pl.col("date").shift(-1) - pl.col("date")).dt.total_days() <= _LONGEST_BREAK
    close = pl.when(is_followed).then(start.shift(-1))
    rows = rows.with_columns(close=pl.when(pl.col("date") < since).then("close").otherwise(close))
    rows = rows.drop_nulls("close").filter(pl.col("date").dt.weekday() != 6)
    if {"high", "low"} <= set(rows.columns):  # a weekend's move falls to the Friday
        rows = rows.with_columns(pl.col("high").clip("close"), pl.col("low").clip(upper_bound="close"))
    return rows.with_columns(adj_close="close") if "adj_close" in rows else rows
