"""The task that makes a run's results visible, all at once."""

from collections.abc import Sequence
from dataclasses import asdict, replace

import polars as pl

from data_lake.runs.alerts import add_alerts, alert_rows
from data_lake.runs.publish import publish
from data_lake.runs.record import REPORTING, RunRecord, put_run_rows
from data_lake.runs.upkeep import sweep
from data_lake.storage import catalog
from data_lake.storage.snapshot import Snapshot
from data_lake.storage.transaction import Transaction
from data_lake.tables.portfolios import CORRELATIONS, PORTFOLIOS
from data_lake.tables.runs import RUN_ASSETS
from data_lake.tables.schema import Table
from tasks.run import notices, progress
from tasks.run.issuing import issue_outlooks
from tasks.run.step import step
from tasks.run.values import AcrossAssets, AssetResult, OpenRun, settled


@step(name="publish", task_run_name="publish the results")
def publish_results(
    run: OpenRun, record: RunRecord, assets: list[AssetResult], fitted: Snapshot, across: AcrossAssets
) -> RunRecord:
    """Returns the record as it was stored. `fitted` is the store as the run saw it."""
    progress.tick("Storing the results")
    everything = [*assets, *across.portfolios]
    record = replace(settled(record, everything, None), status=REPORTING)

    def issue(transaction: Transaction) -> None:
        """Alerts are stored with the results that they are about, so that no kill can part the two."""
        raised = [*notices.of_run(run.run_id, everything)]
        if run.publishes_outlook:
            raised += issue_outlooks(run, record, everything, fitted, transaction)
            put_run_rows(transaction, PORTFOLIOS, run.run_id, _rows(PORTFOLIOS, run, across.portfolios))
            transaction.put(CORRELATIONS, across.correlations, partition=run.run_id)
        add_alerts(transaction, alert_rows(raised, run.run_id, run.settings.notify))

    publish(run.store, record, run.workspace, _rows(RUN_ASSETS, run, assets), fitted, issue)
    catalog.refresh(run.store)
    sweep(run.store)
    return record


def _rows(table: Table, run: OpenRun, assets: Sequence[AssetResult]) -> pl.DataFrame:
    """Of `run_assets`, or of `portfolios`, which has some of its columns."""
    rows = [
        {
            "run_id": run.run_id,
            "symbol": asset.symbol,
            "status": "failed" if asset.failure else "ok",
            "message": asset.message,
            "outlook_message": asset.outlook_message,
            "data_status": asset.ingest and asset.ingest.status,
            "data_verdict": None if asset.failure and not asset.verdict.findings else asset.verdict.word,
            "data_message": asset.verdict.message or None,
            **(asdict(asset.facts) if asset.facts else {}),
        }
        for asset in assets
    ]
    return pl.DataFrame(rows, schema=table.schema)
