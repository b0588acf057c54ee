"""The task that makes a run's results visible, all at once."""

from dataclasses import asdict, replace

import polars as pl

from data_lake.runs.alerts import add_alerts, alert_rows
from data_lake.runs.publish import publish
from data_lake.runs.record import REPORTING, RunRecord
from data_lake.runs.upkeep import sweep
from data_lake.storage import catalog
from data_lake.storage.snapshot import Snapshot
from data_lake.storage.transaction import Transaction
from data_lake.tables.runs import RUN_ASSETS
from tasks.run import notices, progress
from tasks.run.issuing import issue_outlooks
from tasks.run.step import step
from tasks.run.values import AssetResult, OpenRun, settled


@step(name="publish", task_run_name="publish the results")
def publish_results(
    run: OpenRun, record: RunRecord, assets: list[AssetResult], fitted: Snapshot
) -> RunRecord:
    """Returns the record as it was stored. `fitted` is the store as the run saw it."""
    progress.tick("Storing the results")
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
    record = replace(settled(record, assets, None), status=REPORTING)

    def issue(transaction: Transaction) -> None:
        """Alerts are stored with the results that they are about, so that no kill can part the two."""
        raised = [*notices.of_run(run.run_id, assets)]
        if run.publishes_outlook:
            raised += issue_outlooks(run, record, assets, fitted, transaction)
        add_alerts(transaction, alert_rows(raised, run.run_id, run.settings.notify))

    publish(run.store, record, run.workspace, pl.DataFrame(rows, schema=RUN_ASSETS.schema), fitted, issue)
    catalog.refresh(run.store)
    sweep(run.store)
    return record
