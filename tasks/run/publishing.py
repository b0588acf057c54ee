"""Enters a run's outlooks in the record. It runs under the store's lock, so only one run can publish a date."""

from collections.abc import Sequence
from datetime import date, datetime
from typing import Any, cast

import polars as pl

from data_lake.across.aligning import Members
from data_lake.runs.alerts import Alert
from data_lake.runs.log import put_run_rows
from data_lake.runs.portfolios import put_published, update_outcomes
from data_lake.runs.record import judged_record, put_record, read_record
from data_lake.storage.snapshot import Snapshot
from data_lake.storage.transaction import Transaction
from data_lake.tables.alerts import CHANGES
from data_lake.tables.portfolios import PORTFOLIO_STRESS, RISK_CONTRIBUTIONS
from data_lake.tables.record import COMPUTED_OUTLOOKS, OUTLOOK_BACKTESTS
from tasks.compute.backtests import backtests
from tasks.compute.record import extended
from tasks.run.changes import alert_of, market_changes
from tasks.run.context import RunContext
from tasks.run.values import AssetResult, OutlookResult, PortfolioResult

_LAST_JUDGED = """
    SELECT DISTINCT symbol, date, as_of, coalesce(data_read_at, finished_at) AS read_at
    FROM main.outlook_backtests JOIN stored.runs USING (run_id)"""
_UNSENT = """
    SELECT * FROM stored.changes SEMI JOIN (FROM stored.alerts WHERE emitted_at IS NULL) USING (symbol, date)"""


def publish_outlooks(
    run: RunContext, assets: Sequence[AssetResult], snapshot: Snapshot, transaction: Transaction
) -> list[Alert]:
    """Extend, backtest and review the record of each asset and portfolio. Returns the breaches and jumps.

    `snapshot` is the store as the run saw it. The record is read again, since another run may have added to it.
    """
    read_at, members = cast(datetime, run.row.data_read_at), Members(snapshot, run.as_of)
    last_judged = transaction.sql(_LAST_JUDGED).rows_by_key("symbol", named=True, unique=True)
    unsent = transaction.sql(_UNSENT)
    tested: list[dict[str, Any]] = []
    changes: list[dict[str, Any]] = []
    alerts: list[Alert] = []
    for asset in assets:
        symbol, judged = asset.symbol, last_judged.get(asset.symbol)
        # A slow run has nothing to add where one that read the data later has been before it.
        is_overtaken = judged and judged["as_of"] >= run.row.as_of and judged["read_at"] > read_at
        if is_overtaken or not (asset.outlook and asset.facts):
            continue
        frequency, last = asset.facts.frequency, cast(date, asset.facts.last_date)
        # A run for a past date reads the record back, and leaves it as it is.
        is_behind = bool(judged and judged["date"] > run.row.as_of)
        before = None
        if judged and not is_behind:
            before = judged_record(transaction, symbol, frequency, judged["date"], judged["read_at"])
        if not is_behind:
            _extend_record(transaction, asset, asset.outlook, frequency, members)
        record = judged_record(transaction, symbol, frequency, last, read_at)
        tested += [{"symbol": symbol, **test} for test in backtests(record, frequency)]
        found = list(market_changes(record, record.clear() if before is None else before))
        changes += found
        if not is_behind:
            alerts += map(alert_of, found)
            # The report of the run that found these may never have been written.
            changes += unsent.filter(symbol=symbol).with_columns(outlook_date=record["date"].max()).to_dicts()
    put_run_rows(transaction, OUTLOOK_BACKTESTS, run.run_id, tested)
    save_changes(transaction, run.run_id, changes)
    return alerts


def save_changes(transaction: Transaction, run_id: str, changes: list[dict[str, Any]]) -> None:
    rows = [change | {"run_id": run_id, "found_at": transaction.time} for change in changes]
    transaction.append(CHANGES, pl.DataFrame(rows, CHANGES.schema))


def _extend_record(
    transaction: Transaction, asset: AssetResult, outlook: OutlookResult, frequency: str, members: Members
) -> None:
    symbol, is_last = asset.symbol, pl.col("date") == outlook.dates[-1]
    record = read_record(transaction, symbol, frequency)
    risk = asset.risk if isinstance(asset, PortfolioResult) else None
    if not outlook.message:
        if risk and record.filter(is_last, "published").is_empty():
            put_published(transaction, RISK_CONTRIBUTIONS, symbol, risk.contributions)
            put_published(transaction, PORTFOLIO_STRESS, symbol, risk.stress)
        computed = transaction.read(COMPUTED_OUTLOOKS, symbol, [outlook.key], without=["result_key"])
        record = extended(record, risk.outlook if risk else computed, outlook.dates, outlook.kept_until)
        record = record.with_columns(published=pl.col("published") | is_last)
        put_record(transaction, symbol, record)
    if isinstance(asset, PortfolioResult) and asset.portfolio:
        update_outcomes(transaction, asset.portfolio, record, members)
