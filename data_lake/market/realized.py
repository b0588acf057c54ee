"""Realized measures of each day's variance, from the bars of its regular hours."""

import math
from datetime import timedelta

import polars as pl

from data_lake.calendars import segments
from data_lake.market.returns import DAYS
from data_lake.market.splits import overnight_return
from data_lake.reading.times.timing import LONGEST_STEP

GRID_SECONDS = 300
ENOUGH_COVERAGE = 0.9
_SHORTEST_BREAK = timedelta(minutes=30)


def measure_sessions(bars: pl.DataFrame, schedule: pl.DataFrame, is_exchange: bool) -> pl.DataFrame:
    """A row for each session that has bars, with the measures that need no other day."""
    stretches = segments(_with_regular_breaks(schedule, bars) if is_exchange else schedule)
    since_open = (pl.col("ends") - pl.col("opens")).dt.total_seconds()
    intervals = (
        bars.join_asof(stretches, left_on="timestamp", right_on="opens")
        .filter(pl.col("timestamp") < pl.col("closes"))
        .with_columns(
            grid=pl.col("seconds").max().over("date").clip(GRID_SECONDS),
            ends=pl.min_horizontal(pl.col("timestamp") + pl.duration(seconds="seconds"), "closes"),
        )
        .group_by("date", "opens", slot=(since_open - 1) // pl.col("grid"), maintain_order=True)
        .agg(pl.col("timestamp", "grid").first(), pl.col("ends").last(), *_as_one_bar())
    )
    # Without an open, the day's first close can only begin the first return.
    previous = pl.col("close").shift().fill_null(pl.col("open").first()).over("date")
    r, weight = pl.col("r"), pl.col("volume") / pl.col("volume").sum()
    days = (
        intervals.with_columns(r=(pl.col("close") / previous).log())
        .group_by("date", maintain_order=True)
        .agg(
            *_as_one_bar(),
            pl.col("timestamp", "grid").first(),
            pl.col("ends").last(),
            n_returns=r.count(),
            rv=(r**2).sum(),
            volume_weighted=(r.count() * (weight * (r - (weight * r).sum()) ** 2).sum()).fill_nan(None),
            bipower=math.pi / 2 * (r.abs() * r.abs().shift()).sum(),
            semivariance_up=(r.clip(lower_bound=0) ** 2).sum(),
            semivariance_down=(r.clip(upper_bound=0) ** 2).sum(),
        )
        .with_columns(
            pl.when(pl.col("volume") > 0).then("volume_weighted"),
            method=pl.lit("bars"),
            grid_minutes=pl.col("grid") / 60,
        )
    )
    return (_against_hours(days, stretches) if is_exchange else days).drop("timestamp", "ends", "grid")


def _with_regular_breaks(schedule: pl.DataFrame, bars: pl.DataFrame) -> pl.DataFrame:
    """The calendars lack some lunch breaks. A day's longest pause is one if other days have just the same."""
    hours = schedule.filter(pl.col("break_start").is_null()).select("date", opens="open", closes="close")
    inside = bars.join_asof(hours, left_on="timestamp", right_on="opens").filter(
        pl.col("timestamp") < pl.col("closes")
    )
    ends = (pl.col("timestamp") + pl.duration(seconds="seconds")).shift().over("date")
    pauses = inside.select("date", "opens", begins=ends, ends="timestamp", length=pl.col("timestamp") - ends)
    pauses = pauses.filter(pl.col("length") >= _SHORTEST_BREAK).sort("length").unique("date", keep="last")
    pauses = pauses.with_columns(after=pl.col("begins") - pl.col("opens"))
    # Jakarta's is longer on Fridays, so a break need not be most days'.
    pauses = pauses.filter(pl.len().over("after", "length") >= max(3, inside["date"].n_unique() / 10))
    return schedule.join(
        pauses["date", "begins", "ends"], on="date", how="left", maintain_order="left"
    ).with_columns(
        break_start=pl.coalesce("break_start", "begins"), break_end=pl.coalesce("break_end", "ends")
    )


def _as_one_bar() -> list[pl.Expr]:
    return [
        pl.col("open").fill_null(pl.col("close")).first(),
        pl.col("high").fill_null(pl.col("close")).max(),
        pl.col("low").fill_null(pl.col("close")).min(),
        pl.col("close").last(),
        pl.when(pl.col("volume").count() > 0).then(pl.col("volume").sum()),
    ]


def _against_hours(days: pl.DataFrame, stretches: pl.DataFrame) -> pl.DataFrame:
    """Add `coverage`, and keep the open and the close only where the bars reach them."""
    hours = (
        stretches.join(days.select("date", "grid"), on="date")
        .group_by("date")
        .agg(
            pl.col("opens").min(),
            pl.col("closes").max(),
            slots=((pl.col("closes") - pl.col("opens")).dt.total_seconds() // pl.col("grid")).sum(),
        )
    )
    grid = pl.duration(seconds="grid")
    return (
        days.join(hours, on="date", maintain_order="left")
        .with_columns(
            pl.when(pl.col("timestamp") - pl.col("opens") < grid).then("open"),
            pl.when(pl.col("closes") - pl.col("ends") < grid).then("close"),
            coverage=(pl.col("n_returns") / pl.col("slots")).clip(0, 1),
        )
        .drop("opens", "closes", "slots")
    )


def link_days(days: pl.DataFrame, schedule: pl.DataFrame | None, daily: pl.DataFrame) -> pl.DataFrame:
    """Add what depends on the days before: the overnight return and, without a calendar, the coverage."""
    if schedule is None:
        span = pl.col("n_returns") * pl.col("grid_minutes")
        days = days.with_columns(
            coverage=(span / span.rolling_quantile(0.7, "higher", 20, min_samples=1)).clip(0, 1)
        )
    has_ends = pl.col("open").is_not_null() & pl.col("close").is_not_null()
    days = days.with_columns(
        is_complete=has_ends & (pl.col("coverage") >= ENOUGH_COVERAGE) & (pl.col("rv") > 0)
    )
    closes = closing_days(days, schedule is not None).select("date", previous="close")
    if schedule is None:
        follows = closes.with_columns(pl.col("date").dt.offset_by("1d"))
        days = days.join_asof(follows, on="date", tolerance="4d")
    else:
        # Where the calendar does not know the holidays, a weekday without bars is taken for one.
        held = schedule.filter(pl.col("is_known") | pl.col("date").is_in(days["date"].implode()))
        following = held.select("date", "is_known", next=pl.col("date").shift(-1))
        following = following.filter(
            pl.col("is_known") | (pl.col("next") <= pl.col("date").dt.offset_by("5d"))
        )
        days = days.join(
            closes.join(following, on="date").select("previous", date="next"),
            on="date",
            how="left",
            maintain_order="left",
        )
    return _with_overnight(days.with_columns(last="close"), daily)


def closing_days(days: pl.DataFrame, has_calendar: bool) -> pl.DataFrame:
    """The days whose last price can stand as the daily close."""
    if has_calendar:
        return days.filter(pl.col("close").is_not_null() & (pl.col("rv") > 0))
    is_over = pl.col("is_complete") | (pl.col("date") < pl.col("date").max())
    return days.filter(is_over & (pl.col("coverage") >= 0.5) & (pl.col("rv") > 0))


def supplied_days(supplied: pl.DataFrame, prices: pl.DataFrame, daily: pl.DataFrame) -> pl.DataFrame:
    """Ready-made variances. The overnight return is from their own prices, or else the asset's."""
    previous = pl.when(LONGEST_STEP["daily"] >= DAYS).then(pl.col("close").shift())
    source = supplied if supplied["open"].count() and supplied["close"].count() else prices
    days = supplied.drop("open").join(
        source.select("date", "open", last="close", previous=previous),
        on="date",
        how="left",
        maintain_order="left",
    )
    days = _with_overnight(days.with_columns(method=pl.lit("supplied"), is_complete=pl.col("rv") > 0), daily)
    return days if days["overnight_return"].count() else days.with_columns(total_variance="rv")


def _with_overnight(days: pl.DataFrame, daily: pl.DataFrame) -> pl.DataFrame:
    overnight = overnight_return()
    return (
        days.join(daily, on="date", how="left", maintain_order="left")
        .with_columns(overnight_return=overnight, total_variance=pl.col("rv") + overnight**2)
        .drop("previous", "last", "adjusted", "is_adjusted")
    )
