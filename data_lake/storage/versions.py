"""The versions that turn one state of a table into the next."""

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
