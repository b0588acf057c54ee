"""Storing results under their keys, finding them again, and showing a run's results in the views.

A batch of results enters the store as soon as it is computed, so a run that is killed loses none of its finished
work. The views show a result only once a run has listed it, which that run does when it publishes.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from io import BytesIO
from secrets import token_hex
from typing import Any

import polars as pl

from data_lake.runs.log import put_run_rows
from data_lake.storage.parts import download
from data_lake.storage.store import Store
from data_lake.storage.transaction import ROW_GROUP_SIZE, Transaction
from data_lake.tables.forecasts import FORECAST_SCORES, FORECASTS, VAR_BACKTESTS
from data_lake.tables.record import COMPUTED_OUTLOOKS
from data_lake.tables.results import FIT_TABLES, LOCAL_OPTIMA, SERIES_KIND, SERIES_TABLES
from data_lake.tables.runs import LISTINGS, RESULT_KEYS, RUN_LISTINGS
from data_lake.tables.schema import Table

# These share partitions, so that a result's rows in all of them come and go together.
RESULT_TABLES = (RESULT_KEYS, LISTINGS, *FIT_TABLES, LOCAL_OPTIMA, FORECASTS, FORECAST_SCORES, VAR_BACKTESTS)
# These are too large to keep for past runs. Each result has a file of its own, whose partition is its key.
NEWEST_ONLY = (*SERIES_TABLES, COMPUTED_OUTLOOKS)
# Parquet files, by the table's name and, for the tables of `NEWEST_ONLY`, the result's key.
Batch = dict[tuple[str, str | None], bytes]

_TABLES = {table.name: table for table in (*RESULT_TABLES, *NEWEST_ONLY)}
_SMALL_BYTES = 8 * 2**20
_MOST_SMALL_PARTITIONS = 12
_MOST_LASTING_PARTITIONS = 4


def as_batch(tables: Mapping[Table, pl.DataFrame]) -> Batch:
    """As Parquet the rows are a tenth of the size, and far quicker to send back from a worker."""
    batch = {}
    for table, rows in tables.items():
        pieces = rows.partition_by("result_key", as_dict=True) if table in NEWEST_ONLY else {(None,): rows}
        for (key,), piece in pieces.items():
            if not piece.is_empty():
                piece.write_parquet(content := BytesIO(), row_group_size=ROW_GROUP_SIZE)
                batch[table.name, key] = content.getvalue()
    return batch


def batch_of(compute: Callable[[Any], Mapping[Table, pl.DataFrame]], work: Any) -> Batch:
    return as_batch(compute(work))


@dataclass(frozen=True)
class AssetResultStore:
    """One asset's results, whichever run computed them. None is deleted while a run is in progress."""

    store: Store
    symbol: str

    def keys(self) -> set[str]:
        snapshot = self.store.snapshot()
        series = ({part.partition for part in snapshot.parts(table, self.symbol)} for table in SERIES_TABLES)
        keys = snapshot.read(RESULT_KEYS, self.symbol)["result_key"]
        # A series may have been dropped since it was computed.
        return {*keys.filter(~keys.str.starts_with(SERIES_KIND)), *set.intersection(*series)}

    def read(self, table: Table, keys: list[str], without: Sequence[str] = ()) -> pl.DataFrame:
        wanted = pl.col("result_key").is_in(keys)
        return self.store.snapshot().read(table, self.symbol, where=wanted, without=without)

    def save(self, batch: Batch) -> None:
        """Store the whole batch, less whatever a run alongside has stored in the meantime."""
        partition = token_hex(8)
        with self.store.transaction() as transaction:
            repeated = {
                column: self._stored_already(transaction, table, column, batch)
                for table, column in ((RESULT_KEYS, "result_key"), (LISTINGS, "listing"))
            }
            for (name, key), content in batch.items():
                table, column = _TABLES[name], "listing" if name == LISTINGS.name else "result_key"
                if key is None and repeated[column]:
                    rows = pl.read_parquet(content).filter(~pl.col(column).is_in(repeated[column]))
                    transaction.put(table, rows, self.symbol, partition)
                else:
                    transaction.put_parquet(table, content, self.symbol, key or partition)

    def _stored_already(self, transaction: Transaction, table: Table, column: str, batch: Batch) -> list[str]:
        if (content := batch.get((table.name, None))) is None:
            return []
        is_in_batch = pl.col(column).is_in(pl.read_parquet(content)[column].unique().implode())
        return transaction.read(table, self.symbol, where=is_in_batch)[column].unique().to_list()


def list_results(transaction: Transaction, run_id: str, listings: Mapping[str, Sequence[str]]) -> None:
    """Make these listings, given by symbol, the run's results. Their batches' many files become one for each table."""
    rows = [{"symbol": symbol, "listing": name} for symbol, names in listings.items() for name in names]
    put_run_rows(transaction, RUN_LISTINGS, run_id, rows)
    partition = f"{run_id}/{token_hex(4)}"
    for table in RESULT_TABLES:
        batches = [part for symbol in sorted(listings) for part in transaction.parts(table, symbol)]
        transaction.merge(table, batches, partition)
    _merge_small_partitions(transaction, run_id)


def _merge_small_partitions(transaction: Transaction, run_id: str) -> None:
    """Every night adds a file to each table, and queries pay for each file they open."""
    sizes: dict[str, int] = {}
    for table in RESULT_TABLES:
        download(transaction.parts(table, ""))
        for part in transaction.parts(table, ""):
            sizes[part.partition] = sizes.get(part.partition, 0) + part.path.stat().st_size
    small = [name for name, size in sizes.items() if size < _SMALL_BYTES]
    # Most rows of a run that is still kept will go when it expires. What an expired run left is there to stay,
    # and mixed with the others it would be written again each night.
    kept_runs = {run_id, *transaction.read(RUN_LISTINGS)["run_id"]}
    kept = [name for name in small if name.partition("/")[0] in kept_runs]
    lasting = [name for name in small if name not in kept]
    for partitions, most, owner in (
        (kept, _MOST_SMALL_PARTITIONS, run_id),
        (lasting, _MOST_LASTING_PARTITIONS, "lasting"),
    ):
        if len(partitions) > most:
            merged = f"{owner}/{token_hex(4)}"
            for table in RESULT_TABLES:
                transaction.merge(table, transaction.parts(table, "", partitions), merged, sort_by="symbol")


def drop_superseded(transaction: Transaction, symbol: str, listings: Sequence[str]) -> None:
    """Of the tables that hold only the newest results, keep what the listings name."""
    listed = set(transaction.read(LISTINGS, symbol, where=pl.col("listing").is_in(listings))["result_key"])
    for table in NEWEST_ONLY:
        for part in transaction.parts(table, symbol):
            if part.partition not in listed:
                transaction.remove(table, symbol, part.partition)
