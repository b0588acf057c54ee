"""Reads one series from a file of any supported kind."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl

from data_lake.errors import UserError
from data_lake.reading.columns import SeveralSeriesError
from data_lake.reading.formats.binary import ParquetGrid, SheetGrid
from data_lake.reading.formats.text import TextGrid
from data_lake.reading.formats.unpacking import check_size, signature, unpack
from data_lake.reading.grid import Decision, Grid, each_column
from data_lake.reading.meaning import MISSING_RETURNS, guess_unit, guess_values
from data_lake.reading.options import ReadOptions, Values
from data_lake.reading.plan import ReadingPlan
from data_lake.reading.table import TableReader, unreadable_error
from data_lake.reading.times.timing import guess_interval, to_utc, trading_dates
from data_lake.reading.vocabulary import role_of


@dataclass
class Reading:
    """`rows` are oldest first and as the file has them, duplicates and impossible values included.

    They have `line`; `date`, or `timestamp` for bars, or neither if the file has no dates; and the value
    columns that were found. A lone series is in `close`, whatever `values` says it is. A `timestamp` is in
    UTC, or has no zone if neither the file nor the options gave one.
    """

    rows: pl.DataFrame
    unreadable: pl.DataFrame
    decisions: list[Decision]
    interval: str
    values: Values = "prices"
    unit: str | None = None
    notes: list[str] = field(default_factory=list)


def read_file(
    path: Path, options: ReadOptions, symbol: str | None = None, name: str | None = None
) -> Reading:
    """`symbol` chooses among several series if the options do not. Errors call the file `name`."""
    try:
        check_size(path)
        with TemporaryDirectory(prefix="volengine-") as scratch:
            grid = _open(unpack(path, Path(scratch), options.sheet), options)
            return _interpret(ReadingPlan(grid, options, symbol), options)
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


def _interpret(plan: ReadingPlan, options: ReadOptions) -> Reading:
    table = TableReader(plan)
    reading = Reading(*table.read(), plan.decisions(), interval=options.interval or "daily")
    if reading.unreadable.height > reading.rows.height / 4 + bool(reading.rows.height):
        raise unreadable_error(reading.unreadable)
    if reading.rows.is_empty():
        raise UserError("No row has both a date and a value. Check it, or give --columns or --date-format.")
    if plan.dates:
        _place_in_time(reading, plan, options)
    height = reading.rows.height
    _give_meaning(reading, plan, options)
    table.skipped["without a value"] += height - reading.rows.height
    if skipped := ", ".join(f"{count:,} {why}" for why, count in table.skipped.items() if count):
        reading.decisions.append(Decision("rows skipped", skipped))
    for role, count in (+table.emptied).items():
        verb = "is" if count == 1 else "are"
        reading.notes.append(f"{count:,} of the {role} values could not be read, and {verb} left empty.")
    return reading


def _place_in_time(reading: Reading, plan: ReadingPlan, options: ReadOptions) -> None:
    steps = reading.rows["local"].head(100_000).diff().to_physical()
    if is_reversed := (steps < 0).sum() > (steps > 0).sum():
        reading.rows = each_column(reading.rows, pl.Series.reverse)
    reading.interval = options.interval or guess_interval(reading.rows["local"])
    if reading.interval == "intraday":
        names_utc = re.search(r"(?i)(\b|_)(utc|gmt)\b(?![-+])", plan.layout.names[plan.dates[0]])
        reading.rows, skipped, how = _with_timestamps(reading.rows, options.timezone or (names_utc and "UTC"))
        reading.unreadable = pl.concat([reading.unreadable, skipped])
    else:
        dates, how = trading_dates(reading.rows, options.timezone)
        reading.rows = reading.rows.select("line", dates.alias("date"), *plan.roles)
    if not reading.rows.to_series(1).is_sorted():
        order = reading.rows.select(pl.arg_sort_by(reading.rows.columns[1], maintain_order=True)).to_series()
        reading.rows = each_column(reading.rows, lambda column: column.gather(order))
    reading.decisions.append(Decision("order", "newest first" if is_reversed else "oldest first"))
    reading.decisions += [Decision("time zone", how, "--timezone")] * bool(how)
    reading.decisions.append(Decision("interval", reading.interval, "--interval"))


def _give_meaning(reading: Reading, plan: ReadingPlan, options: ReadOptions) -> None:
    rows, has_signs = reading.rows, plan.has_percent_signs()
    if options.values or plan.main == "rv":
        reading.values = options.values or "variance"
    elif "high" not in rows.columns:
        reading.values = guess_values(plan.name, plan.layout.title, rows["close"], has_signs)
    main = plan.main if reading.values == "variance" else "close"
    if main not in rows.columns:
        raise UserError(f"It has no column of {reading.values}. Name one with --columns close=NAME.")
    if reading.values == "variance" and main == "close" and (options.columns is None and role_of(plan.name)):
        raise UserError("It has prices and no column of realized variance. Name one with --columns rv=NAME.")
    if reading.values.endswith("returns"):
        rows = rows.filter(~pl.col("close").is_in(MISSING_RETURNS))
    reading.decisions.append(Decision("values", reading.values, "--values"))
    if reading.values != "prices":
        reading.unit = options.unit or guess_unit(
            plan.name, reading.values, rows[main], reading.interval, has_signs
        )
        reading.decisions.append(Decision("unit", reading.unit, "--unit"))
    if reading.values == "variance":
        reading.rows = rows.rename({main: "rv"})
    else:
        reading.rows = rows if plan.main == "close" else rows.drop("rv").drop_nulls("close")


def _with_timestamps(rows: pl.DataFrame, zone: str | None) -> tuple[pl.DataFrame, pl.DataFrame, str]:
    """Also the rows whose time does not exist in the zone, and how the zone was found."""
    moments = to_utc(rows, zone)
    how = "stated in the file" if not rows["offset"].has_nulls() else zone or "not stated: ingest needs it"
    timestamp = (rows["local"] if moments is None else moments).alias("timestamp")
    content = pl.format("{} does not exist in {}", "local", pl.lit(zone or ""))
    skipped = rows.filter(timestamp.is_null()).select("line", content=content)
    rows = rows.select("line", timestamp, pl.exclude("line", "local", "offset"))
    return rows.drop_nulls("timestamp") if skipped.height else rows, skipped, how
