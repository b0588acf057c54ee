"""Enters a run's outlooks in the record. It runs under the store's lock, so only one run can publish a date."""

from collections.abc import Callable, Sequence
from datetime import date, datetime
from functools import cache
from typing import Any, cast

import polars as pl

from data_lake.market.review.revised import Revision, revised_between, told
from data_lake.runs.alerts import Alert
from data_lake.runs.log import put_run_rows
from data_lake.runs.record import as_judged, judged_record, put_published, put_record, read_record
from data_lake.storage.snapshot import Snapshot
from data_lake.storage.transaction import Transaction
from data_lake.tables.alerts import ATTENTION, CHANGES
from data_lake.tables.audit import EXCEPTION_LOG, REVISED_OUTLOOKS
from data_lake.tables.books import ACTUAL_BACKTESTS, ACTUAL_PNL, PNL, POSITIONS
from data_lake.tables.portfolios import PORTFOLIO_OUTCOMES
from data_lake.tables.record import COMPUTED_OUTLOOKS, OUTLOOK_BACKTESTS, OUTLOOK_ROWS
from data_lake.tables.term_structure import VARIANCE_PREMIUM
from tasks.compute.backtests import actual_backtests, backtests
from tasks.compute.record import extended
from tasks.run.changes import (
    Change,
    actual_breaches,
    alert_of,
    exception_log,
    limit_alerts,
    market_changes,
    new_edition,
)
from tasks.run.context import RunContext
from tasks.run.values import AssetResult, OutlookResult, PortfolioResult, SeriesFacts

_LAST_JUDGED = """
    SELECT DISTINCT symbol, date, as_of, coalesce(data_read_at, finished_at) AS read_at
    FROM main.outlook_backtests JOIN stored.runs USING (run_id)"""
_UNSENT = """
    SELECT * FROM stored.changes SEMI JOIN (FROM stored.alerts WHERE emitted_at IS NULL) USING (symbol, date)"""


def publish_outlooks(
    run: RunContext, assets: Sequence[AssetResult], snapshot: Snapshot, transaction: Transaction
) -> list[Alert]:
    """Extend, backtest and review the record of each asset and portfolio. Returns the alerts that this raises.

    `snapshot` is the store as the run saw it. The record is read again, since another run may have added to it.
    """
    read_at = cast(datetime, run.row.data_read_at)
    # Every book asks after the same assets.
    revised_since = cache(lambda symbol, earlier: revised_between(snapshot, symbol, earlier, None))
    last_judged = transaction.sql(_LAST_JUDGED).rows_by_key("symbol", named=True, unique=True)
    unsent = transaction.sql(_UNSENT)
    tested: list[dict[str, Any]] = []
    tested_on_actuals: list[dict[str, Any]] = []
    changes: list[Change] = []
    alerts: list[Alert] = []
    reviewed: list[str] = []
    for asset in assets:
        symbol, facts, judged = asset.symbol, asset.facts, last_judged.get(asset.symbol)
        # A slow run has nothing to add where one that read the data later has been before it.
        is_overtaken = judged and judged["as_of"] >= run.row.as_of and judged["read_at"] > read_at
        if is_overtaken or not (asset.outlook and facts):
            continue
        if judged and run.as_of and judged["date"] > run.as_of:  # a run for a past date changes no record
            record = _judged(transaction, symbol, facts, read_at)
            changes += market_changes(record, record.clear(), [])
        else:
            record, found = _publish(run, transaction, asset, asset.outlook, facts, judged, revised_since)
            alerts += map(alert_of, found)
            reviewed.append(symbol)
            # The report of the run that found these may never have been written.
            changes += (
                found
                + unsent.filter(symbol=symbol).with_columns(outlook_date=record["date"].max()).to_dicts()
            )
        tested += [{"symbol": symbol, **test} for test in backtests(record, facts.frequency)]
        if transaction.parts(ACTUAL_PNL) and isinstance(asset, PortfolioResult):
            pnl = transaction.view(PNL, [symbol])
            tested_on_actuals += [
                {"symbol": symbol, **test} for test in actual_backtests(record, pnl, facts.frequency)
            ]
    put_run_rows(transaction, OUTLOOK_BACKTESTS, run.run_id, tested)
    put_run_rows(transaction, ACTUAL_BACKTESTS, run.run_id, tested_on_actuals)
    save_changes(transaction, run.run_id, changes)
    if limited := [name for name in reviewed if name in run.settings.books.limits]:
        alerts += limit_alerts(transaction.view(ATTENTION, limited))
    return alerts


def save_changes(transaction: Transaction, run_id: str, changes: list[Change]) -> None:
    rows = [change | {"run_id": run_id, "found_at": transaction.time} for change in changes]
    transaction.append(CHANGES, pl.DataFrame(rows, CHANGES.schema))


def _judged(snapshot: Snapshot, symbol: str, facts: SeriesFacts, read_at: datetime) -> pl.DataFrame:
    return judged_record(as_judged(snapshot, facts.frequency, cast(date, facts.last_date), read_at), symbol)


def _publish(
    run: RunContext,
    transaction: Transaction,
    asset: AssetResult,
    outlook: OutlookResult,
    facts: SeriesFacts,
    judged: dict[str, Any] | None,
    revised_since: Callable[[str, datetime], list[Revision]],
) -> tuple[pl.DataFrame, list[Change]]:
    """Returns the record with its outcomes, and what is new in it since the run that `judged` it last."""
    symbol, read_at = asset.symbol, cast(datetime, run.row.data_read_at)
    before, revisions = None, list[Revision]()
    if judged:
        before = judged_record(
            as_judged(transaction, facts.frequency, judged["date"], judged["read_at"]), symbol
        )
        held = asset.members if isinstance(asset, PortfolioResult) else (symbol,)
        for source in filter(None, [*held, run.settings.leader_of(symbol)]):
            revisions += revised_since(source, judged["read_at"])
        revisions.sort()
    has_actuals = isinstance(asset, PortfolioResult) and transaction.parts(ACTUAL_PNL)
    pnl_before = transaction.view(PNL, [symbol]) if has_actuals else None
    superseded = _extend_record(transaction, asset, outlook, facts.frequency)
    record = _judged(transaction, symbol, facts, read_at)
    before = record.clear() if before is None else before
    changes = list(market_changes(record, before, revisions, not superseded.is_empty()))
    if superseded.height:
        changes.append(new_edition(superseded, record, revisions))
    if pnl_before is not None:
        changes += actual_breaches(transaction.view(PNL, [symbol]), pnl_before, record)
    logged = transaction.read(EXCEPTION_LOG, symbol)
    transaction.update(EXCEPTION_LOG, exception_log(logged, record, before, revisions), symbol)
    if revisions:
        stands = before.join(superseded, on="date", how="anti")
        _mark_revised(transaction, symbol, stands, revisions)
    return record, changes


def _extend_record(
    transaction: Transaction, asset: AssetResult, outlook: OutlookResult, frequency: str
) -> pl.DataFrame:
    """Returns the rows that a new edition has superseded, if any."""
    symbol, last = asset.symbol, outlook.dates[-1]
    record = read_record(transaction, symbol, frequency)
    published, superseded = record.filter("published", date=last), record.clear()
    if outlook.message:
        return superseded
    fresh = asset.rows if isinstance(asset, PortfolioResult) else None
    if fresh is None:
        fresh = transaction.read(COMPUTED_OUTLOOKS, symbol, [outlook.key], without=["result_key"])
    # A run alongside, or this run's first pass, may have issued the same edition already.
    if outlook.is_new_edition and fresh.filter(date=last).join(published, "basis", "anti").height:
        superseded = published
    record = extended(record, fresh, outlook.dates, outlook.kept_until, not superseded.is_empty())
    record = record.with_columns(published=pl.col("published") | (pl.col("date") == last))
    put_record(transaction, symbol, record, last if superseded.height else None)
    # What was published by another method stands, and so do the figures that went with it.
    run_ids = record.filter(date=last, basis=outlook.basis)["run_id"]
    for table, rows in outlook.attachments.items():
        if table == VARIANCE_PREMIUM:
            _update_premium(transaction, symbol, rows, outlook.dates)
        elif table == PORTFOLIO_OUTCOMES:
            _update_outcomes(transaction, symbol, rows)
        elif table == POSITIONS:
            transaction.update(table, rows, symbol)
        elif len(run_ids):
            rows = rows.with_columns(run_id=pl.lit(run_ids[0])) if "run_id" in table.schema else rows
            put_published(transaction, table, symbol, last, rows)
    return superseded


def _update_outcomes(transaction: Transaction, symbol: str, fresh: pl.DataFrame) -> None:
    """A published date keeps its outcome if that can no longer be worked out, as when an asset is gone."""
    key, stored = PORTFOLIO_OUTCOMES.key, transaction.read(PORTFOLIO_OUTCOMES, symbol)
    kept = stored.join(transaction.read(OUTLOOK_ROWS, symbol).filter("published"), key, "semi")
    rows = PORTFOLIO_OUTCOMES.conform(fresh.with_columns(symbol=pl.lit(symbol)))
    transaction.update(PORTFOLIO_OUTCOMES, pl.concat([rows, kept.join(rows, key, "anti")]), symbol)


def _update_premium(transaction: Transaction, symbol: str, fresh: pl.DataFrame, dates: pl.Series) -> None:
    kept = transaction.read(VARIANCE_PREMIUM, symbol, without=["symbol"]).join(fresh, on="date", how="anti")
    kept = kept.filter(pl.col("date").is_in(dates.implode()))
    transaction.update(VARIANCE_PREMIUM, pl.concat([kept, fresh], how="diagonal"), symbol)


def _mark_revised(
    transaction: Transaction, symbol: str, before: pl.DataFrame, revisions: list[Revision]
) -> None:
    """Mark the rows that had been published on the data that is now revised."""
    marked = transaction.read(REVISED_OUTLOOKS, symbol)
    rows = before.filter("published", pl.col("date") >= revisions[0][0], horizon=1)
    rows = rows.join(marked, on=REVISED_OUTLOOKS.key, how="anti")["symbol", "frequency", "date"]
    texts = [told([each for each in revisions if each[0] <= day]) for day in rows["date"]]
    rows = rows.with_columns(revision=pl.Series(texts, dtype=pl.String))
    transaction.update(REVISED_OUTLOOKS, pl.concat([marked, rows]), symbol)
