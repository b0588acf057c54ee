"""The tasks that turn a published run into its report, and into the conclusions that alerts quote."""

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import reports
from data_lake.errors import UserError
from data_lake.storage.files import explain_write_errors
from tasks.run import progress
from tasks.run.step import step

if TYPE_CHECKING:
    from reports import Briefing
    from reports.build import Spread


@step(name="render report", task_run_name="render the report")
def render_report(home: Path, run_id: str | None, spread: "Spread" = map) -> Path:
    progress.say("Writing the report")
    with explain_write_errors(home):
        return reports.render(home, run_id, spread)


def refresh_run_list(home: Path) -> None:
    """The list of runs was written with the report, before the run's status was settled."""
    with suppress(UserError):  # the next report writes it again
        reports.list_runs(home)


@step(name="brief", task_run_name="gather the findings")
def gather_findings(home: Path, run_id: str) -> "Briefing":
    return reports.briefing(home, run_id)
