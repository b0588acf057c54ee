"""Trading sessions, by exchange."""

from collections import Counter
from datetime import date, timedelta
from functools import lru_cache
from typing import Any

import polars as pl

from data_lake.tables.schema import TIMESTAMP

_TIMES = ("open", "break_start", "break_end", "close")
# Before this the library's holidays are incomplete for many exchanges.
RELIABLE_FROM = date(1990, 1, 1)
# Their movable holidays are listed year by year, and the library does not say where the list ends.
_UNSTATED_END = ("XIDX", "XKAR")
# Until a date, these traded on other days of the week. Monday is 1.
_EARLIER_WEEKS = {"XDFM": (date(2022, 1, 1), [7, 1, 2, 3, 4]), "XSAU": (date(2013, 6, 28), [6, 7, 1, 2, 3])}


def calendar_code(name: str) -> str:
    """The exchange's own code, given that or an alias such as NYSE."""
    import exchange_calendars as exchanges

    known = {code.upper(): code for code in exchanges.get_calendar_names()}
    if name.upper() not in known:
        codes = ", ".join(exchanges.get_calendar_names(include_aliases=False))
        raise ValueError(f"unknown calendar {name!r}. Give one of {codes}")
    return exchanges.resolve_alias(known[name.upper()])


def calendar_zone(code: str) -> str:
    return str(_calendar_type(code).tz)


def sessions(code: str, first: date, last: date) -> pl.DataFrame:
    """`date`, and in UTC the `open`, `close` and any lunch break, of each session from `first` to `last`."""
    years = min(first.year, RELIABLE_FROM.year), max(last.year, date.today().year) + 1
    return _schedule(code, *years).filter(pl.col("date").is_between(first, last))


def segments(schedule: pl.DataFrame) -> pl.DataFrame:
    """`date`, `opens` and `closes` of each unbroken stretch of trading."""
    morning = schedule.select("date", opens="open", closes=pl.coalesce("break_start", "close"))
    afternoon = schedule.select("date", opens="break_end", closes="close").drop_nulls()
    return pl.concat([morning, afternoon]).filter(pl.col("closes") > pl.col("opens")).sort("opens")


def whole_days(zone: str, first: date, last: date) -> pl.DataFrame:
    """Stands in for a calendar: every day is a session, from midnight to midnight."""
    days = pl.date_range(first, last + timedelta(1), eager=True).to_frame("date")
    midnight, hour = pl.col("date").cast(pl.Datetime("us")), pl.duration(hours=1)
    starts = (
        moment.dt.replace_time_zone(zone, ambiguous="earliest", non_existent="null")
        for moment in (midnight, midnight + hour)  # some zones skip midnight as summer time begins
    )
    days = days.with_columns(open=pl.coalesce(starts).dt.convert_time_zone("UTC")).drop_nulls()
    no_break = pl.lit(None, TIMESTAMP)
    return days.with_columns(break_start=no_break, break_end=no_break, close=pl.col("open").shift(-1))[:-1]


def _calendar_type(code: str) -> Any:
    # Only the class tells its bounds, and building an instance to ask takes up to seconds.
    from exchange_calendars import ExchangeCalendar, calendar_utils

    classes: list[Any] = [kind for kind in vars(calendar_utils).values() if isinstance(kind, type)]
    return {kind.name: kind for kind in classes if issubclass(kind, ExchangeCalendar)}[code]


@lru_cache(maxsize=64)
def _schedule(code: str, first_year: int, last_year: int) -> pl.DataFrame:
    import pandas as pd

    kind = _calendar_type(code)
    wanted = date(first_year, 1, 1), date(last_year, 12, 31)
    first = max(wanted[0], kind.bound_min().date()) if kind.bound_min() else wanted[0]
    last = min(wanted[1], kind.bound_max().date()) if kind.bound_max() else wanted[1]
    calendar = kind(start=str(first), end=str(last))
    if code in _UNSTATED_END:
        listed = Counter(pd.Timestamp(day).year for day in calendar.adhoc_holidays)
        last = min(last, date(max(year for year, count in listed.items() if count > 2), 12, 31))
    table = pl.from_pandas(calendar.schedule.rename_axis("date").reset_index())
    known = table.select(pl.col("date").cast(pl.Date), pl.col(_TIMES).cast(TIMESTAMP), is_known=True)
    known = known.filter(pl.col("date") <= last)
    before, after = (
        with_usual_hours(_working_days(code, start, end, nearest), nearest, code)
        for start, end, nearest in (
            (wanted[0], first - timedelta(1), known.head(20)),
            (last + timedelta(1), wanted[1], known.tail(20)),
        )
    )
    return pl.concat([before, known, after])


def _working_days(code: str, first: date, last: date, nearest: pl.DataFrame) -> pl.DataFrame:
    """Beyond the years that the library covers, the days of the exchange's week are taken for its sessions."""
    weekday, counts = pl.col("date").dt.weekday(), Counter(nearest["date"].dt.weekday())
    is_open = weekday.is_in([day for day, count in counts.items() if count > 1])
    if code in _EARLIER_WEEKS:
        until, week = _EARLIER_WEEKS[code]
        is_open = pl.when(pl.col("date") < until).then(weekday.is_in(week)).otherwise(is_open)
    return pl.date_range(first, last, eager=True).to_frame("date").filter(is_open)


def with_usual_hours(days: pl.DataFrame, nearest: pl.DataFrame, code: str) -> pl.DataFrame:
    """These days as sessions, with the hours of the longest of the `nearest` ones."""
    usual, zone = nearest.sort(pl.col("close") - pl.col("open")).tail(1), calendar_zone(code)
    clocks = usual.select(
        pl.col(_TIMES).dt.convert_time_zone(zone).dt.replace_time_zone(None)
        - pl.col("date").cast(pl.Datetime("us"))
    )
    local = pl.col(_TIMES) + pl.col("date").cast(pl.Datetime("us"))
    moments = local.dt.replace_time_zone(
        zone, ambiguous="earliest", non_existent="null"
    ).dt.convert_time_zone("UTC")
    return days.join(clocks, how="cross").with_columns(moments, is_known=False)
