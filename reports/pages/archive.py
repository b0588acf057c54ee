"""The index of past runs."""

from collections.abc import Collection

import polars as pl

from reports.model import cells, words
from reports.model.document import Page, ReportTable, Section, TableCell, TableColumn, Tone

_TONES: dict[str, Tone] = {"succeeded": "good", "partial": "warning", "failed": "bad", "crashed": "bad"}


def archive_page(runs: pl.DataFrame, rendered: Collection[str], briefed: Collection[str]) -> Page:
    """`rendered` are the runs whose report is on the disk, and `briefed` those whose brief is."""
    rows = [
        [
            TableCell(run["run_id"], link=f"{run['run_id']}/index" if run["run_id"] in rendered else ""),
            TableCell(
                f"{words.day(run['finished_at'].date())}, {run['finished_at']:%H:%M}",
                run["finished_at"].timestamp(),
            ),
            cells.day(run["as_of"]),
            TableCell(run["flow"]),
            TableCell(run["status"], tone=_TONES.get(run["status"], "muted")),
            TableCell("PDF", link=f"briefs/{run['run_id']}.pdf") if run["run_id"] in briefed else TableCell(),
            TableCell(run["message"] or ""),
        ]
        for run in runs.filter(pl.col("flow") != "ingest").reverse().to_dicts()
    ]
    columns = [
        *(
            TableColumn(title, "name")
            for title in ("Run", "Finished, UTC", "As of", "Flow", "Status", "Brief")
        ),
        TableColumn("Message", "text"),
    ]
    caption = "A run with no link has no report on the disk: “volengine report --known-at ID” makes one."
    return Page(
        "runs",
        "Past runs",
        "",
        [Section("Runs", [ReportTable("runs", "Newest first", columns, rows, caption)])],
    )
