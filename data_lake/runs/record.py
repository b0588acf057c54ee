"""Reading and writing a record of outlooks. The rule that a published row stays is kept here."""

from datetime import date, datetime

import polars as pl

from data_lake.storage.snapshot import Snapshot
from data_lake.storage.transaction import Transaction
from data_lake.storage.views import literal
from data_lake.tables.market import ASSETS, RETURNS
from data_lake.tables.portfolios import PORTFOLIO_OUTCOMES
from data_lake.tables.record import OUTLOOK_RECORD, OUTLOOK_ROWS


def read_record(snapshot: Snapshot, symbol: str, frequency: str) -> pl.DataFrame:
    return snapshot.read(OUTLOOK_ROWS, symbol).filter(frequency=frequency)


def put_record(transaction: Transaction, symbol: str, rows: pl.DataFrame) -> None:
    """Make `rows` the record, together with the published rows that they lack."""
    rows, published = OUTLOOK_ROWS.conform(rows), transaction.read(OUTLOOK_ROWS, symbol).filter("published")
    again = published.join(rows, on=OUTLOOK_ROWS.key, how="semi", maintain_order="left")
    if not rows.join(again, on=OUTLOOK_ROWS.key, how="semi", maintain_order="left").equals(again):
        raise ValueError(f"a published outlook of {symbol} would be changed")
    kept = published.join(rows, on=OUTLOOK_ROWS.key, how="anti")
    transaction.update(OUTLOOK_ROWS, pl.concat([rows, kept]), symbol)


def judged_record(
    snapshot: Snapshot, symbol: str, frequency: str, last_date: date, read_at: datetime
) -> pl.DataFrame:
    """The view `outlook_record` for a run that read its returns at `read_at`, as far as their `last_date`."""
    rows = f"frequency = {literal(frequency)} AND date <= {literal(last_date)}"
    seen = snapshot.at(read_at, [ASSETS, RETURNS])
    seen = seen.where({OUTLOOK_ROWS: rows, PORTFOLIO_OUTCOMES: f"outcome_date <= {literal(last_date)}"})
    return seen.view(OUTLOOK_RECORD, [symbol], order=["horizon", "date"])
