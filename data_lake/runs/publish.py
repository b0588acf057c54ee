"""Making a run's results visible, all at once."""

from collections.abc import Callable

import polars as pl

from data_lake.runs.record import READ_AT, RunRecord, now, put_run_rows
from data_lake.runs.workspace import Workspace
from data_lake.storage.snapshot import PartIndex, Snapshot
from data_lake.storage.store import Store
from data_lake.storage.transaction import Transaction
from data_lake.tables import market
from data_lake.tables.forecasts import FORECAST_SCORES, FORECASTS, OUTCOMES, VAR_BACKTESTS
from data_lake.tables.outlook import OUTLOOK_ROWS
from data_lake.tables.portfolios import PORTFOLIO_OUTCOMES, PORTFOLIOS
from data_lake.tables.results import FIT_TABLES, HILLS, SERIES_KIND, SERIES_TABLES
from data_lake.tables.runs import LISTINGS, RUN_ASSETS, RUN_LISTINGS, RUNS, UNITS
from data_lake.tables.schema import Table

UNIT_TABLES = (*FIT_TABLES, HILLS, FORECASTS, FORECAST_SCORES, VAR_BACKTESTS)
# These share partitions: a unit's rows in all of them come and go together.
PARTITIONED_TOGETHER = (UNITS, LISTINGS, *UNIT_TABLES)
# These hold only each asset's newest rows, since all of them change every night.
REPLACED = (*SERIES_TABLES, OUTCOMES)
GENERATION_BEFORE = "generation-before"

_INPUTS = [table for table in market.TABLES if table is not market.INTRADAY_BARS]
_SMALL_BYTES = 8 * 2**20
_MOST_SMALL_PARTITIONS = 12
_MOST_LASTING_PARTITIONS = 4


def publish(
    store: Store,
    record: RunRecord,
    workspace: Workspace,
    assets: pl.DataFrame,
    fitted: Snapshot,
    issue: Callable[[Transaction], None],
) -> None:
    """`assets` are the run's rows of `run_assets`, and `fitted` the store as it saw it.

    `issue` adds to the record of outlooks and to the alerts, in the same transaction. A run may publish twice. An
    asset that has listings in the workspace the second time then gets those in place of its first ones.
    """
    listed = workspace.scan(LISTINGS, *assets.filter(status="ok")["symbol"].sort())
    run_listings = (
        listed.select("symbol", "listing").unique().collect().with_columns(run_id=pl.lit(record.run_id))
    )
    symbols = run_listings["symbol"].unique().sort().to_list()
    with store.transaction() as transaction:
        partition = record.run_id + "-later" * (record.run_id in transaction.pins)
        _add_new_units(transaction, workspace, symbols, partition)
        _add(transaction, LISTINGS, _not_stored(transaction, LISTINGS, listed, "listing"), partition)
        _merge_small_partitions(transaction, partition)

        has_later_results = _with_later_results(transaction, record)
        before = store.pinned(GENERATION_BEFORE).index if GENERATION_BEFORE in transaction.pins else {}
        for symbol in symbols:
            if symbol not in has_later_results:
                _replace_series(transaction, workspace, fitted, symbol, before)
        transaction.pin(GENERATION_BEFORE, Snapshot(store.home, before))

        standing = (pl.col("run_id") == record.run_id) & ~pl.col("symbol").is_in(symbols)
        run_listings = pl.concat(
            [transaction.read(RUN_LISTINGS, where=standing), RUN_LISTINGS.conform(run_listings)]
        )
        put_run_rows(transaction, RUN_LISTINGS, record.run_id, run_listings)
        put_run_rows(transaction, RUN_ASSETS, record.run_id, assets)
        issue(transaction)
        seen = fitted.select(_INPUTS, assets["symbol"]).index
        portfolios = transaction.read(PORTFOLIOS, where=pl.col("run_id") == record.run_id)["symbol"]
        seen |= transaction.select([OUTLOOK_ROWS, PORTFOLIO_OUTCOMES], [*assets["symbol"], *portfolios]).index
        transaction.pin(record.run_id, Snapshot(store.home, seen))
        record.finished_at = now()
        record.save(transaction)
    workspace.discard(symbols)


def _add_new_units(
    transaction: Transaction, workspace: Workspace, symbols: list[str], partition: str
) -> None:
    """A run alongside this one may have published some of the same units in the meantime."""
    needed = workspace.scan(UNITS, *symbols).join(workspace.scan(LISTINGS, *symbols), on="unit", how="semi")
    lasting = needed.filter(~pl.col("unit").str.starts_with(SERIES_KIND))
    new = _not_stored(transaction, UNITS, lasting, "unit").collect()
    transaction.put(UNITS, new, partition=partition)
    for table in UNIT_TABLES:
        # Not `is_in`, which would hash every unit again for each file.
        rows = workspace.scan(table, *symbols).join(new.lazy(), on="unit", how="semi", maintain_order="left")
        _add(transaction, table, rows, partition)


def _not_stored(transaction: Transaction, table: Table, rows: pl.LazyFrame, key: str) -> pl.LazyFrame:
    return rows.join(transaction.scan(table).select(key), on=key, how="anti", maintain_order="left")


def _add(transaction: Transaction, table: Table, rows: pl.LazyFrame, partition: str) -> None:
    if not rows.head(1).collect().is_empty():
        transaction.put_lazy(table, rows, partition=partition)


def _merge_small_partitions(transaction: Transaction, partition: str) -> None:
    """Every night adds a file to each table, and queries pay for each file they open."""
    sizes: dict[str, int] = {}
    for table in PARTITIONED_TOGETHER:
        for part in transaction.parts(table):
            sizes[part.partition] = sizes.get(part.partition, 0) + part.path.stat().st_size
    small = [name for name, size in sizes.items() if size < _SMALL_BYTES]
    # Most rows of a run that is still kept will go when it expires. What an expired run left is there to stay,
    # and mixed with the others it would be written again each night.
    kept = [name for name in small if name.removesuffix("-merged") in {*transaction.pins, partition}]
    lasting = [name for name in small if name not in kept]
    if len(kept) > _MOST_SMALL_PARTITIONS:
        _merge(transaction, kept, f"{partition}-merged")
    if len(lasting) > _MOST_LASTING_PARTITIONS:
        _merge(transaction, lasting, f"{partition}-lasting")


def _merge(transaction: Transaction, partitions: list[str], merged: str) -> None:
    for table in PARTITIONED_TOGETHER:
        rows = transaction.scan(table, partitions=partitions).sort("symbol", maintain_order=True)
        _add(transaction, table, rows, merged)
        for name in partitions:
            transaction.remove(table, partition=name)


def _with_later_results(transaction: Transaction, record: RunRecord) -> set[str]:
    read_later = (pl.col("as_of") == record.as_of) & READ_AT.gt(record.data_read_at or now())
    later = transaction.read(RUNS, where=(pl.col("as_of") > record.as_of) | read_later)["run_id"]
    where = pl.col("run_id").is_in(later.implode()) & (pl.col("status") == "ok")
    return set(transaction.read(RUN_ASSETS, where=where)["symbol"])


def _replace_series(
    transaction: Transaction, workspace: Workspace, fitted: Snapshot, symbol: str, before: PartIndex
) -> None:
    """Note in `before` the files being replaced, which a client with the old catalog open still reads."""
    old = transaction.select(REPLACED, [symbol])
    listed = workspace.scan(LISTINGS, symbol).filter(pl.col("unit").str.starts_with(SERIES_KIND))
    units = set(listed.collect()["unit"])
    for table in SERIES_TABLES:
        for part in transaction.parts(table, symbol):
            if part.partition not in units:
                transaction.remove(table, symbol, part.partition)
        for part in fitted.parts(table, symbol, units):  # reused, but since replaced by a run alongside
            if not transaction.parts(table, symbol, [part.partition]) and part.path.exists():
                transaction.put_file(table, part.path, symbol, part.partition)
        for unit, file in workspace.series_files(table, symbol).items():
            if unit in units:
                transaction.put_file(table, file, symbol, unit)
    transaction.put(OUTCOMES, workspace.scan(OUTCOMES, symbol).collect(), symbol)
    if transaction.select(REPLACED, [symbol]).index != old.index:
        for name, by_symbol in old.index.items():
            before.setdefault(name, {}).update(by_symbol)
