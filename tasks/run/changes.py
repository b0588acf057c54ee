"""Finds the breaches and jumps that are news, and makes the alerts of a run."""

from collections.abc import Iterator, Sequence
from typing import Any

import polars as pl

from data_lake.runs.alerts import Alert
from data_lake.tables.alerts import BREACH, JUMP
from reports.model import words
from tasks.run.values import AssetResult

RUN_FAILED = "volengine.run.failed"
EVENTS = {BREACH: "volengine.var.breached", JUMP: "volengine.volatility.jumped"}
_DATA_EVENTS = {word: f"volengine.data.{word}" for word in ("held", "stale", "suspect")}
_JUMP = 1.25
# More new periods than this are history that the record is catching up on, and not nights that were missed.
_LONGEST_OUTAGE = 60
_RECENT = 250


def run_alerts(run_id: str, assets: Sequence[AssetResult], troubles: Sequence[str] = ()) -> Iterator[Alert]:
    if problems := [f"{asset.symbol}: {asset.message}" for asset in assets if asset.is_at_fault]:
        yield Alert(RUN_FAILED, f"Run {run_id} had failures. " + "\n".join(problems))
    for trouble in troubles:
        yield Alert(RUN_FAILED, f"Run {run_id}: {trouble}")
    for asset in assets:
        if event := _DATA_EVENTS.get(asset.verdict.word):
            yield Alert(event, f"{asset.symbol}: {asset.verdict.message}", asset.symbol)


def alert_of(change: dict[str, Any]) -> Alert:
    symbol = change["symbol"]
    message = f"{symbol}: {change['message']}"
    return Alert(EVENTS[change["kind"]], message, symbol, change["date"], change["outlook_date"])


def market_changes(record: pl.DataFrame, before: pl.DataFrame) -> Iterator[dict[str, Any]]:
    """Rows of `changes`. Both are rows of `outlook_record`: today's, and those that the last run judged."""
    if record.is_empty():
        return
    days = _compared(record.filter(horizon=1), before.filter(horizon=1))
    about = {"symbol": record["symbol"][0], "outlook_date": record["date"].max()}
    for row in days.filter("is_new_breach").iter_rows(named=True):
        loss, day = -row["outcome_return"], row["outcome_date"]
        text = (
            f"The 1% VaR was breached by a loss of {words.loss(loss, row['exposure'])} on {words.day(day)}, "
            f"against a VaR of {words.loss(row['var_1pct'], row['exposure'])}"
            f"{'' if row['published'] else ', worked out afterwards'}."
        )
        yield about | {"kind": BREACH, "date": day, "ratio": loss / row["var_1pct"], "message": text}
    new = days.filter("is_new_day", pl.col("method") == pl.col("next_method"))
    is_jump = pl.col("next_volatility") >= _JUMP * pl.col("annual_volatility")
    if (jumps := new.filter(is_jump)).is_empty():  # it may have risen as far over several missed nights
        jumps = new.with_columns(pl.col("next_volatility").last()).head(1).filter(is_jump)
    for day, old, risen in jumps["outcome_date", "annual_volatility", "next_volatility"].iter_rows():
        text = (
            f"The volatility forecast jumped to {words.percent(risen)}, "
            f"from {words.percent(old)} for {words.day(day)}."
        )
        yield about | {"kind": JUMP, "date": day, "ratio": risen / old, "message": text}


def _compared(record: pl.DataFrame, before: pl.DataFrame) -> pl.DataFrame:
    """A row for each return since the first published outlook, with what had been forecast for it and after it."""
    day, newest = pl.col("outcome_date"), record["date"][-1]
    following = record.select(outcome_date="date", next_volatility="annual_volatility", next_method="method")
    earlier = before.select("outcome_date", "method", "outcome_return", "breached")
    days = (
        record.filter(day >= (record.filter("published")["date"].min() or newest))
        .join(following, on="outcome_date", maintain_order="left")
        .join(earlier, on="outcome_date", how="left", suffix="_before", maintain_order="left")
    )
    is_new_day = pl.col("outcome_return_before").is_null()
    if before.is_empty() or days.filter(is_new_day).height > _LONGEST_OUTAGE:
        is_new_day &= day == newest
    # A row that was filled in is made again when the method changes, and its breaches are then no news.
    is_revised = (pl.col("outcome_return") != pl.col("outcome_return_before")) | (
        (pl.col("method") == pl.col("method_before")) & (pl.int_range(pl.len()).reverse() < _RECENT)
    )
    counts = is_new_day | is_revised | (pl.col("published") & (not before.is_empty()))
    is_new_breach = pl.col("breached") & ~pl.col("breached_before").fill_null(False) & counts
    return days.with_columns(is_new_day=is_new_day, is_new_breach=is_new_breach)
