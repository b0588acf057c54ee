"""The Prefect tasks that make a run's results visible and render them."""

from pathlib import Path

import polars as pl

import reports
from data_lake.runs.publish import publish
from data_lake.runs.record import now
from data_lake.runs.upkeep import sweep
from data_lake.storage import catalog
from data_lake.storage.files import explain_write_errors
from data_lake.storage.snapshot import Snapshot
from data_lake.tables.runs import RUN_ASSETS
from tasks import progress
from tasks.run import ActiveRun
from tasks.step import step


@step(name="publish", task_run_name="publish the results")
def publish_results(run: ActiveRun, fitted: Snapshot) -> None:
    progress.tick("Storing the results")
    rows = [
        {
            "run_id": run.record.run_id,
            "symbol": symbol,
            "status": "failed" if outcome.failure else "ok",
            "message": outcome.message,
            "data_status": outcome.ingest and outcome.ingest.status,
            **outcome.facts,
        }
        for symbol, outcome in run.assets.items()
    ]
    run.settle()
    if run.as_of is None:
        run.record.as_of = now().date()  # midnight may have passed, and a later date outranks
    publish(run.store, run.record, run.workspace, pl.DataFrame(rows, schema=RUN_ASSETS.schema), fitted)
    run.is_published = True
    catalog.refresh(run.store)
    sweep(run.store)


@step(name="render report", task_run_name="render the report")
def render_report(home: Path, run_id: str | None) -> Path:
    progress.say("Writing the report")
    with explain_write_errors(home):
        return reports.render(home, run_id)


def report_run(run: ActiveRun) -> None:
    """The results are stored by now, so a report that fails only makes the run partial."""
    home, run_id = run.store.home, run.record.run_id
    try:
        run.report = render_report(home, run_id)
    except Exception as error:
        run.report_failure = run.explain(error)
    try:
        run.briefing = reports.briefing(home, run_id)
    except Exception as error:
        run.report_failure = run.report_failure or run.explain(error)
