"""Exchange rates that an earlier release stored a day late, having taken the start of a day for its close."""

import json

import polars as pl

from data_lake.market.journal import latest_inputs
from data_lake.reading.values.day_starts import CLOSES, are_day_starts, names_yahoo_rate
from data_lake.storage.snapshot import Snapshot
from data_lake.tables.market import DELIVERED_PRICES

STORED_LATE = (
    "Its stored closes are prices at the start of the day, as Yahoo's currencies have, so its returns are a day late. "
    "Ingest its whole history again, which dates them rightly."
)
REDATED = (
    "Its closes had been stored a day late, and are now dated rightly. Figures that were published before, for it "
    "and for books that hold it, rest on the late ones."
)


def is_stored_late(snapshot: Snapshot, symbol: str) -> bool:
    inputs = latest_inputs(snapshot, symbol).filter(input="prices")
    decided = {json.loads(text).get(CLOSES) for text in inputs["decisions"].drop_nulls()} - {None}
    if "end" in decided or (rows := snapshot.read(DELIVERED_PRICES, symbol)).is_empty():
        return False
    is_named = not decided and names_yahoo_rate(symbol, *inputs["source"])
    return are_day_starts(rows, is_named)


def without_known_fridays(rows: pl.DataFrame, snapshot: Snapshot, symbol: str) -> pl.DataFrame:
    """A Friday's close that was fetched over the weekend is better than the start of Monday."""
    known = snapshot.read(DELIVERED_PRICES, symbol)["date"]
    kept = rows.filter((pl.col("date").dt.weekday() != 5) | ~pl.col("date").is_in(known.implode()))
    return kept if kept.height else rows
