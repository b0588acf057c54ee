"""The record of an asset's ingests: `inputs`, `validations` and `quarantine`."""

from typing import Any

import polars as pl

from data_lake.storage.files import digest
from data_lake.storage.snapshot import Snapshot
from data_lake.storage.transaction import Transaction
from data_lake.tables import market
from data_lake.tables.schema import Table

# A `state` without this is of the files of format 1. The next ingest derives everything again and replaces it.
_STATE = "2:"


class Journal:
    """Writes the entries of one batch."""

    def __init__(self, transaction: Transaction, symbol: str, kind: str, run_id: str | None) -> None:
        self._transaction, self._symbol, self._kind, self._run_id = transaction, symbol, kind, run_id

    def add(self, table: Table, rows: pl.DataFrame) -> None:
        if table is market.QUARANTINE and rows.height:  # a growing file brings the same bad rows every night
            known = self._transaction.read(table, self._symbol, where=pl.col("input") == self._kind)
            rows = rows.join(known, on=["source", "date", "reason", "content"], how="anti", nulls_equal=True)
        if rows.is_empty():
            return
        shared = {
            "symbol": self._symbol,
            "input": self._kind,
            "checked_at": self._transaction.time,
            "run_id": self._run_id,
        }
        rows = rows.with_columns(**{name: pl.lit(value) for name, value in shared.items()})
        self._transaction.append(table, rows, self._symbol)


def latest_inputs(snapshot: Snapshot, symbol: str) -> pl.DataFrame:
    """The newest row of `inputs` for each source and kind."""
    rows = snapshot.read(market.INPUTS, symbol).sort("checked_at", maintain_order=True)
    return rows.unique(["source", "input"], keep="last", maintain_order=True)


def state_of(snapshot: Snapshot, symbol: str) -> str:
    files = (
        snapshot.index.get(table.name, {}).get(symbol, {})
        for table in (*market.DATA_TABLES, market.CORRECTIONS)
    )
    return _STATE + digest(*(name for by_partition in files for name in sorted(by_partition.values())))


def has_lost_files(snapshot: Snapshot, asset: dict[str, Any]) -> bool:
    """`asset` is a row of `assets`."""
    state = asset["state"] or ""
    return state.startswith(_STATE) and state != state_of(snapshot, asset["symbol"])


def record_loss(transaction: Transaction, symbol: str, run_id: str | None) -> None:
    """Some of the asset's files are gone, so that each of its sources must be read again in full."""
    for (kind,), rows in latest_inputs(transaction, symbol).group_by("input"):
        Journal(transaction, symbol, kind, run_id).add(
            market.INPUTS, rows.select("source", status=pl.lit("lost"))
        )
