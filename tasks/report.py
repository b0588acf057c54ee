"""The tasks that turn a published run into its report."""

from contextlib import suppress
from pathlib import Path

import reports
from data_lake.runs.reader import load_run
from tasks.run import progress
from tasks.run.context import RunContext
from tasks.run.step import step
from tasks.run.values import ReportResult


@step(name="render report", task_run_name="render the report")
def render_report(home: Path, run_id: str | None, spread: reports.Spread = map) -> ReportResult:
    progress.say("Writing the report")
    return ReportResult(*reports.render_with_briefing(home, run_id, spread))


def write_report(run: RunContext, spread: reports.Spread) -> ReportResult:
    """The results are stored by now, so a report that fails only makes the run partial."""
    with run.timed("report"):
        try:
            report = render_report(run.store.home, run.run_id, spread)
            if run.as_of is None and not load_run(run.store.home, run.run_id).is_latest:
                # A run on newer data overtook this one. Its report gains the assets that only this one has.
                render_report(run.store.home, None, spread)
            return report
        except Exception as error:
            failure = run.explain(error)
        with suppress(Exception):  # the terminal can do without
            return ReportResult(None, reports.briefing(run.store.home, run.run_id), failure)
        return ReportResult(failure=failure)
