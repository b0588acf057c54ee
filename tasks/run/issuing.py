"""Enters a run's outlooks in the record. It runs under the store's lock, so only one run can publish a date."""

from collections.abc import Sequence
from datetime import date
from typing import Any, cast

import polars as pl

from data_lake.across.aligning import Members
from data_lake.market import load_series
from data_lake.runs.alerts import Alert
from data_lake.runs.log import put_run_rows
from data_lake.runs.outlook import put_record, read_record, with_outcomes
from data_lake.runs.portfolios import add_published, portfolio_record, update_outcomes
from data_lake.storage.snapshot import Snapshot
from data_lake.storage.transaction import Transaction
from data_lake.tables.outlook import COMPUTED_OUTLOOKS, OUTLOOK_BACKTESTS
from data_lake.tables.portfolios import PORTFOLIO_STRESS, RISK_CONTRIBUTIONS
from data_lake.tables.runs import RUNS
from tasks.compute.backtests import backtests
from tasks.compute.record import extended
from tasks.run import notices
from tasks.run.context import RunContext
from tasks.run.values import AssetResult, PortfolioResult


def issue_outlooks(
    run: RunContext, assets: Sequence[AssetResult], fitted: Snapshot, transaction: Transaction
) -> list[Alert]:
    """Returns the breaches and jumps. `row` is the run's row of `runs`, and `fitted` the store as it saw it.

    `assets` includes the portfolios. The record is read again, since another run may have added to it.
    """
    tested: list[dict[str, Any]] = []
    raised: list[Alert] = []
    # A slow run has nothing to add where one that read the data later has been before it.
    later = (pl.col("as_of") >= run.row.as_of) & (pl.col("data_read_at") > run.row.data_read_at)
    later = pl.col("run_id").is_in(transaction.read(RUNS, where=later)["run_id"].implode())
    overtaken = set(transaction.read(OUTLOOK_BACKTESTS, where=later)["symbol"])
    members = Members(fitted, run.as_of)
    for asset in assets:
        if asset.symbol in overtaken or not (asset.outlook and asset.facts):
            continue
        symbol, frequency, last = asset.symbol, asset.facts.frequency, asset.facts.last_date
        record = read_record(transaction, symbol)
        judged_until = cast(date | None, record["date"].max())
        is_behind = (record["date"] > last).any()
        risk, portfolio = (
            (asset.risk, asset.portfolio) if isinstance(asset, PortfolioResult) else (None, None)
        )
        if not (is_behind or asset.outlook.message):
            fresh = (
                risk.outlook
                if risk
                else transaction.read(COMPUTED_OUTLOOKS, symbol, [asset.outlook.key], without=["unit"])
            )
            record = extended(record, fresh, asset.outlook.kept_until)
            record = record.with_columns(published=pl.col("published") | (pl.col("date") == last))
            put_record(transaction, symbol, record)
            if risk:
                add_published(transaction, RISK_CONTRIBUTIONS, symbol, risk.contributions)
                add_published(transaction, PORTFOLIO_STRESS, symbol, risk.stress)
        if portfolio:
            if not is_behind:
                update_outcomes(transaction, portfolio, record, members)
            record = portfolio_record(transaction, symbol, frequency, last)
            series = record.filter(horizon=1)
        else:
            series = load_series(fitted, symbol, run.as_of)
            record = with_outcomes(record, series, frequency)
        if not is_behind:
            raised += notices.of_record(symbol, record, series, judged_until)
        rows = backtests(record, frequency)
        tested += [{"run_id": run.run_id, "symbol": symbol, **test} for test in rows]
    put_run_rows(transaction, OUTLOOK_BACKTESTS, run.run_id, tested)
    return raised
