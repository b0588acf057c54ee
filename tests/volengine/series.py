"""Real returns, read without the project's own reader."""

from datetime import date
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import polars as pl

ARCH_DATA = Path(find_spec("arch").origin).parent / "data"


def log_returns(path, start="1900-01-01", end="2100-01-01", spelling="%Y-%m-%d"):
    """Fractions, between the closes that lie within the dates."""
    prices = pl.read_csv(path, infer_schema=False).rename(str.strip)
    closes = (
        prices.select(date=pl.col("Date").str.to_date(spelling), close=pl.col("Close").str.strip_chars())
        .with_columns(pl.col("close").cast(pl.Float64, strict=False))
        .drop_nulls()
        .unique("date", keep="last")
        .sort("date")
    )
    returns = closes.select("date", r=pl.col("close").log().diff()).drop_nulls()
    return returns.filter(pl.col("date").is_between(date.fromisoformat(start), date.fromisoformat(end)))


def excess_returns(path, start, end):
    """From a French file; the ends are spelled as its first column is, such as 192607."""
    rows = [line.split(",") for line in Path(path).read_text().splitlines()]
    kept = [row for row in rows if len(row[0].strip()) == len(str(start)) and row[0].strip().isdigit()]
    table = np.array(kept, dtype=float)
    table = table[(table[:, 0] >= start) & (table[:, 0] <= end)]
    return np.log1p((table[:, 1] + table[:, 4]) / 100) - np.log1p(table[:, 4] / 100)


@cache
def shipped(name="sp500"):
    """Percent returns for 1999-2018, with dates."""
    table = log_returns(ARCH_DATA / name / f"{name}.csv.gz", spelling="%m/%d/%Y")
    return table.with_columns(r=100 * pl.col("r"))


def sp500():
    return shipped()["r"].to_numpy()


def hard(folder, name):
    """Percent returns of one of the real series that are hard to fit."""
    return 100 * log_returns(next((folder / "hard").glob(f"{name}_*")))["r"].to_numpy()
