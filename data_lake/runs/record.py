"""Reading and writing a record of outlooks. The rule that a published row stays is kept here."""

from datetime import date, datetime

import polars as pl

from data_lake.storage.snapshot import Snapshot
from data_lake.storage.transaction import Transaction
from data_lake.storage.views import literal
from data_lake.tables.audit import EXCEPTION_LOG
from data_lake.tables.market import ASSETS, RETURNS
from data_lake.tables.portfolios import PORTFOLIO_OUTCOMES
from data_lake.tables.record import OUTLOOK_RECORD, OUTLOOK_ROWS


def read_record(snapshot: Snapshot, symbol: str, frequency: str) -> pl.DataFrame:
    return snapshot.read(OUTLOOK_ROWS, symbol).filter(frequency=frequency)


def put_record(
    transaction: Transaction, symbol: str, rows: pl.DataFrame, superseded: date | None = None
) -> None:
    """Make `rows` the record, with the published rows that they lack. Only `superseded` may get a new edition."""
    rows, published = OUTLOOK_ROWS.conform(rows), transaction.read(OUTLOOK_ROWS, symbol).filter("published")
    again = published.filter(pl.col("date").ne_missing(superseded))
    again = again.join(rows, on=OUTLOOK_ROWS.key, how="semi", maintain_order="left")
    if not rows.join(again, on=OUTLOOK_ROWS.key, how="semi", maintain_order="left").equals(again):
        raise ValueError(f"a published outlook of {symbol} would be changed")
    kept = published.join(rows, on=OUTLOOK_ROWS.key, how="anti")
    transaction.update(OUTLOOK_ROWS, pl.concat([rows, kept]), symbol)


def as_judged(snapshot: Snapshot, frequency: str, last_date: date, read_at: datetime) -> Snapshot:
    """The record as a run sees it that read its returns at `read_at`, as far as their `last_date`."""
    rows = f"frequency = {literal(frequency)} AND date <= {literal(last_date)}"
    outcomes = f"outcome_date <= {literal(last_date)}"
    seen = snapshot.at(read_at, [ASSETS, RETURNS])
    return seen.where({OUTLOOK_ROWS: rows, EXCEPTION_LOG: rows, PORTFOLIO_OUTCOMES: outcomes})


def judged_record(snapshot: Snapshot, symbol: str) -> pl.DataFrame:
    return snapshot.view(OUTLOOK_RECORD, [symbol])
