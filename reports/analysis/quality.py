"""The state of an asset's data."""

from dataclasses import dataclass

import polars as pl

from data_lake.market.journal import latest_checks
from data_lake.runs.reader import Run
from data_lake.validation.checks import STALE_AFTER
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
    """`problem` is a sentence, given only if the figures cannot be taken as up to date."""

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
    ending = f"the returns end on {words.day(attempt['last_date'])}."
    if attempt["data_status"] == "rejected":
        return Quality("Rejected", "bad", f"New data was held back, and {ending} {reason}")
    if attempt["data_status"] == "stale":
        return Quality("Stale", "bad", f"A source could not be read, and {ending} {reason}")
    checks = latest_checks(run.market(symbol), symbol)
    flagged = checks.filter(pl.col("status") != "passed").height
    warnings = words.count(flagged, "warning") if flagged else ""
    age = (attempt["as_of"] - attempt["last_date"]).days
    if age > STALE_AFTER[attempt["frequency"]] and not attempt["is_sample"]:
        return Quality(
            "Stale", "warning", f"The data is stale: it ends on {words.day(attempt['last_date'])}.", warnings
        )
    if checks.is_empty():
        return Quality("Unchecked", "muted")
    return Quality(warnings, "warning") if warnings else Quality("Clean", "good")
