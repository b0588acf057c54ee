"""The returns in one file, without a store."""

from dataclasses import dataclass
from pathlib import Path

import polars as pl

from data_lake.reading.options import ReadOptions


@dataclass(frozen=True)
class FileReturns:
    rows: pl.DataFrame
    frequency: str
    notes: list[str]


def read_prices(path: str | Path) -> pl.DataFrame:
    rows = pl.read_csv(path, null_values=["null", "."], infer_schema=False).rename(str.lower)
    day = pl.nth(0)
    dates = pl.coalesce(day.str.to_date(f, strict=False) for f in ("%Y-%m-%d", "%m/%d/%Y"))
    names = [name for name in ("open", "high", "low", "close", "volume") if name in rows.columns]
    values = [pl.col(names).cast(pl.Float64)] if names else [pl.nth(1).cast(pl.Float64).alias("close")]
    return rows.select(dates.alias("date"), *values).drop_nulls("close").unique("date").sort("date")


def read_returns(path: str | Path, options: ReadOptions | None = None) -> FileReturns:
    rows = read_prices(path).select("date", pl.col("close").log().diff().alias("return"))
    return FileReturns(rows.drop_nulls(), "daily", [])
