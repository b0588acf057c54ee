"""Enters a run's outlooks in the record. It runs under the store's lock, so only one run can publish a date."""

from collections.abc import Sequence
from typing import Any

import polars as pl

from data_lake.market import load_series
from data_lake.runs.outlook import put_record, read_record, with_outcomes
from data_lake.runs.record import put_run_rows
from data_lake.storage.snapshot import Snapshot
from data_lake.storage.transaction import Transaction
from data_lake.tables.outlook import OUTLOOK_BACKTESTS, OUTLOOK_ROWS
from tasks.compute.outlook import extended
from tasks.compute.verdicts import backtests
from tasks.run.values import AssetResult, OpenRun


def issue_outlooks(
    run: OpenRun, assets: Sequence[AssetResult], fitted: Snapshot, transaction: Transaction
) -> None:
    """`fitted` is the store as the run saw it. The record is read again, since another run may have added to it."""
    tested: list[dict[str, Any]] = []
    for asset in assets:
        if asset.failure or not (asset.outlook and asset.facts):
            continue
        symbol, frequency = asset.symbol, asset.facts.frequency
        record, series = read_record(transaction, symbol), load_series(fitted, symbol, run.as_of)
        is_newest = pl.col("date") == asset.facts.last_date
        is_behind = (record["date"] > asset.facts.last_date).any()
        if not (is_behind or asset.outlook.message):
            fresh = run.workspace.scan(OUTLOOK_ROWS, symbol).collect()
            record = extended(record, fresh, asset.outlook.kept_until)
            record = record.with_columns(published=pl.col("published") | is_newest)
            put_record(transaction, symbol, record)
        rows = backtests(with_outcomes(record, series, frequency), frequency)
        tested += [{"run_id": run.run_id, "symbol": symbol, **row} for row in rows]
    put_run_rows(
        transaction, OUTLOOK_BACKTESTS, run.run_id, pl.DataFrame(tested, schema=OUTLOOK_BACKTESTS.schema)
    )
