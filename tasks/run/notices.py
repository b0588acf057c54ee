"""What a run has to tell a person: its alerts, and the morning message."""

from collections.abc import Iterator, Sequence
from datetime import date

import polars as pl

from data_lake.runs.alerts import Alert
from reports.analysis.attention import JUMP
from reports.model import words
from tasks.run.values import AssetResult

RUN_FAILED = "volengine.run.failed"
VAR_BREACHED = "volengine.var.breached"
VOLATILITY_JUMPED = "volengine.volatility.jumped"
_DATA_EVENTS = {word: f"volengine.data.{word}" for word in ("held", "stale", "suspect")}


def of_run(run_id: str, assets: Sequence[AssetResult], troubles: Sequence[str] = ()) -> Iterator[Alert]:
    if problems := [f"{asset.symbol}: {asset.message}" for asset in assets if asset.is_at_fault]:
        yield Alert(RUN_FAILED, f"Run {run_id} had failures. " + "\n".join(problems))
    for trouble in troubles:
        yield Alert(RUN_FAILED, f"Run {run_id}: {trouble}")
    for asset in assets:
        if event := _DATA_EVENTS.get(asset.verdict.word):
            yield Alert(event, f"{asset.symbol}: {asset.verdict.message}", asset.symbol)


def of_record(
    symbol: str, record: pl.DataFrame, series: pl.DataFrame, judged: date | None
) -> Iterator[Alert]:
    """Every breach and jump since the first published outlook, since a late or revised price may bring one out.

    `record` has its outcomes, and `judged` is its newest date before this run.
    """
    rows = record.filter(horizon=1)
    if not rows["published"].any():
        return
    newest, first = rows["date"][-1], rows.filter("published")["date"][0]
    # A row for each return: what the record had said of it, and the volatility once it was known.
    days = rows.join(series.select("date", day=pl.col("date").shift(-1)), on="date", maintain_order="left")
    days = days.with_columns(after=pl.col("annual_volatility").shift(-1))
    days = days.filter(pl.col("day").is_between(first, newest))
    for row in days.filter("breached").iter_rows(named=True):
        text = (
            f"The 1% VaR was breached by a loss of {words.loss(-row['outcome_return'], row['exposure'])} on "
            f"{words.day(row['day'])}, against a VaR of {words.loss(row['var_1pct'], row['exposure'])}"
        ) + ", worked out afterwards" * (not row["published"])
        yield Alert(VAR_BREACHED, f"{symbol}: {text}.", symbol, row["day"], newest)
    is_jump = pl.col("after") >= (1 + JUMP) * pl.col("annual_volatility")
    jumps, new = days.filter(is_jump), days.filter(pl.col("day") > (judged or newest))
    if new.height > 1 and new.filter(is_jump).is_empty():  # it may have risen as far over the missed nights
        jumps = pl.concat([jumps, new.with_columns(pl.col("after").last()).head(1).filter(is_jump)])
    for day, before, after in jumps["day", "annual_volatility", "after"].iter_rows():
        text = (
            f"The volatility forecast jumped to {words.percent(after)}, "
            f"from {words.percent(before)} for {words.day(day)}."
        )
        yield Alert(VOLATILITY_JUMPED, f"{symbol}: {text}", symbol, day, newest)
