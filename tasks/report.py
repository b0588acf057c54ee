"""The tasks that turn a published run into its report."""

from pathlib import Path
from typing import TYPE_CHECKING

import reports
from data_lake.runs.reader import load_run
from tasks.run import progress
from tasks.run.context import RunContext
from tasks.run.step import step
from tasks.run.values import ReportResult

if TYPE_CHECKING:
    from reports.build import Spread


@step(name="render report", task_run_name="render the report")
def render_report(home: Path, run_id: str | None, spread: "Spread" = map) -> Path:
    progress.say("Writing the report")
    return reports.render(home, run_id, spread)


def write_report(run: RunContext, spread: "Spread") -> ReportResult:
    """The results are stored by now, so a report that fails only makes the run partial."""
    page = briefing = failure = None
    with run.timed("report"):
        try:
            page = render_report(run.store.home, run.run_id, spread)
            if run.as_of is None and not load_run(run.store.home, run.run_id).is_latest:
                # A run on newer data overtook this one. Its report gains the assets that only this one has.
                render_report(run.store.home, None, spread)
        except Exception as error:
            failure = run.explain(error)
        try:
            briefing = reports.briefing(run.store.home, run.run_id)
        except Exception as error:
            failure = failure or run.explain(error)
    return ReportResult(page, briefing, failure)
