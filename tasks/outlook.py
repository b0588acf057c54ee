"""The task that computes what an asset's record of outlooks lacks. Publishing decides what enters it."""

from data_lake.runs.workspace import as_files
from data_lake.tables.outlook import OUTLOOK_ROWS
from tasks.compute.record import run_outlook
from tasks.run.step import on_a_worker
from tasks.run.values import OpenRun, OutlookResult, PlannedAsset
from tasks.workers import Workers
from volengine.forecasting.outlook.walk import FIRST_RETURNS


@on_a_worker(name="outlook", task_run_name="outlook {planned.asset.symbol}")
def make_outlook(run: OpenRun, workers: Workers, planned: PlannedAsset) -> OutlookResult:
    """The rows go to the workspace."""
    job = planned.outlook
    if job.series.height < FIRST_RETURNS:
        reason = f"It needs {FIRST_RETURNS} returns, and there are {job.series.height}."
        return OutlookResult(job.kept_until, reason)
    if job.is_due:
        rows = workers.call(run_outlook, job, run.settings.compute.batch_timeout)
        if isinstance(rows, str):
            return OutlookResult(job.kept_until, rows)
        run.workspace.save(job.symbol, as_files({OUTLOOK_ROWS: rows}))
    return OutlookResult(job.kept_until)
