"""Reading and writing a record of outlooks. The rule that a published row stays is kept here."""

from collections.abc import Sequence
from datetime import date, datetime
from typing import Any

import polars as pl

from data_lake.storage.snapshot import Snapshot
from data_lake.storage.transaction import Transaction
from data_lake.storage.views import literal
from data_lake.tables.audit import EXCEPTION_LOG
from data_lake.tables.market import ASSETS, RETURNS
from data_lake.tables.portfolios import PORTFOLIO_OUTCOMES
from data_lake.tables.record import OUTLOOK_RECORD, OUTLOOK_ROWS
from data_lake.tables.schema import Table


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


def put_published(transaction: Transaction, table: Table, symbol: str, day: date, rows: pl.DataFrame) -> None:
    """Make these the rows that go with a date's outlook. Each year is a partition, since they can be many."""
    others = transaction.read(table, symbol, [str(day.year)], pl.col("date") != day)
    own = table.conform(rows.with_columns(symbol=pl.lit(symbol), date=day))
    transaction.update(table, pl.concat([others, own]), symbol, str(day.year))


def as_seen_by(snapshot: Snapshot, run: dict[str, Any]) -> Snapshot:
    """The facts as a run read them, and the outlooks as it left them. `run` is its row of `runs`."""
    return snapshot.at(run["data_read_at"]).at(run["finished_at"], [OUTLOOK_ROWS])


def as_judged(
    snapshot: Snapshot, frequency: str, last_date: date, read_at: datetime, horizons: Sequence[int] = ()
) -> Snapshot:
    """The record as a run sees it that read its returns at `read_at`, as far as their `last_date`."""
    rows = f"frequency = {literal(frequency)} AND date <= {literal(last_date)}"
    outcomes = f"outcome_date <= {literal(last_date)}"
    seen = snapshot.at(read_at, [ASSETS, RETURNS])
    only = f" AND horizon IN {tuple(horizons)}" if horizons else ""
    return seen.where({OUTLOOK_ROWS: rows + only, EXCEPTION_LOG: rows, PORTFOLIO_OUTCOMES: outcomes + only})


def judged_record(snapshot: Snapshot, symbol: str) -> pl.DataFrame:
    return snapshot.view(OUTLOOK_RECORD, [symbol])
