"""Reads one series from a file of any supported kind."""

import re
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl

from data_lake.errors import UserError
from data_lake.reading.columns import SeveralSeriesError
from data_lake.reading.formats.binary import ParquetGrid, SheetGrid
from data_lake.reading.formats.encodings import detect_encoding
from data_lake.reading.formats.json_tables import json_grid
from data_lake.reading.formats.month_grids import unfolded
from data_lake.reading.formats.text import TextGrid
from data_lake.reading.formats.unpacking import check_lines, check_size, signature, unpack
from data_lake.reading.grid import Decision, Grid, each_column
from data_lake.reading.interpreting import Reading, interpret
from data_lake.reading.options import ReadOptions
from data_lake.reading.plan import ReadingPlan
from data_lake.reading.table import TableReader, unreadable_error
from data_lake.reading.times.timing import guess_interval, to_utc, trading_dates


def read_file(
    path: Path, options: ReadOptions, symbol: str | None = None, name: str | None = None
) -> Reading:
    """`symbol` chooses among several series if the options do not. Errors call the file `name`."""
    try:
        check_size(path)
        # Absurd numbers overflow in the guesses, and are left for the validation to report.
        with TemporaryDirectory(prefix="volengine-") as scratch, np.errstate(all="ignore"):
            grid = unfolded(open_grid(unpack(path, Path(scratch), options.sheet), options))
            return _read(
                ReadingPlan(grid, options, symbol), options, f"{Path(name or path).name} {symbol or ''}"
            )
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


def open_grid(path: Path, options: ReadOptions) -> Grid:
    start = signature(path)
    if start.startswith(b"PAR1"):
        return ParquetGrid(path)
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return SheetGrid(path, options)
    with path.open("rb") as file:
        start = file.read(2**20)
    encoding = options.encoding or detect_encoding(start)
    if re.match(r'\ufeff?\s*(\{\s*["}]|\[\s*[\[\]{])', start[:4096].decode(encoding, "replace")):
        return json_grid(path, "utf-8-sig" if encoding == "utf-8" else encoding, options.sheet)
    check_lines(path)
    return TextGrid(path, options, encoding)


def _read(plan: ReadingPlan, options: ReadOptions, label: str) -> Reading:
    table = TableReader(plan)
    reading = Reading(*table.read(), plan.decisions(), interval=options.interval or "daily")
    reading.skipped, reading.notes = table.skipped, list(plan.notes)
    if reading.unreadable.height > reading.rows.height / 4 + bool(reading.rows.height):
        raise unreadable_error(reading.unreadable)
    if reading.rows.is_empty():
        raise UserError("No row has both a date and a value. Check it, or give --columns or --date-format.")
    if reading.rows.height == 1 and not plan.dates:
        raise UserError("It has one row of numbers and no date. Check --delimiter and --header-row.")
    if plan.dates:
        _place_in_time(reading, plan, options)
    interpret(reading, plan, options, label)
    if reading.rows.is_empty():
        raise UserError(
            "Every value in it is marked as missing or filled in. Check --values and --filled-days."
        )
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
        reading.rows = reading.rows.select("line", dates.alias("date"), pl.exclude("line", "local", "offset"))
    if not reading.rows.to_series(1).is_sorted():
        order = reading.rows.select(pl.arg_sort_by(reading.rows.columns[1], maintain_order=True)).to_series()
        reading.rows = each_column(reading.rows, lambda column: column.gather(order))
    reading.decisions.append(Decision("order", "newest first" if is_reversed else "oldest first"))
    if how:
        reading.decisions.append(Decision("time zone", how, "--timezone"))
    reading.decisions.append(Decision("interval", reading.interval, "--interval"))


def _with_timestamps(rows: pl.DataFrame, zone: str | None) -> tuple[pl.DataFrame, pl.DataFrame, str]:
    """Also the rows whose time does not exist in the zone, and how the zone was found."""
    moments = to_utc(rows, zone)
    how = "stated in the file" if not rows["offset"].has_nulls() else zone or "not stated: ingest needs it"
    timestamp = (rows["local"] if moments is None else moments).alias("timestamp")
    content = pl.format("{} does not exist in {}", "local", pl.lit(zone or ""))
    skipped = rows.filter(timestamp.is_null()).select("line", content=content)
    rows = rows.select("line", timestamp, pl.exclude("line", "local", "offset"))
    return rows.drop_nulls("timestamp") if skipped.height else rows, skipped, how
