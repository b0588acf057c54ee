"""The pages of an evidence pack. Each table is also a CSV file, which has every row."""

import json
from collections.abc import Callable
from datetime import date
from typing import Any

import polars as pl

from reports.analysis.family import Row
from reports.model import cells, words
from reports.model.document import Block, Page, Paragraph, ReportTable, Section, TableCell, TableColumn
from reports.pages.methods import OUTLOOK_METHOD
from reports.sections.exceptions import exception_log, revised_forecasts

_MOST_ROWS = 300
_WRAPPED = ("Settings", "Why", "Reason", "By")
_STAGES_OF_THE_RECORD = ("fit", "outlook", "portfolio")


def settings_in_force(symbol: str, forecasts: pl.DataFrame, runs: pl.DataFrame) -> pl.DataFrame:
    """A row for each method, version and settings by which some of the forecasts were made."""
    made = forecasts.filter(horizon=1).unique(["date", "frequency", "run_id"])
    used = runs.join(made, on="run_id", how="semi")
    described = [
        (run_id, *_versions(json.loads(versions or "{}")), _settings(symbol, json.loads(config or "{}")))
        for run_id, versions, config in used["run_id", "versions", "config"].rows()
    ]
    columns = dict.fromkeys(("run_id", "release", "method_version", "settings"), pl.String)
    made = made.join(pl.DataFrame(described, columns, orient="row"), on="run_id", how="left")
    spans = made.group_by("method", "method_version", "release", "frequency", "settings").agg(
        first_date=pl.col("date").min(), last_date=pl.col("date").max(), forecasts=pl.len()
    )
    return spans.sort("first_date", "last_date", "settings")


def _versions(versions: dict[str, str]) -> tuple[str | None, str]:
    stages = (
        entry for entry in versions.get("engine", "").split() if entry.split("=")[0] in _STAGES_OF_THE_RECORD
    )
    return versions.get("volengine"), ", ".join(stages)


def _settings(symbol: str, config: dict[str, Any]) -> str:
    """Only the symbol's own entries bear on its outlook."""
    entries = [each for each in config.get("assets", []) if each["symbol"] == symbol]
    entries += [each for each in config.get("portfolios", []) if each["name"] == symbol]
    approved = config.get("approved_models", {}).get(symbol)
    own = (entries[0] if entries else {}) | ({"approved_model": approved} if approved else {})
    return json.dumps(own, ensure_ascii=False)


def evidence_page(symbol: str, start: date, end: date, tables: dict[str, pl.DataFrame]) -> Page:
    def table(
        name: str, title: str, columns: dict[str, Callable[[Row], TableCell]], rows: pl.DataFrame
    ) -> Block:
        if rows.is_empty():
            return Paragraph(f"The period has no {name}.", "muted")
        headings = [TableColumn(heading, "text" if heading in _WRAPPED else "name") for heading in columns]
        lines = [[cell(row) for cell in columns.values()] for row in rows.tail(_MOST_ROWS).to_dicts()]
        shown = f"These are the last {_MOST_ROWS} of {rows.height:,}. " if rows.height > _MOST_ROWS else ""
        return ReportTable(
            name, title, headings, lines, f"{shown}The file {name}.csv has every row and column."
        )

    record, editions = (tables[name].filter(horizon=1) for name in ("record", "editions"))
    count = (
        f"The period has {words.count(record.height, 'forecast')}: {record['published'].sum():,} published, and the "
        "rest filled in afterwards from the data up to each date. The file record.csv has them all."
    )
    tested = tables["backtests"]
    is_change = pl.struct("verdict", "traffic_light").ne_missing(
        pl.struct("verdict", "traffic_light").shift()
    )
    tested = tested.filter(is_change.over("horizon") | (pl.col("run_id") == pl.col("run_id").last()))
    sections: dict[str, list[Block]] = {
        "Method": [Paragraph(count), OUTLOOK_METHOD],
        "Versions and settings": [
            table("settings", "What the forecasts were made with", _SETTINGS, tables["settings"])
        ],
        "Exceptions": [exception_log(tables["exceptions"], "the period")],
        "Backtests": [
            table("backtests", "The record's first and last backtest, and each change", _BACKTESTS, tested)
        ],
        "Editions": revised_forecasts(editions, record)
        or [Paragraph("No forecast was superseded, and none rests on a price that was revised.", "muted")],
        "Corrections": [table("corrections", "Decisions about prices", _CORRECTIONS, tables["corrections"])],
        "Revisions": [table("revisions", "Values that a source changed", _REVISIONS, tables["revisions"])],
    }
    content = [Section(title, blocks) for title, blocks in sections.items()]
    return Page("evidence", symbol, f"Evidence pack · {words.span(start, end)}", content)


def _text(column: str, style: str = "") -> Callable[[Row], TableCell]:
    return lambda row: TableCell("" if row[column] is None else format(row[column], style))


_TIME, _PRICE = "%Y-%m-%d %H:%M", ".10g"
_SETTINGS = {
    "From": _text("first_date"),
    "To": _text("last_date"),
    "Method": lambda row: TableCell(row["method"], below=[TableCell(row["method_version"] or "")]),
    "Release": _text("release"),
    "Settings": _text("settings"),
}
_BACKTESTS = {
    "Up to": _text("date"),
    "Horizon": _text("horizon"),
    "Verdict": lambda row: cells.verdict(row["verdict"]),
    "Light": lambda row: TableCell(
        f"{row['traffic_light']} ({row['recent_breaches']})" if row["traffic_light"] else ""
    ),
    "Why": _text("reason"),
}
_CORRECTIONS = {
    "Made, UTC": _text("corrected_at", _TIME),
    "Asset": _text("symbol"),
    "Date": _text("date"),
    "Action": _text("action"),
    "Vendor's close": _text("vendor_close", _PRICE),
    "Set to": _text("close", _PRICE),
    "By": _text("corrected_by"),
    "Reason": _text("reason"),
}
_REVISIONS = {
    "Known, UTC": _text("checked_at", _TIME),
    "Asset": _text("symbol"),
    "Input": _text("input"),
    "Date": _text("date"),
    "Field": _text("field"),
    "Was": _text("old_value", _PRICE),
    "Became": _text("new_value", _PRICE),
}
