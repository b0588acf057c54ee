"""The suites for daily and intraday data: which checks run on a batch, in which order.

The `screen_` functions validate at once, since they decide what is stored. The `review_` functions add warnings,
which wait for the caller's `findings.validate()`.
"""

from collections.abc import Iterator, Sequence
from datetime import date, timedelta

import polars as pl

from data_lake.calendars import RELIABLE_FROM, segments, sessions
from data_lake.reading.grid import each_column
from data_lake.reading.times.timing import spacing_of
from data_lake.validation import checks, measures
from data_lake.validation.batch import InputBatch
from data_lake.validation.checks import Check
from data_lake.validation.continuity import Comparison
from data_lake.validation.findings import Findings


def row_measures(rows: pl.DataFrame, key: str, main: str) -> Iterator[tuple[Check, pl.Series]]:
    """The blocking checks that single rows can fail."""
    if main == "close":
        yield checks.POSITIVE, rows[main]
    else:
        yield checks.POSSIBLE, rows.select(measures.is_impossible(main)).to_series()
    if key == "line":  # a file without dates
        return
    yield checks.FUTURE, measures.by_slices(rows, measures.days_ahead(key))
    yield checks.CONFLICTS, measures.values_per_date(rows, key, main)


def screen_rows(batch: InputBatch, findings: Findings) -> pl.DataFrame:
    """Take the bad and the repeated rows out of the batch, and return the bad ones as rows of `quarantine`."""
    rows, unreadable = batch.rows, batch.unreadable
    flags = pl.int_range(rows.height + unreadable.height, eager=True, dtype=pl.Int32) < unreadable.height
    findings.expect(checks.READABLE, flags, unreadable)
    is_bad, first_failures = pl.repeat(False, rows.height, eager=True), {}
    for check, values in row_measures(rows, batch.key, batch.main):
        failing = findings.expect(check, values, rows)
        if failing.any():
            first_failures[check] = failing & ~is_bad
        is_bad |= failing
    is_repeat = (rows[batch.key] == rows[batch.key].shift()) & ~is_bad
    is_bad |= findings.expect(checks.REPEATS, is_repeat, rows)
    findings.validate()
    set_aside = [unreadable.with_columns(reason=pl.lit(checks.READABLE.name))]
    if not findings.messages("failed"):
        set_aside += [_described(rows.filter(bad), batch.key, check) for check, bad in first_failures.items()]
    if is_bad.any():
        batch.rows = each_column(rows, lambda column: column.filter(~is_bad))
    source = pl.lit(pl.Series(batch.sources)).gather(pl.col("file"))
    return (
        pl.concat(set_aside, how="diagonal")
        .with_columns(source=source, date=pl.coalesce(pl.col("^date$"), pl.lit(None, pl.Date)))
        .drop("file")
    )


def _described(rows: pl.DataFrame, key: str, check: Check) -> pl.DataFrame:
    values = (pl.format(f"{name}={{}}", name) for name in rows.columns if name not in ("file", "line"))
    content = pl.concat_str(values, separator=", ", ignore_nulls=True)
    return rows.select("file", "line", content=content, reason=pl.lit(check.name), date=pl.col(key).dt.date())


def comparable(rows: pl.DataFrame, main: str) -> pl.DataFrame:
    """`at` and `value`. A bar's close belongs to its end, where bars of any length agree."""
    at = pl.col("timestamp") + pl.duration(seconds="seconds") if "seconds" in rows.columns else pl.col("date")
    rows = rows.select(
        at.alias("at"), pl.col(main).alias("value"), pl.col("^adj_close$").name.map(lambda _: "adjusted")
    )
    return rows if rows["at"].is_sorted() else rows.sort("at")


def screen_batch(
    batch: InputBatch,
    stored: pl.DataFrame | None,
    calendar: str | None,
    findings: Findings,
    unused: Sequence[date] = (),
) -> None:
    """The blocking checks of the batch as a whole, and the expectations in the asset's settings.

    `stored` is None when the batch is to replace it. The prices of the `unused` days will be held back or
    overruled, so they are not compared.
    """
    fresh = comparable(batch.rows, batch.main)
    if unused and stored is not None:
        fresh, stored = (rows.filter(~pl.col("at").is_in(unused)) for rows in (fresh, stored))
    # A driver may be revised as a whole, or moved to another base.
    if stored is not None and fresh.height and batch.kind != "driver":
        comparison = Comparison(fresh, stored, batch.main == "close")
        measure, evidence = comparison.scale_change() if batch.kind != "risk_free" else (0.0, "")
        if not findings.expect(checks.SCALE, pl.Series([measure]), evidence=evidence).any():
            measure, evidence = comparison.instrument_change()
            findings.expect(checks.INSTRUMENT, pl.Series([measure]), evidence=evidence)
    if batch.kind == "intraday" and calendar:
        bars = batch.rows.select("timestamp").tail(100_000)
        first, last = bars["timestamp"][[0, -1]].dt.date()
        hours = segments(sessions(calendar, first - timedelta(1), last + timedelta(1)))
        inside = bars.join_asof(hours, left_on="timestamp", right_on="opens").filter(
            pl.col("timestamp") < pl.col("closes")
        )
        # A few hours of bars may all be from before the open.
        share = 1 - inside.height / bars.height if (last - first).days > 3 else 0.0
        evidence = f"{share:.0%} of the bars lie outside the sessions of {calendar}"
        findings.expect(checks.IN_SESSION, pl.Series([share]), evidence=evidence)
    findings.validate()
    findings.validate_custom(batch.expectations, batch.rows)


def review_rows(batch: InputBatch, stored: pl.DataFrame, findings: Findings) -> None:
    """The warnings about prices."""
    rows, is_intraday = batch.rows, batch.kind == "intraday"
    if batch.main != "close":
        return
    if {"high", "low"} <= set(rows.columns):
        findings.expect(checks.OHLC, measures.by_slices(rows, measures.outside_range(rows.columns)), rows)
    findings.expect(
        checks.STALE_BARS if is_intraday else checks.STALE_RUN, measures.unchanged_run(rows["close"]), rows
    )
    earlier = stored.filter(pl.col("at") < rows[batch.key][0])["value"].tail(250)
    findings.expect(
        checks.SPIKE, measures.reversed_move(rows["close"], earlier, 0.02 if is_intraday else 0.05), rows
    )
    if is_intraday:
        ratio = rows["seconds"].cast(pl.Float32) / rows["seconds"].median()
        findings.expect(checks.MIXED, pl.select(pl.max_horizontal(ratio, 1 / ratio)).to_series(), rows)


def review_days(batch: InputBatch, days: pl.DataFrame, calendar: str | None, findings: Findings) -> None:
    """The warnings about the dates that the batch spans, given all the `days` now stored."""
    spacing = "daily" if batch.kind == "intraday" else spacing_of(days["date"])
    first, last = batch.rows[batch.key][[0, -1]].dt.date()
    start = max(days["date"].search_sorted(first) - 1, 0)
    days = (
        days.with_columns(ratio=measures.spacing_ratio(days["date"]))
        .slice(start)
        .filter(pl.col("date") <= last)
    )
    if days.is_empty():
        return
    dates = days["date"]
    if spacing == "daily" and calendar and batch.kind in ("prices", "returns", "intraday"):
        _against_calendar(days, batch.kind, calendar, findings)
    elif spacing == "daily":
        _against_weekdays(days, batch.kind, findings)
    if batch.kind in ("prices", "intraday"):
        findings.expect(checks.LONG_GAPS[spacing], dates.diff().dt.total_days(), days)
    if batch.kind == "intraday":
        findings.expect(checks.INCOMPLETE, ~days["is_complete"], days)
    else:
        findings.expect(checks.MIXED, days["ratio"], days)


def _against_calendar(days: pl.DataFrame, kind: str, calendar: str, findings: Findings) -> None:
    """Some calendars end with the last year whose holidays the exchange has announced."""
    schedule = sessions(calendar, RELIABLE_FROM, measures.today() + timedelta(7))
    open_days, dates = schedule.filter("is_known")["date"], days["date"]
    if not schedule["is_known"][-1] and dates[-1] > open_days[-1]:
        findings.expect(
            checks.CALENDAR_ENDED, pl.Series([True]), evidence=f"{calendar} ends on {open_days[-1]}"
        )
        last_covered = max(dates.search_sorted(open_days[-1], "right") - 1, 0)
        _against_weekdays(days.slice(last_covered), kind, findings)
        if not last_covered:
            return
        days = days.head(last_covered + 1)
        dates = days["date"]
    findings.expect(checks.MISSING, measures.sessions_missed(dates, open_days), days)
    is_covered = dates.is_between(open_days.min(), open_days.max())
    findings.expect(checks.CLOSED, is_covered & ~dates.is_in(open_days.implode()), days)


def _against_weekdays(days: pl.DataFrame, kind: str, findings: Findings) -> None:
    findings.expect(checks.MISSING_WEEKDAYS, days.select(measures.weekdays_missed()).to_series(), days)
    if kind != "intraday":
        findings.expect(checks.SUNDAYS, days.select(measures.is_stray_sunday()).to_series(), days)
