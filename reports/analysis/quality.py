"""The state of an asset's data."""

from dataclasses import dataclass
from typing import Any

import polars as pl

from data_lake.market.journal import latest_checks
from data_lake.runs.reader import Run
from data_lake.validation.lateness import STALE_AFTER
from reports.model import words
from reports.model.document import Tone

INPUT_NAMES = {
    "prices": "prices",
    "returns": "returns",
    "intraday": "intraday bars",
    "realized": "realized variance",
    "implied": "implied volatility",
    "risk_free": "bill rate",
}


@dataclass(frozen=True)
class Quality:
    """`problem` is a sentence, given only if the figures may be out of date or rest on a doubtful price."""

    label: str
    tone: Tone
    problem: str = ""
    detail: str = ""


def quality(run: Run, symbol: str) -> Quality:
    attempt = run.assets.row(by_predicate=pl.col("symbol") == symbol, named=True)
    reason = words.sentence(attempt["message"] or "no reason was recorded")
    if attempt["status"] != "ok":
        earlier = f" The results shown are those of run {attempt['results_run_id']}." * bool(
            attempt["results_run_id"]
        )
        return Quality("Failed", "bad", f"The run failed for this asset. {reason}{earlier}")
    verdict, ending = _verdict(attempt), f"the returns end on {words.day(attempt['last_date'])}."
    reason = words.sentence(attempt["data_message"]) if attempt["data_message"] else reason
    if verdict == "rejected":
        return Quality("Rejected", "bad", f"New data was held back, and {ending} {reason}")
    if verdict == "held":
        return Quality("Held", "bad", f"The newest price was held back, and {ending} {reason}")
    if attempt["data_status"] == "stale":
        return Quality("Stale", "bad", f"A source could not be read, and {ending} {reason}")
    checks = latest_checks(run.market(symbol), symbol)
    flagged = checks.filter(pl.col("status") != "passed").height
    warnings = words.count(flagged, "warning") if flagged else ""
    if verdict == "stale":
        late = f"The data is stale: it ends on {words.day(attempt['last_date'])}."
        return Quality("Stale", "warning", attempt["data_message"] or late, warnings)
    if verdict == "suspect":
        return Quality("Suspect", "warning", reason, warnings)
    if checks.is_empty():
        return Quality("Unchecked", "muted")
    return Quality(warnings, "warning") if warnings else Quality("Clean", "good")


def _verdict(attempt: dict[str, Any]) -> str:
    """The stored verdict. A run of a release that stored none is judged as that release judged it."""
    if attempt["data_verdict"] or attempt["data_status"] in ("rejected", "stale"):
        return attempt["data_verdict"] or attempt["data_status"]
    age = (attempt["as_of"] - attempt["last_date"]).days
    return "stale" if age > STALE_AFTER[attempt["frequency"]] and not attempt["is_sample"] else "ok"


def portfolio_quality(run: Run, symbol: str) -> Quality:
    attempt, results = run.portfolios[symbol], run.portfolio_results.get(symbol)
    message = attempt["message"] and words.sentence(attempt["message"])
    if attempt["status"] != "ok":
        earlier = f" The results shown are those of run {results['run_id']}." if results else ""
        return Quality("Failed", "bad", f"The run failed for this portfolio. {message}{earlier}")
    if (verdict := attempt["data_verdict"]) != "ok":
        return Quality(verdict.capitalize(), "bad" if verdict in ("rejected", "held") else "warning", message)
    return Quality("Noted", "warning", message) if message else Quality("Clean", "good")
