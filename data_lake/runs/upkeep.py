"""Freeing space: files that nothing refers to, the results of old runs, and damaged files."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

import polars as pl

from data_lake.errors import UserError
from data_lake.runs.log import now, runs_in_progress
from data_lake.runs.results import NEWEST_ONLY, RESULT_TABLES
from data_lake.runs.state import newest_per_symbol, run_assets_in_order
from data_lake.storage.snapshot import Part, Snapshot, check_intact
from data_lake.storage.store import PART_FILES, PIN_FILES, Store
from data_lake.storage.transaction import Transaction
from data_lake.tables import all_tables
from data_lake.tables.forecasts import OUTCOMES
from data_lake.tables.portfolios import CORRELATIONS, PORTFOLIOS
from data_lake.tables.runs import LISTINGS, RUN_ASSETS, RUN_LISTINGS, RUNS
from data_lake.tables.schema import Table

# How long a replaced file stays for readers that began before it was replaced.
GRACE = timedelta(days=3)
_REPLACED_NIGHTLY = (*NEWEST_ONLY, OUTCOMES)


@dataclass(frozen=True)
class Pruned:
    run_ids: list[str]
    freed_bytes: int


class _DryRunError(Exception):
    """Abandons the transaction of a dry run."""


def sweep(store: Store, run_began: datetime, grace: timedelta = GRACE) -> None:
    """Delete the files that have been out of use for `grace`.

    Those that every night replaces are large, so they go if they were out of use when this run began.
    """
    with store.lock():
        wanted = _referenced(store, store.snapshot(), list(store.pins()))
        large = {table.name for table in _REPLACED_NIGHTLY}
        for path in _files(store):
            cutoff = run_began if path.parent.name in large else now() - grace
            if path not in wanted and path.stat().st_mtime <= cutoff.timestamp():
                with suppress(PermissionError):  # on Windows, a reader has it open; the next sweep gets it
                    path.unlink()


def prune(store: Store, keep: timedelta, forget: list[str], dry_run: bool) -> Pruned:
    """Drop the results of runs older than `keep`, except each asset's newest, and all results for `forget`."""
    with suppress(_DryRunError), store.transaction() as transaction:
        _require_no_runs(transaction)
        check_intact(part for table in RESULT_TABLES for part in transaction.parts(table))
        attempts = run_assets_in_order(transaction)
        if unknown := sorted(set(forget) - {*attempts["symbol"], *transaction.read(PORTFOLIOS)["symbol"]}):
            raise UserError(f"There are no results for {', '.join(unknown)}. See `SELECT * FROM run_assets`.")
        expired = _expired(transaction, now() - keep, forget)
        _drop_results(transaction, expired, forget)
        for table in RESULT_TABLES:  # batches that no run went on to publish
            for part in transaction.select([table], transaction.symbols(table)).all_parts():
                transaction.remove(table, part.symbol, part.partition)

        wanted = _referenced(store, transaction, list(transaction.pins))
        freed = sum(path.stat().st_size for path in _files(store) if path not in wanted)
        added = sum(path.stat().st_size for path in wanted if path.parent.name == "staging")
        if dry_run:
            raise _DryRunError
    if not dry_run:
        sweep(store, now(), grace=timedelta(0))
    return Pruned(expired, max(0, freed - added))


def keep_newest_nights(store: Store, nights: int) -> list[str]:
    """Drop the results of the runs made before the newest `nights`, except each asset's newest, and return those runs.

    A night is a date for which a nightly run stored results, so neither reruns nor an outage use them up.
    While another run is in progress nothing is dropped, since it may be reusing those results.
    """
    with store.transaction() as transaction:
        attempts = run_assets_in_order(transaction)
        nightly = attempts.join(transaction.read(RUNS).filter(flow="nightly"), on="run_id", how="semi")
        kept = nightly.filter(status="ok").group_by("as_of").agg(pl.col("finished_at").min())
        kept = kept.sort("as_of").tail(nights)
        if kept.height < nights or runs_in_progress(transaction.home):
            return []
        if expired := _expired(transaction, min(kept["finished_at"]), []):
            check_intact(part for table in RESULT_TABLES for part in transaction.parts(table))
            _drop_results(transaction, expired, [])
    return expired


def set_aside_damaged(store: Store, dry_run: bool) -> list[Part]:
    """Take damaged files out of the store, so that the next run reads or fits their rows again."""
    tables = {table.name: table for table in all_tables()}
    with store.transaction() as transaction:
        damaged = [part for part in transaction.all_parts() if not part.is_intact()]
        if dry_run:
            return damaged
        for part in damaged:
            table = tables.get(part.table) or Table(part.table, "Added by a later release.", ())
            for lost in RESULT_TABLES if table in RESULT_TABLES else [table]:
                transaction.remove(lost, part.symbol, part.partition)
    for part in damaged:
        with suppress(FileNotFoundError):
            (store.home / "damaged").mkdir(exist_ok=True)
            part.path.replace(store.home / "damaged" / f"{part.table}-{part.path.name}")
    return damaged


def _require_no_runs(transaction: Transaction) -> None:
    if living := runs_in_progress(transaction.home):
        raise UserError(
            f"Run {living[0]} is in progress and may need what would be pruned. Try again after it."
        )


def _expired(transaction: Transaction, cutoff: datetime, forget: list[str]) -> list[str]:
    kept: set[str] = set()
    for table in (RUN_ASSETS, PORTFOLIOS):
        attempts = run_assets_in_order(transaction, table).filter(~pl.col("symbol").is_in(forget))
        needed = pl.concat([newest_per_symbol(attempts), newest_per_symbol(attempts.filter(status="ok"))])
        kept |= {*needed["run_id"], *attempts.filter(pl.col("finished_at") >= cutoff)["run_id"]}
    return sorted(set(transaction.pins) & set(transaction.read(RUNS)["run_id"]) - kept)


def _drop_results(transaction: Transaction, run_ids: list[str], symbols: list[str]) -> None:
    for run_id in run_ids:
        transaction.unpin(run_id)
        transaction.remove(CORRELATIONS, partition=run_id)
    if symbols:
        _keep_only(transaction, CORRELATIONS, ~pl.any_horizontal(pl.col("symbol", "other").is_in(symbols)))
    for table in (RUN_ASSETS, RUN_LISTINGS, PORTFOLIOS):
        _keep_only(transaction, table, ~pl.col("run_id").is_in(run_ids) & ~pl.col("symbol").is_in(symbols))
    listings = transaction.read(RUN_LISTINGS)["listing"].unique()
    _keep_only(transaction, LISTINGS, pl.col("listing").is_in(listings.implode()))
    units = transaction.scan(LISTINGS).select("unit").unique().collect()["unit"]
    for table in RESULT_TABLES:
        if table is not LISTINGS:
            _keep_only(transaction, table, pl.col("unit").is_in(units.implode()))
    for table in _REPLACED_NIGHTLY:
        for part in transaction.select([table], symbols).all_parts():
            transaction.remove(table, part.symbol, part.partition)


def _keep_only(transaction: Transaction, table: Table, wanted: pl.Expr) -> None:
    for part in transaction.parts(table, ""):
        rows = transaction.scan(table, "", [part.partition])
        some, every = rows.select(some=wanted.any(), every=wanted.all()).collect().row(0)
        if not some:
            transaction.remove(table, partition=part.partition)
        elif not every:
            transaction.put_lazy(table, rows.filter(wanted), partition=part.partition)


def _referenced(store: Store, snapshot: Snapshot, pins: list[str]) -> set[Path]:
    files = store.pins()
    distinct = {files[name]: name for name in pins}
    # Pins mostly repeat each other, so paths are only built for what is left once that is merged.
    pinned = {
        (table, digest)
        for name in distinct.values()
        for table, by_symbol in store.pinned(name).index.items()
        for by_partition in by_symbol.values()
        for digest in by_partition.values()
    }
    published = Snapshot(store.home, {})
    return {
        *distinct,
        *(part.path for part in snapshot.all_parts()),
        *(published.path(*file) for file in pinned),
    }


def _files(store: Store) -> Iterator[Path]:
    yield from store.home.glob(PART_FILES)
    yield from store.home.glob(PIN_FILES)
