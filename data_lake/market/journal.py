"""The record of an asset's ingests: `inputs`, `validations`, `quarantine` and `revisions`."""

from datetime import UTC, datetime

import polars as pl

from data_lake.storage.files import digest
from data_lake.storage.snapshot import Snapshot
from data_lake.storage.transaction import Transaction
from data_lake.tables import market
from data_lake.tables.schema import Table


class Journal:
    """Writes the entries of one batch."""

    def __init__(self, transaction: Transaction, symbol: str, kind: str, run_id: str | None) -> None:
        self._transaction, self._symbol, self._kind, self._run_id = transaction, symbol, kind, run_id
        self.checked_at = datetime.now(UTC)

    def add(self, table: Table, rows: pl.DataFrame) -> None:
        if table is market.QUARANTINE and rows.height:  # a growing file brings the same bad rows every night
            known = self._transaction.read(table, self._symbol, where=pl.col("input") == self._kind)
            rows = rows.join(known, on=["source", "date", "reason", "content"], how="anti", nulls_equal=True)
        if rows.is_empty():
            return
        shared = {
            "symbol": self._symbol,
            "input": self._kind,
            "checked_at": self.checked_at,
            "run_id": self._run_id,
        }
        rows = table.conform(rows.with_columns(**{name: pl.lit(value) for name, value in shared.items()}))
        month = f"{self.checked_at:%Y-%m}"
        earlier = self._transaction.read(table, self._symbol, [month])
        self._transaction.put(table, pl.concat([earlier, rows]), self._symbol, month)


def latest_inputs(snapshot: Snapshot, symbol: str) -> pl.DataFrame:
    """The newest row of `inputs` for each source and kind."""
    rows = snapshot.read(market.INPUTS, symbol).sort("checked_at", maintain_order=True)
    return rows.unique(["source", "input"], keep="last", maintain_order=True)


def latest_checks(snapshot: Snapshot, symbol: str) -> pl.DataFrame:
    """The checks of each input's newest batch, whenever that came in: the rows of the view `validations`."""
    rows = snapshot.read(market.VALIDATIONS, symbol)
    return rows.filter(pl.col("checked_at") == pl.col("checked_at").max().over("input"))


def state_of(snapshot: Snapshot, symbol: str) -> str:
    files = (snapshot.index.get(table.name, {}).get(symbol, {}) for table in market.DATA_TABLES)
    return digest(*(name for by_partition in files for name in sorted(by_partition.values())))


def record_loss(transaction: Transaction, symbol: str, run_id: str | None) -> None:
    """Some of the asset's files are gone, so that each of its sources must be read again in full."""
    for (kind,), rows in latest_inputs(transaction, symbol).group_by("input"):
        Journal(transaction, symbol, kind, run_id).add(
            market.INPUTS, rows.select("source", status=pl.lit("lost"))
        )
