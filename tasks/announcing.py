"""Tells how a run went: a summary for the terminal, artifacts for Prefect's UI, and alerts."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import polars as pl
from prefect.artifacts import create_markdown_artifact

from data_lake.market.journal import latest_checks
from data_lake.storage.snapshot import Snapshot
from tasks import alerts, progress
from tasks.alerts import Alert
from tasks.run import ActiveRun, AssetOutcome
from tasks.step import step

if TYPE_CHECKING:
    from reports import Briefing

_MOST_LINES = 15
_EVENTS = {"VaR breach": alerts.VAR_BREACHED, "stale data": alerts.DATA_STALE}


@step(name="announce", task_run_name="summarise and alert")
def announce(run: ActiveRun) -> None:
    run_id = run.record.run_id
    alerts.send([*_alerts(run)], run.settings.notify)
    checks = run.store.snapshot()
    quality = [_quality(outcome, checks) for outcome in run.assets.values()]
    _artifact("data-quality", f"Data quality in run {run_id}", _markdown_table(quality))
    rows = [_headline(outcome, run.briefing) for outcome in run.assets.values()] if run.is_published else []
    if rows:
        sections = [_markdown_table(rows), *_markdown_findings(run)]
        _artifact("findings", f"Findings of run {run_id}", "\n\n".join(sections))
    progress.summarise([*_notes(run), _verdict(run)], rows)
    if run.report:
        announce_report(run.report)


def announce_report(page: Path) -> None:
    lines = [f"Report: {page}", f"PDF:    {page.with_name('report.pdf')}"]
    _artifact("report", "Where the report is", "\n\n".join(map(_escaped, lines)))
    progress.summarise(lines)


def _alerts(run: ActiveRun) -> Iterator[Alert]:
    if run.record.status != "succeeded":
        yield Alert(alerts.RUN_FAILED, f"Run {run.record.run_id} had failures. {run.record.message}")
    if run.briefing:  # the same words as the report
        for item in run.briefing.attention:
            if item.kind in _EVENTS and item.symbol in run.assets:
                yield Alert(_EVENTS[item.kind], str(item), item.symbol)
        return
    for symbol, outcome in run.assets.items():
        if outcome.ingest and outcome.ingest.status == "stale":
            yield Alert(alerts.DATA_STALE, f"{symbol}: {outcome.ingest.message}", symbol)


def _notes(run: ActiveRun) -> list[str]:
    attention = run.briefing.attention if run.briefing else []
    lines = [str(item) for item in attention if item.symbol in run.assets and item.kind != "failed asset"]
    lines += [f"{symbol}: {' '.join(each.notes)}" for symbol, each in run.assets.items() if each.notes]
    if len(lines) > _MOST_LINES:
        lines[_MOST_LINES:] = [f"The report has {len(lines) - _MOST_LINES:,} more notes."]
    return lines


def _verdict(run: ActiveRun) -> str:
    record = run.record
    fits = f": {record.fits_computed:,} fits computed, {record.fits_reused:,} reused" * run.is_published
    return f"Run {record.run_id} {'partly failed' if record.status == 'partial' else record.status}{fits}."


def _headline(outcome: AssetOutcome, briefing: "Briefing | None") -> dict[str, str]:
    symbol, ingest = outcome.asset.symbol, outcome.ingest
    data_trouble = ingest and ingest.status in ("stale", "rejected") and f"{ingest.status} data"
    found = briefing.headlines.get(symbol) if briefing and not outcome.failure else None

    def shown(name: str, style: str = "") -> str:
        value = getattr(found, name, None)
        return "-" if value is None else format(value, style)

    return {
        "asset": symbol + " (sample)" * bool(outcome.facts.get("is_sample")),
        "status": "failed" if outcome.failure else data_trouble or "ok",
        "data to": str(outcome.facts.get("last_date", "-")),
        "volatility": shown("volatility", ".1%"),
        "1% VaR": shown("value_at_risk", ".2%"),
        "best fit": shown("best_in_sample"),
        "best forecast": shown("best_out_of_sample"),
    }


def _quality(outcome: AssetOutcome, snapshot: Snapshot) -> dict[str, str]:
    """What this run read, and the checks of each input's newest batch, whenever that came in."""
    symbol, ingest = outcome.asset.symbol, outcome.ingest
    checks = latest_checks(snapshot, symbol)
    flagged = checks.filter(pl.col("status") != "passed")["message"].fill_null("")
    return {
        "asset": symbol,
        "status": ingest.status if ingest else "not read",
        **{name: f"{getattr(ingest, name, 0):,}" for name in ("added", "revised", "quarantined")},
        "checks passed": f"{checks.height - len(flagged)} of {checks.height}",
        "details": " ".join([ingest.message if ingest else "", *flagged]),
    }


def _markdown_findings(run: ActiveRun) -> Iterator[str]:
    for symbol, outcome in run.assets.items():
        found = run.briefing.findings.get(symbol, []) if run.briefing and not outcome.failure else []
        if sentences := [*filter(None, [outcome.message]), *(finding.text for finding in found)]:
            yield "\n".join([f"### {_escaped(symbol)}", *(f"- {_escaped(text)}" for text in sentences)])


def _markdown_table(rows: list[dict[str, str]]) -> str:
    lines = [list(rows[0]), ["---"] * len(rows[0]), *(map(_escaped, row.values()) for row in rows)]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


def _escaped(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|&#~])", r"\\\1", " ".join(text.split()))


def _artifact(key: str, description: str, markdown: str) -> None:
    create_markdown_artifact(markdown, f"volengine-{key}", description)
