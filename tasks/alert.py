"""The tasks that tell how a run went: alerts, artifacts for Prefect's UI, and a summary for the terminal."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from prefect.artifacts import create_markdown_artifact
from prefect.runtime import deployment

import reports
from data_lake.errors import UserError
from data_lake.runs.alerts import Alert, add_alerts, alert_rows
from data_lake.runs.log import now
from data_lake.runs.reader import load_run
from data_lake.storage import catalog
from data_lake.storage.homes import storage_of
from data_lake.storage.store import Store
from tasks.run import progress, sending, summary
from tasks.run.changes import REQUEST_FAILED, RUN_FAILED, run_alerts
from tasks.run.context import RunContext
from tasks.run.links import report_link
from tasks.run.step import step
from tasks.run.values import AssetResult, ReportResult


@step(name="alert", task_run_name="send the alerts")
def send_alerts(run: RunContext, assets: Sequence[AssetResult], report: ReportResult | None = None) -> None:
    """Send this run's alerts and any that earlier runs left waiting. Only then is the run's status final."""
    store, settings, link = run.store, run.settings, ""
    if report and report.page:
        link = f"Report: {report_link(store.home, run.run_id, settings.report_url)}"
    if report and report.failure:
        run.problems.append(f"The report failed: {report.failure}")
    run.settle(assets)
    with run.timed("alert"):
        with store.transaction() as transaction:
            raised = [] if run.row.is_experiment else [*run_alerts(run.run_id, assets, run.problems)]
            add_alerts(transaction, alert_rows(raised, run.run_id, settings.notify, transaction.time))
        try:
            sending.send_waiting(store, settings.notify, link)
            if settings.morning_message and settings.notify and run.is_nightly and not run.as_of:
                text = summary.morning_message(run.row, assets, load_run(store.home, run.run_id))
                sending.notify(settings.notify, "volengine outlook", f"{text}\n{link}".strip())
        except sending.NotifyError as error:
            # As an event only, which an automation can pass on by another way.
            sending.send(alert_rows([Alert(RUN_FAILED, str(error))], run.run_id, None, now()), None)
            run.problems.append(str(error))
            run.settle(assets)
    if run.row.is_experiment and run.row.message:
        announce_mistake(run.row.message)
    run.save()


@step(name="summarise", task_run_name="summarise")
def summarise(run: RunContext, assets: Sequence[AssetResult], report: ReportResult | None = None) -> None:
    """For the terminal and Prefect's UI. `report` is None for a run that only ingests."""
    briefing = report.briefing if report else None
    quality = summary.quality_table(assets, snapshot := run.store.snapshot())
    _artifact("data-quality", f"Data quality in run {run.run_id}", quality)
    rows, legend = [], []
    if report:
        stored = load_run(run.store.home, run.run_id)
        rows = summary.headline_rows(assets, stored, briefing)
        legend = [*summary.legend(assets), ""]
        findings = summary.findings(rows, assets, briefing)
        if run.is_nightly and (books := summary.book_rows(stored)):
            progress.summarise(legend[:-1], rows)
            made_up = " The sample's positions are made up." if run.settings.books.sample else ""
            rows, legend = (
                books,
                [f"Market and trades are the two parts of the VaR's change in a day.{made_up}", ""],
            )
            findings = "\n\n".join([summary.markdown_table(books), legend[0], findings])
        _artifact("findings", f"Findings of run {run.run_id}", findings)
    else:
        legend = summary.data_notes(assets, snapshot)
    progress.summarise([*legend, *summary.notes(assets, briefing), summary.verdict(run.row)], rows)
    if report and report.page:
        with suppress(UserError):  # the next report writes the list again
            reports.list_runs(run.store.home)  # it was written before the run's status was final
        announce_report(report.page, run.store.home, run.run_id, run.settings.report_url)


@step(name="announce first results", task_run_name="announce the first results")
def announce_first_results(run: RunContext, assets: Sequence[AssetResult], report: ReportResult) -> None:
    """Of a run that goes on to a backlog of moving windows."""
    catalog.refresh(run.store)
    with suppress(sending.NotifyError):  # the run's end tries again, and says so if it fails
        sending.send_waiting(run.store, run.settings.notify)
    stored = load_run(run.store.home, run.run_id)
    lines = ["The outlook and the fixed windows are published. The moving windows and the league follow."]
    lines += [f"Report so far: {report.page}"] if report.page else []
    progress.summarise([*lines, ""], summary.headline_rows(assets, stored))


def announce_report(page: Path, home: Path, run_id: str, report_url: str | None) -> None:
    storage = storage_of(home)
    # A worker's cache is gone by the time that anyone reads its log.
    shown = storage.address_of if deployment.id else str
    names = {"Report:": "index.html", "PDF:   ": "report.pdf", "Brief: ": "brief.pdf"}
    lines = [f"{label} {shown(page.with_name(name))}" for label, name in names.items()]
    files = {"Open the report": "index.html", "Brief": "brief.pdf", "Full PDF": "report.pdf"}
    links = (f"[{name}](<{report_link(home, run_id, report_url, file)}>)" for name, file in files.items())
    lines += [f"Stored: {storage.address_of(page)}"] if storage.is_remote and not deployment.id else []
    on_disk = summary.escaped(f"Stored in: {storage.address_of(home / 'reports' / run_id)}")
    _artifact("report", f"The report of run {run_id}", f"{' · '.join(links)}\n\n{on_disk}")
    progress.summarise(lines)


@step(name="announce failure", task_run_name="alert that the run failed")
def announce_failure(message: str, block: str | None, home: str | None) -> None:
    failure = alert_rows([Alert(RUN_FAILED, f"A run failed. {message}")], None, block, now())
    try:
        try:
            store = Store(home).require()
            with store.transaction() as transaction:
                add_alerts(transaction, failure)
            sending.send_waiting(store, block)
            catalog.refresh(store)
        except sending.NotifyError:
            raise
        except Exception:  # the store may be just what failed
            sending.send(failure, block)
    except sending.NotifyError as error:
        progress.warn(str(error))


def announce_mistake(message: str) -> None:
    sending.send(alert_rows([Alert(REQUEST_FAILED, message)], None, None, now()), None)


def _artifact(key: str, description: str, markdown: str) -> None:
    create_markdown_artifact(markdown, f"volengine-{key}", description)
