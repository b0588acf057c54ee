"""The days on which an asset trades, past and coming, as its outlook is told them."""

from datetime import date, timedelta

import numpy as np
import polars as pl

from data_lake.calendars import RELIABLE_FROM, sessions

_AHEAD = timedelta(400)
_RECENT = 60
# Longer than the record's longest horizon, so that no later date changes the sessions that a forecast saw.
_NOTICE = np.timedelta64(45, "D")


def trading_days(dates: pl.Series, calendar: str | None) -> pl.Series:
    """The calendar's sessions. Without one, or before it can be relied on, every one of the asset's usual weekdays."""
    first, last = dates[0], dates[-1] + _AHEAD
    start = max(first, RELIABLE_FROM) if calendar else date.max
    days = _usual_weekdays(dates.to_numpy(), np.arange(np.datetime64(first), np.datetime64(min(start, last))))
    return days.append(sessions(calendar, start, last)["date"]) if calendar else days


def _usual_weekdays(dates: np.ndarray, days: np.ndarray) -> pl.Series:
    """A market can change its week, so each day goes by the dates of a little while before it."""
    counts = np.vstack([np.zeros(7), np.eye(7)[dates.astype(int) % 7].cumsum(axis=0)])
    stops = dates.searchsorted(days - _NOTICE).clip(min(_RECENT, len(dates)), len(dates))
    recent = counts[stops] - counts[(stops - _RECENT).clip(0)]
    is_usual = 2 * recent[np.arange(len(days)), days.astype(int) % 7] >= recent.max(axis=1)
    return pl.Series("date", days[is_usual], pl.Date)
