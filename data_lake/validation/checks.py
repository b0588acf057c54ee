"""Every check: what it expects of which measure, and what to say when it is not met."""

import math
from dataclasses import dataclass

import polars as pl

from data_lake.reading.times.timing import LONGEST_STEP

# Longer columns are worked on in slices, to bound the memory that their copies take.
SLICE_ROWS = 500_000


def can_quarantine(failed: int, total: int) -> bool:
    """Whether so few rows fail a blocking check that they can be set aside: 2%, or five rows if at most 10%."""
    return 50 * failed <= total or (failed <= 5 and 10 * failed <= total)


@dataclass(frozen=True)
class Check:
    """`measure` must be at most `limit`, or above it if that is a floor. `finding` follows a count of rows."""

    name: str
    measure: str
    limit: float
    expectation: str
    finding: str
    is_blocking: bool = False
    is_floor: bool = False
    of_rows: bool = True

    def numbers(self, values: pl.Series) -> pl.Series:
        """The measure as it is judged: a null is nothing to measure and passes, and NaN fails.

        Polars takes NaN for the largest number and pandas for a null, so neither may see one.
        """
        return values.cast(pl.Float64).fill_nan(-math.inf if self.is_floor else math.inf)

    def failing(self, values: pl.Series) -> pl.Series:
        numbers = self.numbers(values)
        return (numbers <= self.limit if self.is_floor else numbers > self.limit).fill_null(False)


def _row_check(
    name: str, measure: str, limit: float, expectation: str, finding: str, is_floor: bool = False
) -> Check:
    return Check(name, measure, limit, expectation, finding, is_blocking=True, is_floor=is_floor)


def _batch_check(name: str, measure: str, expectation: str, finding: str) -> Check:
    remedy = (
        "Check the file and the symbol. If one price is wrong, use `volengine correct SYMBOL DATE` with "
        "--close PRICE or --drop. Only if the whole series has changed, `volengine ingest --replace` "
        "discards the stored history and starts afresh"
    )
    return Check(name, measure, 1, expectation, f"{finding}. {remedy}", is_blocking=True, of_rows=False)


READABLE = _row_check(
    "unreadable_rows", "is_unreadable", 0, "Every row has a date and a number", "cannot be read"
)
POSITIVE = _row_check(
    "non_positive_close", "close", 0, "Closes are above zero", "with a close of zero or less", True
)
POSSIBLE = _row_check(
    "impossible_value",
    "is_impossible",
    0,
    "Returns are above -100%, variances not below zero and rates under 300%",
    "with an impossible value",
)
FUTURE = _row_check("future_dates", "days_ahead", 0, "No row is dated in the future", "dated in the future")
CONFLICTS = _row_check(
    "conflicting_duplicates",
    "values_per_date",
    1,
    "A date or time has one value",
    "giving different values for one date or time",
)

SCALE = _batch_check(
    "change_of_scale",
    "scale_change",
    "The scale is that of the rows before and of what is stored",
    "The scale changes: {}",
)
INSTRUMENT = _batch_check(
    "change_of_instrument",
    "instrument_change",
    "Levels and moves agree with what is stored",
    "This is not the series that is stored: {}",
)
IN_SESSION = Check(
    "outside_sessions",
    "share_outside",
    0.98,
    "Bars fall within the exchange's sessions",
    "{}. Check --timezone and --calendar",
    is_blocking=True,
    of_rows=False,
)

REPEATS = Check("repeated_rows", "is_repeat", 0, "No row is repeated", "repeated, and stored once")
OHLC = Check(
    "ohlc_inconsistent",
    "outside_range",
    1e-6,
    "Open and close lie between a positive low and the high",
    "with an open or close outside the high-low range",
)
STALE_RUN = Check(
    "stale_runs",
    "unchanged_run",
    4,
    "A close is not the same five times running",
    "in runs of an unchanged close",
)
STALE_BARS = Check(
    "stale_runs",
    "unchanged_run",
    29,
    "A close is not the same for 30 bars running",
    "in runs of an unchanged close",
)
SPIKE = Check(
    "reversing_spike",
    "reversed_move",
    6,
    "No move of six standard deviations is undone at once",
    "with a large move that the next undoes, a bad print unless the market was in turmoil",
)
MIXED = Check("mixed_frequency", "spacing_ratio", 1.9, "Rows are evenly spaced", "spaced unlike the rest")
MISSING = Check(
    "missing_days",
    "sessions_missed",
    0,
    "Every session of the exchange has a row",
    "after missing trading days",
)
MISSING_WEEKDAYS = Check(
    "missing_days",
    "weekdays_missed",
    3,
    "No more than three weekdays running lack a row",
    "after four or more missing weekdays, which may be holidays (a calendar would tell)",
)
CALENDAR_ENDED = Check(
    "calendar_ended",
    "is_past_calendar",
    0,
    "The calendar covers the newest rows",
    "The calendar {}, so later days are checked as if there were none. "
    "A newer release of the exchange-calendars package may know their holidays",
)
CLOSED = Check(
    "closed_days",
    "is_closed",
    0,
    "Rows fall on sessions of the exchange",
    "on days when the exchange was closed",
)
SUNDAYS = Check(
    "closed_days",
    "is_stray_sunday",
    0,
    "No week has a Sunday instead of its Friday",
    "on a Sunday in a week without a Friday, so that dates may be a day early (a calendar would tell)",
)
LONG_GAPS = {
    spacing: Check(
        "long_gaps",
        "days_since_previous",
        days,
        f"Rows are at most {days} days apart",
        f"after a gap of over {days} days, across which no return is computed",
    )
    for spacing, days in LONGEST_STEP.items()
}
INCOMPLETE = Check(
    "incomplete_days",
    "is_incomplete",
    0,
    "Each day's bars run from open to close",
    "of `realized` flagged as incomplete",
)
NO_CALENDAR = Check(
    "no_calendar",
    "lacks_calendar",
    0,
    "The exchange is known",
    "No calendar is known, so every bar of a day in {} counts as regular hours. Give --calendar",
    of_rows=False,
)
STALE_DATA = Check("stale_data", "is_late", 0, "No row is overdue", "{}", of_rows=False)
