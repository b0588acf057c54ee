"""The tasks that tell how a run went: alerts, artifacts for Prefect's UI, and a summary for the terminal."""

from pathlib import Path

from prefect.artifacts import create_markdown_artifact

from data_lake.runs.reader import load_run
from data_lake.runs.record import RunRecord
from tasks.run import notices, progress, summary
from tasks.run.links import report_link
from tasks.run.step import step
from tasks.run.values import AssetResult, OpenRun, ReportResult


@step(name="announce", task_run_name="summarise and alert")
def announce(run: OpenRun, record: RunRecord, assets: list[AssetResult], report: ReportResult | None) -> None:
    """`report` is None for a run that only ingests."""
    briefing = report.briefing if report else None
    notices.send([*notices.of_run(record, assets, briefing)], run.settings.notify)
    quality = summary.quality_table(assets, run.store.snapshot())
    _artifact("data-quality", f"Data quality in run {run.run_id}", quality)
    rows, legend = [], []
    if report:
        stored = load_run(run.store.home, run.run_id)
        rows, legend = (
            [summary.headline_row(asset, stored) for asset in assets],
            [*summary.legend(assets), ""],
        )
        _artifact("findings", f"Findings of run {run.run_id}", summary.findings(rows, assets, briefing))
    progress.summarise(
        [*legend, *summary.notes(assets, briefing), summary.verdict(record, bool(report))], rows
    )


@step(name="announce report", task_run_name="say where the report is")
def announce_report(page: Path, home: Path, run_id: str, report_url: str | None) -> None:
    lines = [
        f"Report: {page}",
        f"PDF:    {page.with_name('report.pdf')}",
        f"Brief:  {page.with_name('brief.pdf')}",
    ]
    files = {"Open the report": "index.html", "Brief": "brief.pdf", "Full PDF": "report.pdf"}
    links = (f"[{name}](<{report_link(home, run_id, report_url, file)}>)" for name, file in files.items())
    on_disk = summary.escaped(f"On the disk: {home / 'reports' / run_id}")
    _artifact("report", f"The report of run {run_id}", f"{' · '.join(links)}\n\n{on_disk}")
    progress.summarise(lines)


@step(name="announce failure", task_run_name="alert that the run failed")
def announce_failure(message: str, block: str | None) -> None:
    notices.send([notices.Notice(notices.RUN_FAILED, f"A run failed. {message}")], block)


def _artifact(key: str, description: str, markdown: str) -> None:
    create_markdown_artifact(markdown, f"volengine-{key}", description)
