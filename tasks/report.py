"""The tasks that turn stored rows into a report, an evidence pack or a what-if."""

import json
from contextlib import suppress
from datetime import date
from pathlib import Path

from prefect.artifacts import create_markdown_artifact

import reports
from data_lake.runs.reader import load_run
from data_lake.storage.store import Store
from data_lake.tables.runs import RUNS
from reports.folder import report_folder
from tasks.compute.what_if import described, what_if
from tasks.run import progress, summary
from tasks.run.context import RunContext
from tasks.run.links import report_link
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
            if run.is_nightly:
                report_folder(run.store.home).keep_brief(run.run_id)
            if (
                not (run.as_of or run.row.is_experiment)
                and not load_run(run.store.home, run.run_id).is_latest
            ):
                # A run on newer data overtook this one. Its report gains the assets that only this one has.
                render_report(run.store.home, None, spread)
            return report
        except Exception as error:
            failure = run.explain(error)
        with suppress(Exception):  # the terminal can do without
            return ReportResult(None, reports.briefing(run.store.home, run.run_id), failure)
        return ReportResult(failure=failure)


@step(name="render evidence", task_run_name="write the evidence for {symbol}")
def render_evidence(home: str | None, symbol: str, start: date | None, end: date | None) -> str:
    from reports.evidence import write_evidence

    store = Store(home)
    pdf = write_evidence(store.home, symbol, start, end)
    configs = store.snapshot().view(RUNS, order=["finished_at"])["config"]
    url, folder = json.loads(configs[-1] or "{}").get("report_url"), f"evidence/{pdf.parent.name}"
    links = (
        f"- [{path.name}](<{report_link(store.home, folder, url, path.name)}>)"
        for path in (pdf, *sorted(pdf.parent.glob("*.csv")))
    )
    create_markdown_artifact("\n".join(links), "volengine-evidence", "The evidence pack")
    return str(pdf)


@step(name="what if", task_run_name="try it on {book}")
def show_what_if(home: str | None, book: str, trades: list[str], shocks: list[str]) -> str:
    lines, rows = described(what_if(Store(home), book, trades, shocks))
    markdown = "\n\n".join([summary.markdown_table(rows), *map(summary.escaped, lines)])
    create_markdown_artifact(
        markdown, "volengine-what-if", summary.escaped(f"{book}: {'; '.join(trades + shocks)}")
    )
    return "; ".join(f"{name}: {value}" for name, value in rows[0].items())
