"""Reading and writing a record of outlooks. The rule that a published row stays is kept here."""

from collections.abc import Iterable
from datetime import date
from typing import cast

import polars as pl

from data_lake.storage.snapshot import Snapshot
from data_lake.storage.transaction import Transaction
from data_lake.tables.outlook import OUTLOOK_ROWS


def read_record(snapshot: Snapshot, symbol: str) -> pl.DataFrame:
    return snapshot.read(OUTLOOK_ROWS, symbol).sort(OUTLOOK_ROWS.key)


def put_record(transaction: Transaction, symbol: str, rows: pl.DataFrame) -> None:
    """Make `rows` the whole record. It is kept in three files, so that a night rewrites only this month's."""
    files = {name: transaction.read(OUTLOOK_ROWS, symbol, [name]) for name in ("earlier", "year", "month")}
    rows, stored = OUTLOOK_ROWS.conform(rows), pl.concat(files.values()).sort(OUTLOOK_ROWS.key)
    published = stored.filter("published")
    if not rows.join(published, on=OUTLOOK_ROWS.key, how="semi", maintain_order="left").equals(published):
        raise ValueError(f"a published outlook of {symbol} would be changed")
    if rows.equals(stored):
        return
    month = cast(date, rows["date"].max()).replace(day=1)
    year = month.replace(month=1)
    for name, belongs in {
        "earlier": pl.col("date") < year,
        "year": pl.col("date").is_between(year, month, closed="left"),
        "month": pl.col("date") >= month,
    }.items():
        part = rows.filter(belongs)
        if not part.equals(files[name]):
            transaction.put(OUTLOOK_ROWS, part, symbol, name)


def outcomes_of(series: pl.DataFrame, horizons: Iterable[int]) -> pl.DataFrame:
    """`date`, `horizon` and the `outcome_return` that followed, where all of it is known."""
    return pl.concat(
        series.select(
            "date",
            horizon=pl.lit(horizon, pl.Int32),
            outcome_return=pl.sum_horizontal(
                (pl.col("return").shift(-step) for step in range(1, horizon + 1)), ignore_nulls=False
            ),
        )
        for horizon in horizons
    ).drop_nulls()


def judged(rows: pl.DataFrame, outcomes: pl.DataFrame) -> pl.DataFrame:
    """The rows with `outcome_return` and `breached`, as in the SQL view."""
    outcomes = outcomes["date", "horizon", "outcome_return"]
    rows = rows.join(outcomes, on=["date", "horizon"], how="left", maintain_order="left")
    return rows.with_columns(breached=-pl.col("outcome_return") > pl.col("var_1pct"))


def with_outcomes(rows: pl.DataFrame, series: pl.DataFrame, frequency: str) -> pl.DataFrame:
    """An asset's rows of this frequency up to the series' end, `judged` by it."""
    rows = rows.filter(pl.col("frequency") == frequency, pl.col("date") <= series["date"][-1])
    series = series.filter(pl.col("date") <= (rows["date"].max() or date.min))
    return judged(rows, outcomes_of(series, {1, *rows["horizon"].unique()}))
