"""Places each bar in its session, in minutes since the open. Nothing about a bar is taken from a later one."""

from typing import Any, NamedTuple

import numpy as np
import polars as pl

from volengine.intraday.inputs import DAY, MINUTE, Bars, as_times, named_columns

RECENT = 10  # sessions, from which the usual open and close are taken
_FIRST_BAR, _FIRST_SESSION = 5.0, 390  # minutes, until the bars say otherwise
_CLOCK_CHANGE_MONTHS = (3, 4, 10, 11)


class Clock(NamedTuple):
    """A bar runs from the end of the one before, as its return does. So it covers a break or missing bars."""

    start: np.ndarray  # of each bar, as it is stamped
    begin: np.ndarray  # of the time that it covers
    end: np.ndarray
    open: np.ndarray  # of each session, in minutes since midnight
    usual_close: np.ndarray  # by the sessions before it
    close: np.ndarray  # as scheduled, or else the usual one
    last: np.ndarray  # the end of its last bar


def clock_of(bars: Bars, hours: Any = None, now: Any = None) -> Clock:
    """`hours` is a table of date, open and close. No bar ends after `now`."""
    firsts, session = bars.edges[:-1], bars.session
    first = (bars.times.local[firsts] - bars.days) / MINUTE
    usual_open, scheduled = _usual_opens(bars.days, first), np.full(len(firsts), np.nan)
    opens = np.minimum(first, usual_open)
    if hours is not None:
        to_open, to_close = _scheduled(bars, hours)
        opens, scheduled = np.where(np.isnan(to_open), opens, first + to_open), to_close - to_open
    start = (bars.times.instants - bars.times.instants[firsts][session]) / MINUTE + (first - opens)[session]

    gaps = np.diff(start, prepend=np.nan)
    gaps[firsts] = np.nan
    # A low quantile, since breaks and missing bars only lengthen the gaps.
    usual_gap = pl.Series(gaps, nan_to_null=True).rolling_quantile(
        0.35, "lower", window_size=24, min_samples=1
    )
    length = usual_gap.fill_null(_FIRST_BAR).to_numpy()
    is_quote = (gaps < length) & (gaps % 1 != 0)  # a live price, stamped within the bar before it
    end = np.fmin(np.where(is_quote, start, start + length), scheduled[session])
    if now is not None:
        end = np.minimum(end, start + _minutes_until(as_times([now], "now"), 0, bars, slice(None)))
    end = np.ceil(end).clip(1).astype(np.int64)
    apart = session * (end.max() + 1)
    end = np.maximum.accumulate(end + apart) - apart
    begin = np.roll(end, 1)
    begin[firsts] = np.minimum(start[firsts].clip(0), end[firsts] - 1)

    last = end[bars.edges[1:] - 1]
    # A high quantile, since half days and missing bars only shorten a session.
    usual = _of_recent(last, 0.8, "higher").to_numpy() + (usual_open - first).clip(0)
    usual = np.ceil(np.nan_to_num(np.fmax(usual, scheduled), nan=_FIRST_SESSION)).astype(np.int64)
    close = np.where(np.isnan(scheduled), usual, np.ceil(scheduled)).astype(np.int64)
    return Clock(start, begin, end, opens, usual, close, last)


def time_of_day(minutes: np.ndarray) -> pl.Series:
    return pl.Series(np.round(minutes * 60).astype(np.int64) % 86_400 * 10**9).cast(pl.Time)


def _of_recent(values: np.ndarray, quantile: float, way: Any) -> pl.Series:
    return pl.Series(values).rolling_quantile(quantile, way, window_size=RECENT, min_samples=1).shift()


def _usual_opens(days: np.ndarray, first: np.ndarray) -> np.ndarray:
    """The usual time of the first bar. It moves by an hour with summer time, if the bars are in another zone."""
    usual = _of_recent(first, 0.4, "lower").fill_null(first[0]).to_numpy()
    is_in_season = np.isin(days.astype("datetime64[M]").astype(int) % 12 + 1, _CLOCK_CHANGE_MONTHS)
    follows_weekend = np.diff(days, prepend=days[0]).astype(int) > 1
    has_moved = (
        (np.abs(first - usual) == 60) & is_in_season & (follows_weekend | (first == np.roll(first, 1)))
    )
    return np.where(has_moved, first, usual)


def _scheduled(bars: Bars, hours: Any) -> np.ndarray:
    """The minutes from each session's first bar to its open, and to its close; NaN if `hours` lacks it."""
    columns = named_columns(hours, "hours", ["date", "open", "close"])
    days = as_times(columns["date"], "hours['date']").local.astype(DAY)
    _, sessions, rows = np.intersect1d(bars.days, days, return_indices=True)
    minutes = np.full((2, len(bars.days)), np.nan)
    for row, key in enumerate(("open", "close") if len(rows) else ()):
        times = as_times(columns[key], f"hours[{key!r}]")
        minutes[row, sessions] = _minutes_until(times, rows, bars, bars.edges[sessions])
    if len(wrong := bars.days[minutes[1] <= minutes[0]]):
        raise ValueError(
            f"hours closes no later than it opens on {wrong[0]}: check that they are not swapped"
        )
    return minutes


def _minutes_until(times: Any, rows: Any, bars: Bars, positions: Any) -> np.ndarray:
    if (times.universal is None) != (bars.times.universal is None):
        raise ValueError("The times of bars, hours and now cannot be compared: give all a time zone, or none")
    return (times.instants[rows] - bars.times.instants[positions]) / MINUTE
