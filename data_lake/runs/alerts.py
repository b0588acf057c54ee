"""Storing alerts, and noting which have been sent. A month of them shares a file."""

import datetime
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Literal

import polars as pl

from data_lake.storage.files import digest
from data_lake.storage.snapshot import Snapshot
from data_lake.storage.transaction import Transaction
from data_lake.tables.alerts import ALERTS

# Each way of sending is named by the column that says when it succeeded.
Channel = Literal["emitted_at", "notified_at"]


@dataclass(frozen=True)
class Alert:
    """What happened, under the names of the columns of `alerts`."""

    event: str
    message: str
    symbol: str | None = None
    date: datetime.date | None = None
    outlook_date: datetime.date | None = None
    can_recur: bool = False  # as when a revision brings a breach, and a later one takes it away


def alert_rows(
    alerts: Sequence[Alert], run_id: str | None, block: str | None, raised_at: datetime.datetime
) -> pl.DataFrame:
    """An alert with a date is the same whichever run finds it. Any other belongs to its run."""
    rows = []
    for alert in alerts:
        is_dated = alert.date and not alert.can_recur
        occasion = str(alert.date if is_dated else (run_id or raised_at, alert.message))
        shared = {"run_id": run_id, "block": block, "raised_at": raised_at}
        rows.append(asdict(alert) | shared | {"alert_id": digest(alert.event, alert.symbol or "", occasion)})
    return pl.DataFrame(rows, schema=ALERTS.schema)


def add_alerts(transaction: Transaction, rows: pl.DataFrame) -> None:
    """Those that are already stored stay as they are."""
    if rows.height and (new := rows.join(transaction.read(ALERTS), on="alert_id", how="anti")).height:
        month = f"{transaction.time:%Y%m}"
        earlier = transaction.read(ALERTS, partitions=[month])
        transaction.put(ALERTS, pl.concat([earlier, new]), partition=month)


def waiting(snapshot: Snapshot) -> pl.DataFrame:
    return snapshot.read(ALERTS, where=is_due("emitted_at") | is_due("notified_at"))


def is_due(channel: Channel) -> pl.Expr:
    is_unsent = pl.col(channel).is_null()
    return is_unsent & pl.col("block").is_not_null() if channel == "notified_at" else is_unsent


def mark_sent(transaction: Transaction, alert_ids: list[str], channel: Channel) -> None:
    is_sent = pl.col("alert_id").is_in(alert_ids) & pl.col(channel).is_null()
    for part in transaction.parts(ALERTS):
        rows = transaction.read(ALERTS, partitions=[part.partition])
        if rows.select(is_sent.any()).item():
            stamped = pl.when(is_sent).then(transaction.time).otherwise(channel).alias(channel)
            transaction.put(ALERTS, rows.with_columns(stamped), partition=part.partition)
