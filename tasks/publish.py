"""The task that makes a run's results visible, all at once."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import polars as pl

from data_lake.market import load_series
from data_lake.runs.alerts import add_alerts, alert_rows
from data_lake.runs.log import READ_AT, now, put_run_rows, runs_in_progress
from data_lake.runs.results import drop_superseded, list_results
from data_lake.storage.snapshot import Snapshot
from data_lake.storage.transaction import Transaction
from data_lake.tables import market
from data_lake.tables.forecasts import OUTCOMES
from data_lake.tables.outlook import OUTLOOK_ROWS
from data_lake.tables.portfolios import CORRELATIONS, PORTFOLIO_OUTCOMES, PORTFOLIOS
from data_lake.tables.runs import REPORTING, RUN_ASSETS, RUN_LISTINGS, RUNS
from tasks.run import notices, progress
from tasks.run.context import RunContext
from tasks.run.issuing import issue_outlooks
from tasks.run.step import step
from tasks.run.values import AssetResult, PortfolioResult
from volengine.forecasting.proxies import outcomes


@step(name="publish", task_run_name="publish the results")
def publish(
    run: RunContext,
    snapshot: Snapshot,
    assets: Sequence[AssetResult],
    portfolios: Sequence[PortfolioResult] = (),
    correlations: pl.DataFrame | None = None,
) -> None:
    """One transaction holds the results, the outlooks and their alerts, so that no kill can part them."""
    progress.tick("Storing the results")
    everything = [*assets, *portfolios]
    with run.timed("publish"), run.store.transaction() as transaction:
        run.settle(everything)
        run.row.status, run.row.finished_at = REPORTING, now()
        run.row.save(transaction)
        put_run_rows(transaction, RUN_ASSETS, run.run_id, [*map(_attempt, assets)])
        put_run_rows(transaction, PORTFOLIOS, run.run_id, [*map(_attempt, portfolios)])
        list_results(transaction, run.run_id, {a.symbol: a.listings for a in assets if not a.failure})
        if correlations is not None:
            transaction.put(CORRELATIONS, correlations, partition=run.run_id)
        raised = [*notices.of_run(run.run_id, everything)]
        if run.is_nightly:
            raised += issue_outlooks(run, everything, snapshot, transaction)
        add_alerts(transaction, alert_rows(raised, run.run_id, run.settings.notify))
        _keep_newest_series(run, snapshot, assets, transaction)
        symbols = [each.symbol for each in everything]
        seen = snapshot.select(set(market.TABLES) - {market.INTRADAY_BARS}, symbols).index
        seen |= transaction.select([OUTLOOK_ROWS, PORTFOLIO_OUTCOMES], symbols).index
        transaction.pin(run.run_id, Snapshot(run.store.home, seen))


def _attempt(asset: AssetResult) -> dict[str, Any]:
    """A row of `run_assets`, or of `portfolios`, which has some of its columns."""
    return {
        "symbol": asset.symbol,
        "status": "failed" if asset.failure else "ok",
        "message": asset.message,
        "outlook_message": asset.outlook_message,
        "data_status": asset.ingest and asset.ingest.status,
        "data_verdict": None if asset.failure and not asset.verdict.findings else asset.verdict.word,
        "data_message": asset.verdict.message or None,
        **(asdict(asset.facts) if asset.facts else {}),
    }


def _keep_newest_series(
    run: RunContext, snapshot: Snapshot, assets: Sequence[AssetResult], transaction: Transaction
) -> None:
    """Day-by-day series are stored only for each asset's newest results, which need not be this run's."""
    runs = transaction.read(RUNS).select("run_id", "as_of", read_at=READ_AT)
    newest = transaction.read(RUN_ASSETS).filter(status="ok").join(runs, "run_id").sort("as_of", "read_at")
    newest = newest.unique("symbol", keep="last")
    listed = transaction.read(RUN_LISTINGS).join(newest, ["run_id", "symbol"], "semi")
    is_alone = runs_in_progress(transaction.home) == [run.run_id]  # else another run may need them
    for asset in assets:
        own = listed.filter(symbol=asset.symbol)
        if run.run_id in own["run_id"]:
            series = load_series(snapshot, asset.symbol, run.as_of)
            transaction.put(OUTCOMES, outcomes(asset.symbol, series, run.settings.horizons), asset.symbol)
        if is_alone:
            drop_superseded(transaction, asset.symbol, own["listing"].to_list())
