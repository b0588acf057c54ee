"""Freeing space: files that nothing refers to, and the results of old runs."""

import shutil
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta

import polars as pl

from data_lake.errors import UserError
from data_lake.runs.log import now, runs_in_progress
from data_lake.runs.results import NEWEST_ONLY, RESULT_TABLES
from data_lake.storage.parts import COPIES, check_intact
from data_lake.storage.snapshot import scan_files
from data_lake.storage.store import PART_FILES, Store
from data_lake.storage.transaction import Transaction
from data_lake.tables.books import BOOK_INPUTS
from data_lake.tables.forecasts import OUTCOMES
from data_lake.tables.portfolios import CORRELATIONS, PORTFOLIOS
from data_lake.tables.runs import ATTEMPTS, LISTINGS, RUN_ASSETS, RUN_LISTINGS, RUNS
from data_lake.tables.schema import Table

_OF_FORMAT_1 = ("pins", "work/runs", "work/orphans")
# How long a replaced file stays for readers that began before it was replaced.
GRACE = timedelta(days=3)
_REPLACED_NIGHTLY = (*NEWEST_ONLY, OUTCOMES, BOOK_INPUTS)
_ATTEMPTED = """
    SELECT run_id, symbol, a.status, flow, as_of, finished_at
    FROM (FROM history.run_assets UNION ALL BY NAME FROM history.portfolios) a JOIN stored.runs USING (run_id)"""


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
    large, storage = {table.name for table in _REPLACED_NIGHTLY}, store.storage
    with store.lock():
        if storage.is_remote:
            store.shut_out_slow_writers()
        wanted = {part.path for part in store.snapshot().all_parts()}
        since = storage.unused_since(store.part_sizes().keys() - wanted)
        cutoffs = {True: max(run_began, now() - grace), False: now() - grace}
        expired = [path for path, moment in since.items() if moment <= cutoffs[path.parent.name in large]]
        storage.delete(expired)
        for path in store.home.glob(PART_FILES) if storage.is_remote else ():  # deleted by another machine
            if path not in wanted and path not in since:
                path.unlink(missing_ok=True)
        for copy in (store.home / COPIES).glob("data/*/*"):
            if store.home / copy.relative_to(store.home / COPIES) not in wanted:
                copy.unlink(missing_ok=True)
        for folder in _OF_FORMAT_1:
            shutil.rmtree(store.home / folder, ignore_errors=True)


def prune(store: Store, keep: timedelta, forget: list[str], dry_run: bool) -> Pruned:
    """Drop the results of runs older than `keep`, except each asset's newest, and all results for `forget`."""
    with suppress(_DryRunError), store.transaction() as transaction:
        _require_no_runs(transaction)
        check_intact(part for table in RESULT_TABLES for part in transaction.parts(table))
        if unknown := sorted(set(forget) - set(transaction.sql(_ATTEMPTED)["symbol"])):
            raise UserError(f"There are no results for {', '.join(unknown)}. See `SELECT * FROM run_assets`.")
        expired = _expired(transaction, now() - keep, forget)
        _drop_results(transaction, expired, forget)
        for table in RESULT_TABLES:  # batches that no run went on to publish
            _remove(transaction, table, transaction.symbols(table))

        wanted = {part.path for part in transaction.all_parts()}
        freed = sum(size for path, size in store.part_sizes().items() if path not in wanted)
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
        kept = transaction.sql(_ATTEMPTED).filter(flow="nightly", status="ok")
        kept = kept.group_by("as_of").agg(pl.col("finished_at").min())
        kept = kept.sort("as_of").tail(nights)
        if kept.height < nights or runs_in_progress(transaction.home):
            return []
        if expired := _expired(transaction, min(kept["finished_at"]), []):
            check_intact(part for table in RESULT_TABLES for part in transaction.parts(table))
            _drop_results(transaction, expired, [])
    return expired


def _require_no_runs(transaction: Transaction) -> None:
    if living := runs_in_progress(transaction.home):
        raise UserError(
            f"Run {living[0]} is in progress and may need what would be pruned. Try again after it."
        )


def _expired(transaction: Transaction, cutoff: datetime, forget: list[str]) -> list[str]:
    attempted, is_followed = transaction.sql(_ATTEMPTED), ~pl.col("symbol").is_in(forget)
    recent = attempted.filter(is_followed, pl.col("finished_at") >= cutoff)
    needed = transaction.read(ATTEMPTS, where=is_followed)
    return sorted(set(attempted["run_id"]) - {*recent["run_id"], *needed["run_id"]})


def _drop_results(transaction: Transaction, run_ids: list[str], symbols: list[str]) -> None:
    pruned_at = pl.when(pl.col("run_id").is_in(run_ids)).then(transaction.time).otherwise("pruned_at")
    for month in {run_id[:6] for run_id in run_ids}:
        runs = transaction.read(RUNS, partitions=[month])
        transaction.put(RUNS, runs.with_columns(pruned_at=pruned_at), partition=month)
    for run_id in run_ids:
        transaction.remove(CORRELATIONS, partition=run_id)
    if symbols:
        _keep_only(transaction, CORRELATIONS, ~pl.any_horizontal(pl.col("symbol", "other").is_in(symbols)))
        for table in (RUN_ASSETS, PORTFOLIOS):
            _keep_only(transaction, table, ~pl.col("symbol").is_in(symbols))
    _keep_only(transaction, RUN_LISTINGS, ~pl.col("run_id").is_in(run_ids) & ~pl.col("symbol").is_in(symbols))
    listings = transaction.read(RUN_LISTINGS)["listing"].unique()
    _keep_only(transaction, LISTINGS, pl.col("listing").is_in(listings.implode()))
    keys = transaction.sql("SELECT DISTINCT result_key FROM stored.listings")["result_key"]
    for table in RESULT_TABLES:
        if table is not LISTINGS:
            _keep_only(transaction, table, pl.col("result_key").is_in(keys.implode()))
    for table in _REPLACED_NIGHTLY:
        _remove(transaction, table, symbols)


def _remove(transaction: Transaction, table: Table, symbols: list[str]) -> None:
    for symbol in symbols:
        for part in transaction.parts(table, symbol):
            transaction.remove(table, symbol, part.partition)


def _keep_only(transaction: Transaction, table: Table, wanted: pl.Expr) -> None:
    check_intact(transaction.parts(table, ""))
    for part in transaction.parts(table, ""):
        rows = scan_files(table, [part.path])
        some, every = rows.select(some=wanted.any(), every=wanted.all()).collect().row(0)
        if not some:
            transaction.remove(table, partition=part.partition)
        elif not every:
            transaction.put_lazy(table, rows.filter(wanted), partition=part.partition)
