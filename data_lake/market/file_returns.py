"""The returns in one file, without a store."""

from dataclasses import dataclass
from pathlib import Path

import polars as pl

from data_lake.errors import UserError
from data_lake.market.batches import log_returns
from data_lake.market.returns import price_returns
from data_lake.reading.interpreting import Reading
from data_lake.reading.options import ReadOptions
from data_lake.reading.reader import read_file
from data_lake.reading.times.timing import LONGEST_STEP
from data_lake.validation import checks
from data_lake.validation.continuity import Comparison
from data_lake.validation.findings import describe
from data_lake.validation.suites import comparable, row_measures


@dataclass(frozen=True)
class FileReturns:
    """`rows` has `return`, and `date` if the file has dates. `notes` say what was done to get them."""

    rows: pl.DataFrame
    frequency: str
    notes: list[str]


def read_returns(path: str | Path, options: ReadOptions | None = None) -> FileReturns:
    """Prices and simple returns give log returns as fractions; a file's own log returns keep their unit.

    Rows that an ingest would quarantine are left out, and a file that it would hold back is refused.
    """
    reading = read_file(Path(path), options or ReadOptions())
    if reading.interval == "intraday":
        raise UserError(
            f"{path} holds intraday bars. Use `volengine ingest` and then `volengine run`, which fit its daily closes."
        )
    if reading.values.endswith("rate") or "close" not in reading.rows.columns:
        raise UserError(
            f"{path} holds {reading.values.replace('-', ' ')}s, not prices or returns. Check --values."
        )
    is_dated, notes = "date" in reading.rows.columns, list(reading.notes)
    if reading.values.endswith("returns"):
        rows = _screened(path, reading, _supplied(reading, notes), "log_return", notes)
    else:
        prices = _screened(path, reading, reading.rows.drop_nulls("close"), "close", notes)
        rows = _from_prices(path, prices, reading.interval, notes)
    rows = rows.rename({"log_return": "return"})
    return FileReturns(rows.select(["date", "return"] if is_dated else "return"), reading.interval, notes)


def _supplied(reading: Reading, notes: list[str]) -> pl.DataFrame:
    if reading.values == "log-returns":
        return reading.rows.rename({"close": "log_return"})
    rows = log_returns(reading)
    if "risk_free" not in rows.columns:
        notes.append("The file's simple returns were turned into log returns, as fractions.")
        return rows
    notes.append("The returns are log returns in excess of the file's bill rate, as fractions.")
    return rows.with_columns(pl.col("log_return") - pl.col("risk_free"))


def _screened(
    path: str | Path, reading: Reading, rows: pl.DataFrame, main: str, notes: list[str]
) -> pl.DataFrame:
    key = "date" if "date" in rows.columns else "line"
    bad = {checks.READABLE: reading.unreadable}
    bad |= {check: rows.filter(check.failing(values)) for check, values in row_measures(rows, key, main)}
    total = rows.height + reading.unreadable.height
    for check, failing in bad.items():
        if not checks.can_quarantine(failing.height, total):
            raise UserError(
                f"{path} has {describe(check.finding, failing.height, failing)} Correct the file."
            )
        if failing.height:
            notes.append(f"Left out {describe(check.finding, failing.height, failing)}")
    lines = pl.concat(failing["line"] for failing in bad.values())
    return rows.filter(~pl.col("line").is_in(lines.implode())).unique(key, keep="first", maintain_order=True)


def _from_prices(path: str | Path, prices: pl.DataFrame, interval: str, notes: list[str]) -> pl.DataFrame:
    if "date" not in prices.columns:
        notes.append("The file has no dates, so its prices are taken to run oldest first.")
        return prices.select(log_return=pl.col("close").log().diff()).slice(1)
    levels = comparable(prices, "close")
    measure, evidence = Comparison(levels, levels.clear(), True).scale_change()
    if checks.SCALE.failing(pl.Series([measure])).any():
        raise UserError(
            f"The scale of {path} changes: {evidence}. Correct the file, or give returns instead."
        )
    absent = (name for name in ("open", "high", "low", "adj_close") if name not in prices.columns)
    rows = price_returns(
        prices.with_columns(pl.lit(None, pl.Float64).alias(name) for name in absent), interval
    ).slice(1)
    if (gaps := rows.filter(pl.col("days") > LONGEST_STEP[interval])).height:
        notes.append(describe(checks.LONG_GAPS[interval].finding, gaps.height, gaps))
    return rows.drop_nulls("log_return")
