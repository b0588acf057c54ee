"""From states of a table to its versions, and back."""

from collections.abc import Sequence
from datetime import datetime

import polars as pl

from data_lake.tables.schema import TIMESTAMP


def versions_between(
    old: pl.DataFrame, new: pl.DataFrame, key: Sequence[str], time: datetime
) -> pl.DataFrame:
    """A row for each that differs, with `known_at` and `change`. Both states are one symbol's, sorted by `key`."""
    if new.head(old.height).equals(old):
        changed = new.slice(old.height).with_columns(change=pl.lit("added"))
    else:
        changed = new.join(old, on=new.columns, how="anti", nulls_equal=True, maintain_order="left")
        changed = changed.join(old.select(*key, is_old=True), on=key, how="left", maintain_order="left")
        last = key[-1]
        is_late = pl.col(last).is_between(pl.lit(old[last].min()), pl.lit(old[last].max()))
        change = pl.when("is_old").then(pl.lit("revised")).when(is_late).then(pl.lit("late"))
        changed = changed.with_columns(change=change.otherwise(pl.lit("added")))
        gone = old.join(new, on=key, how="anti", maintain_order="left")
        gone = gone.select(*dict.fromkeys(("symbol", *key)), change=pl.lit("removed"))
        changed = pl.concat([changed, gone], how="diagonal")
    return changed.select(*new.columns, pl.lit(time, TIMESTAMP).alias("known_at"), "change")


def in_force(versions: pl.LazyFrame, key: Sequence[str], moment: datetime | None) -> pl.DataFrame:
    """The state at a moment, or else the newest. `versions` are in the order in which they were written."""
    rows = (versions.filter(pl.col("known_at") <= moment) if moment else versions).collect()
    key = list(dict.fromkeys(("symbol", *key)))
    if (rows["change"] != "added").any():
        rows = rows.unique(key, keep="last").filter(pl.col("change") != "removed")
    # Sorting by text is slow, and a file has one symbol and mostly one frequency.
    varying = [
        name
        for name in key
        if rows.schema[name] != pl.String or rows[name].ne_missing(rows[name].first()).any()
    ]
    rows = rows.drop("known_at", "change")
    return rows.sort(varying) if varying else rows
