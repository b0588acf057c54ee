"""The spacing of a file's rows, and from clock times to trading dates or to UTC."""

import numpy as np
import polars as pl

from data_lake.errors import UserError
from data_lake.tables.schema import TIMESTAMP

# Calendar days between rows beyond which there is a gap. Long closures such as Tokyo's of 2019 fit within.
LONGEST_STEP = {"daily": 12, "weekly": 17, "monthly": 45}
_DAY = 86_400
_UTC = (pl.col("local") - pl.duration(seconds="offset")).cast(TIMESTAMP)


def usual_step(moments: pl.Series) -> float | None:
    """The commonest time between neighbouring rows, in seconds."""
    steps = moments.head(1_000_000).sort().diff().dt.total_milliseconds()
    steps = steps.filter(steps > 0)
    return steps.mode().sort()[0] / 1000 if len(steps) else None


def guess_interval(local: pl.Series) -> str:
    moments = local.head(1_000_000).unique()
    if len(moments) == 1 and moments[0].time() != moments[0].min.time():
        raise UserError("One row with a time may be a bar or a day. Give --interval intraday or daily.")
    step = usual_step(moments) or _DAY
    # A file of days may hold a stretch of bars, or the reverse: the larger part decides.
    if step < _DAY * 0.8 and moments.dt.date().n_unique() < 0.7 * len(moments):
        if step < 1:
            raise UserError("Its rows are ticks, less than a second apart. Aggregate them into bars first.")
        return "intraday"
    return spacing_of(local.dt.date())


def spacing_of(dates: pl.Series) -> str:
    """`daily`, `weekly` or `monthly`. A few scattered days, such as corrections, count as daily."""
    steps = np.diff(np.sort(dates.drop_nulls().to_physical().to_numpy()))
    steps = steps[steps > 0]
    for name, shortest, longest in (("weekly", 5, 9), ("monthly", 26, 35)):
        if len(steps) > 1 and ((steps >= shortest) & (steps <= longest)).sum() > len(steps) / 2:
            return name
    if len(steps) > 10 and (steps > 35).sum() > len(steps) / 2:
        raise UserError("Its rows are more than a month apart. If the dates were misread, give --date-order.")
    return "daily"


def trading_dates(rows: pl.DataFrame, zone: str | None) -> tuple[pl.Series, str]:
    """The date of each daily row, and how it was found if that is not simply as written."""
    written = rows["local"].dt.date()
    is_utc = rows["offset"].count() and (rows["offset"] == 0).all()
    hours = rows["local"].dt.hour()
    if not is_utc or (hours == 0).all():
        return (written, "") if zone == "UTC" else _undo_summer_shift(written)
    if zone:
        return rows.select(_UTC.dt.convert_time_zone(zone).dt.date()).to_series(), f"dates in {zone}"
    # East of Greenwich, a trading day stamped with its first moment falls on the day before in UTC.
    weekdays = written.dt.weekday()
    if (weekdays == 7).sum() > 4 * (weekdays == 5).sum() and (hours >= 10).all():
        return rows["local"].dt.offset_by(
            "1d"
        ).dt.date(), "the day after the UTC date, which falls on Sundays"
    if (weekdays == 6).sum() > 4 * (weekdays == 1).sum() and (hours < 10).all():
        return written.dt.offset_by("-1d"), "the day before the UTC date, which falls on Saturdays"
    moved, how = _undo_summer_shift(written)
    return moved, how or "dates in UTC"


def _undo_summer_shift(written: pl.Series) -> tuple[pl.Series, str]:
    """London midnights written as UTC dates fall a day early in summer, as in copies of the Oxford-Man library."""
    weekdays = written.dt.weekday()
    if (sundays := (weekdays == 7).sum()) < 5 or not (weekdays == 5).any():
        return written, ""
    following = written.dt.offset_by("1d")
    midnights = following.cast(pl.Datetime("us")).dt.replace_time_zone(
        "Europe/London", ambiguous="latest", non_existent="null"
    )
    moved = following.zip_with((midnights.dt.dst_offset().to_physical() > 0).fill_null(False), written)
    if (moved.dt.weekday() > 5).sum() > sundays / 50:
        return written, ""
    return moved, "dates in British Summer Time are a day early, and were moved on (UTC leaves them)"


def to_utc(rows: pl.DataFrame, zone: str | None) -> pl.Series | None:
    """None if a zone is needed. A time that the zone skips is null; rows must run oldest first."""
    if not rows["offset"].has_nulls():
        return rows.select(_UTC).to_series()
    if zone is None:
        return None
    moments = rows["local"].dt.replace_time_zone(zone, ambiguous="null", non_existent="null")
    if len(unclear := moments.is_null().arg_true()):
        # As summer time ends an hour is lived twice; the second pass begins where the clock steps back.
        local = pl.col("local")
        is_second = (local <= local.shift()).fill_null(False).cum_max().over(local.dt.date())
        which = pl.when(is_second).then(pl.lit("latest")).otherwise(pl.lit("earliest"))
        settled = rows[unclear].select(local.dt.replace_time_zone(zone, ambiguous=which, non_existent="null"))
        moments = moments.to_physical().scatter(unclear, settled.to_series().to_physical())
    moments = moments.to_physical().cast(TIMESTAMP)
    return rows.select(_UTC.fill_null(moments)).to_series() if rows["offset"].count() else moments
