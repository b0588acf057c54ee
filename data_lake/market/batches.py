"""Makes batches from what the reader found."""

from datetime import date

import polars as pl

from data_lake.errors import UserError
from data_lake.market.bars import bar_lengths, guess_calendar, guess_label
from data_lake.reading.interpreting import Reading
from data_lake.reading.options import ReadOptions
from data_lake.reading.values.meaning import PER_UNIT
from data_lake.tables.market import DELIVERED
from data_lake.validation.batch import InputBatch

_EXPECTED = {
    "intraday": "intraday prices",
    "realized": "daily realized variance (see --values variance)",
    "implied": "daily levels of implied volatility",
    "risk_free": "a bill rate: say which kind with --values discount-rate, annual-rate or period-rate",
}
# Files that differ by less than this where they overlap are vintages of one series.
_SAME_SERIES = 0.01


def batches_of(reading: Reading, role: str, source: str) -> list[InputBatch]:
    """`role` is the key of the asset that names the input. Its `source` may hold prices and variances both."""
    rows = reading.rows
    if "date" not in rows.columns and "timestamp" not in rows.columns:
        raise UserError(f"{source} has no dates. Name them with --columns date=NAME, or use `volengine fit`.")
    scale, kind = PER_UNIT[reading.unit or "fraction"], _kind(reading)
    if role == "risk_free" and "risk_free" in rows.columns:
        found = {
            role: rows.select(
                "line", "date", rate=pl.col("risk_free") * 100 / scale, basis=pl.lit("period-rate")
            ).drop_nulls()
        }
    elif role == "driver":
        found = {role: rows.select("line", "date", value="close")}
    elif role == "implied" and kind == "prices":
        is_fraction = (rows["close"] < 2).sum() > rows.height / 2
        found = {role: rows.select("line", "date", pl.col("close") * (100 if is_fraction else 1))}
    elif role not in ("source", kind):
        raise UserError(
            f"{source} holds {reading.interval} {reading.values}, but `{role}` needs {_EXPECTED[role]}."
        )
    elif kind == "returns":
        found = {kind: log_returns(reading)}
        if reading.variance_unit and rows["rv"].count():
            variance = pl.col("rv") / PER_UNIT[reading.variance_unit] ** 2
            found["realized"] = rows.select("line", "date", variance).drop_nulls()
    elif kind == "risk_free":
        found = {
            kind: rows.select(
                "line", "date", rate=pl.col("close") * (100 / scale), basis=pl.lit(reading.values)
            )
        }
    elif kind == "realized":
        found = {kind: rows.with_columns(pl.col("rv") / scale**2).drop_nulls("rv")}
        if role == "source" and "close" in rows.columns and rows["close"].count():
            found = {"prices": rows.drop_nulls("close"), **found}
    else:
        found = {kind: rows}
    return [
        InputBatch(
            name,
            _numbered(frame.select("line", *(c for c in DELIVERED[name].schema if c in frame.columns))),
            _numbered(reading.unreadable),
            [source],
            list(reading.notes),
        )
        for name, frame in found.items()
    ]


def log_returns(reading: Reading) -> pl.DataFrame:
    """Log returns as fractions. The French library gives the market's return in excess of its `risk_free`."""
    rows, scale = reading.rows, PER_UNIT[reading.unit or "fraction"]
    value, bill = pl.col("close") / scale, pl.col("risk_free") / scale
    if "risk_free" in rows.columns:
        return rows.with_columns(log_return=(value + bill).log1p(), risk_free=bill.log1p()).drop_nulls(
            "log_return"
        )
    return rows.with_columns(log_return=value.log1p() if reading.values == "simple-returns" else value)


def _kind(reading: Reading) -> str:
    if reading.interval == "intraday":
        if reading.values != "prices":
            raise UserError(f"Intraday rows must be prices, and these are {reading.values}. Check --values.")
        return "intraday"
    endings = {"prices": "prices", "returns": "returns", "variance": "realized", "rate": "risk_free"}
    return endings[reading.values.rpartition("-")[2]]


def _numbered(rows: pl.DataFrame, file: int = 0) -> pl.DataFrame:
    return rows.with_columns(file=pl.lit(file, pl.UInt16))


def combine(batches: list[InputBatch]) -> InputBatch:
    """One batch from several files. Where two overlap and nearly agree, the one that ends later wins."""
    if len(batches) == 1:
        return batches[0]
    key, main = batches[0].key, batches[0].main
    batches = sorted(batches, key=lambda batch: batch.rows[key].tail(1).to_list())
    rows = pl.concat([_numbered(b.rows, i) for i, b in enumerate(batches)], how="diagonal")
    if not rows[key].is_sorted():
        rows = rows.sort(key, maintain_order=True)
    is_repeat = (pl.col(key) == pl.col(key).shift(-1)) & (pl.col("file") != pl.col("file").shift(-1))
    gaps = rows.select((pl.col(main).shift(-1) / pl.col(main) - 1).abs().filter(is_repeat).fill_nan(0))[main]
    if (
        len(gaps)
        and (len(gaps) < len(batches) or (gaps < _SAME_SERIES).sum() > len(gaps) / 2)
        and (gaps < 0.2).all()
    ):
        rows = rows.filter(~is_repeat.fill_null(False))
    notes = [f"{batch.sources[0]}: {note}" for batch in batches for note in batch.notes][:5]
    unreadable = pl.concat(_numbered(batch.unreadable, i) for i, batch in enumerate(batches))
    return InputBatch(batches[0].kind, rows, unreadable, [batch.sources[0] for batch in batches], notes)


def place_bars(
    batch: InputBatch, options: ReadOptions, calendar: str | None, usual_seconds: int
) -> str | None:
    """Give each bar its length and stamp it with its start. Returns the calendar, guessed if none is given."""
    rows = batch.rows.with_columns(bar_lengths(batch.rows["timestamp"], usual_seconds))
    if not calendar and (calendar := guess_calendar(rows, options.timezone)):
        batch.notes.append(f"The bars fit the hours of {calendar}, so that calendar is used (--calendar).")
    seen = guess_label(rows, calendar) if calendar else None
    label = options.label or seen or "start"
    if not options.label:
        how = "are" if seen else "are taken to be"
        batch.notes.append(f"The bars {how} labelled by their {label} (--label).")
    elif seen and seen != label:
        batch.notes.append(
            f"The bars were read as labelled by their {label}, but look labelled by their {seen}."
        )
    if label == "end":
        rows = rows.with_columns(pl.col("timestamp") - pl.duration(seconds="seconds"))
        rows = rows if rows["timestamp"].is_sorted() else rows.sort("timestamp", maintain_order=True)
    batch.rows = rows
    return calendar


def cut(batch: InputBatch, last: date, zone: str) -> None:
    """Keep the rows up to a date, which for bars is a date in `zone`."""
    days = batch.rows[batch.key]
    days = days.dt.convert_time_zone(zone).dt.date() if batch.kind == "intraday" else days
    batch.rows = batch.rows.head(int((days <= last).sum()))
