"""Reads one series from a file of any supported kind."""

import re
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl

from data_lake.errors import UserError
from data_lake.reading.binary import ParquetGrid, SheetGrid
from data_lake.reading.columns import SeveralSeriesError
from data_lake.reading.grid import Decision, Grid
from data_lake.reading.meaning import MISSING_RETURNS, guess_unit, guess_values
from data_lake.reading.options import ReadOptions, Values
from data_lake.reading.table import TableReader, unreadable_error
from data_lake.reading.text import TextGrid
from data_lake.reading.timing import guess_interval, to_utc, trading_dates
from data_lake.reading.unpacking import check_size, signature, unpack


@dataclass
class Reading:
    """`rows` are oldest first and as the file has them, duplicates and impossible values included.

    They have `line`; `date`, or `timestamp` for bars, or neither if the file has no dates; and the value
    columns that were found. A lone series is in `close`, whatever `values` says it is. A `timestamp` is in
    UTC, or has no zone if neither the file nor the options gave one.
    """

    rows: pl.DataFrame
    unreadable: pl.DataFrame
    values: Values
    unit: str | None
    interval: str
    decisions: list[Decision]


def read_file(
    path: Path, options: ReadOptions, symbol: str | None = None, name: str | None = None
) -> Reading:
    """`symbol` chooses among several series if the options do not. Errors call the file `name`."""
    try:
        check_size(path)
        with TemporaryDirectory(prefix="volengine-") as scratch:
            grid = _open(unpack(path, Path(scratch), options.sheet), options)
            return _interpret(TableReader(grid, options, symbol), options)
    except OSError as error:
        raise UserError(f"Cannot read {name or path}: {error.strerror or error}.") from None
    except UserError as error:
        error.args = (f"Cannot read {name or path}. {error}",)
        raise


def symbols_in(path: Path, options: ReadOptions) -> list[str]:
    """The series to choose from, if there are several. Any other trouble is left for the ingest to report."""
    try:
        read_file(path, options)
    except UserError as error:
        return error.symbols if isinstance(error, SeveralSeriesError) else []
    return []


def _open(path: Path, options: ReadOptions) -> Grid:
    start = signature(path)
    if start.startswith(b"PAR1"):
        return ParquetGrid(path)
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return SheetGrid(path, options)
    return TextGrid(path, options)


def _interpret(table: TableReader, options: ReadOptions) -> Reading:
    rows, unreadable = table.read()
    if unreadable.height > rows.height / 4 + 1 or (rows.is_empty() and unreadable.height):
        raise unreadable_error(unreadable)
    if rows.is_empty():
        raise UserError("No row has both a date and a value. Check it, or give --columns or --date-format.")
    decisions, interval = table.decisions(), options.interval or "daily"
    if "local" in rows.columns:
        steps = rows["local"].head(100_000).diff().to_physical()
        is_reversed = (steps < 0).sum() > (steps > 0).sum()
        rows = rows.reverse() if is_reversed else rows
        interval = options.interval or guess_interval(rows["local"])
        zone = options.timezone or ("UTC" if re.search(r"(?i)(\b|_)(utc|gmt)\b", table.date_name) else None)
        if interval == "intraday":
            rows, skipped, how = _with_timestamps(rows, zone)
            unreadable = pl.concat([unreadable, skipped])
        else:
            dates, how = trading_dates(rows, options.timezone)
            rows = rows.select("line", dates.alias("date"), *table.roles)
        if not rows.to_series(1).is_sorted():
            rows = rows.sort(rows.columns[1], maintain_order=True)
        decisions.append(Decision("order", "newest first" if is_reversed else "oldest first"))
        decisions += [Decision("time zone", how, "--timezone")] * bool(how)
    decisions.append(Decision("interval", interval, "--interval"))

    main = "rv" if "rv" in rows.columns else "close"
    values, unit = options.values or "variance", None
    if not options.values and main == "close":
        is_bar = "high" in rows.columns
        values = (
            "prices"
            if is_bar
            else guess_values(table.name, table.layout.title, rows[main], table.has_percent_signs)
        )
    if values.endswith("returns"):
        table.skipped["without a value"] += int(rows["close"].is_in(MISSING_RETURNS).sum())
        rows = rows.filter(~pl.col("close").is_in(MISSING_RETURNS))
    if values != "prices":
        unit = options.unit or guess_unit(table.name, values, rows[main], interval, table.has_percent_signs)
    if values == "variance" and main == "close":
        rows = rows.rename({"close": "rv"})
    decisions.append(Decision("values", values, "--values"))
    decisions += [Decision("unit", unit, "--unit")] if unit else []
    skipped_rows = ", ".join(f"{count:,} {why}" for why, count in table.skipped.items() if count)
    decisions += [Decision("rows skipped", skipped_rows)] if skipped_rows else []
    return Reading(rows, unreadable, values, unit, interval, decisions)


def _with_timestamps(rows: pl.DataFrame, zone: str | None) -> tuple[pl.DataFrame, pl.DataFrame, str]:
    """Also the rows whose time does not exist in the zone, and how the zone was found."""
    moments = to_utc(rows, zone)
    how = "stated in the file" if not rows["offset"].has_nulls() else zone or "not stated: ingest needs it"
    timestamp = (rows["local"] if moments is None else moments).alias("timestamp")
    content = pl.format("{} does not exist in {}", "local", pl.lit(zone or ""))
    skipped = rows.filter(timestamp.is_null()).select("line", content=content)
    rows = rows.select("line", timestamp, pl.exclude("line", "local", "offset"))
    return rows.drop_nulls("timestamp") if skipped.height else rows, skipped, how
