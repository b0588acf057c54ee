"""The state of an asset's data."""

from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from data_lake.runs.reader import Run
from data_lake.tables.market import VALIDATIONS
from reports.model import words
from reports.model.document import Tone

INPUT_NAMES = {
    "prices": "prices",
    "returns": "returns",
    "intraday": "intraday bars",
    "realized": "realized variance",
    "implied": "implied volatility",
    "risk_free": "bill rate",
    "driver": "driver",
}
LABELS = {
    "failed asset": "Failed",
    "incomplete data": "Incomplete",
    "rejected data": "Rejected",
    "held data": "Held",
    "stale data": "Stale",
    "suspect data": "Suspect",
    "portfolio note": "Noted",
}
_CAUSES = {
    "Rejected": "New data was held back",
    "Held": "The newest price was held back",
    "Stale": "A source could not be read",
}


@dataclass(frozen=True)
class Quality:
    """`problem` is a sentence, given only if the figures may be out of date or rest on a doubtful price."""

    label: str
    tone: Tone
    problem: str = ""
    detail: str = ""


def quality(run: Run, symbol: str, kinds: Sequence[str]) -> Quality:
    """`kinds` are those of the symbol's rows in `attention`."""
    label = next((LABELS[kind] for kind in kinds if kind in LABELS), None)
    attempt = run.portfolios.get(symbol) or run.assets[symbol]
    reason = words.sentence(attempt["message"] or "no reason was recorded")
    if label == "Failed":
        kind = ("book" if attempt["currency"] else "portfolio") if attempt["is_portfolio"] else "asset"
        text = f"The run failed for this {kind}. {reason}"
        if results := run.results.get(symbol):
            text += f" The results shown are those of run {results['run_id']}."
        return Quality(label, "bad", text)
    if attempt["is_portfolio"]:
        tone: Tone = "bad" if label in ("Incomplete", "Rejected", "Held") else "warning"
        return Quality(label, tone, reason) if label else Quality("Clean", "good")
    last = words.day(attempt["last_date"])
    reason = words.sentence(attempt["data_message"]) if attempt["data_message"] else reason
    if label in _CAUSES and (label != "Stale" or attempt["data_status"] == "stale"):
        return Quality(label, "bad", f"{_CAUSES[label]}, and the returns end on {last}. {reason}")
    checks = run.market_table(VALIDATIONS, symbol)
    flagged = checks.filter(pl.col("status") != "passed").height
    warnings = words.count(flagged, "warning") if flagged else ""
    if label:
        late = attempt["data_message"] or f"The data is stale: it ends on {last}."
        return Quality(label, "warning", late if label == "Stale" else reason, warnings)
    if checks.is_empty():
        return Quality("Unchecked", "muted")
    return Quality(warnings, "warning") if warnings else Quality("Clean", "good")
