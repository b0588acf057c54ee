"""How a session's variance is usually spread over its minutes."""

from typing import Any

import numpy as np
import polars as pl

from volengine.intraday.inputs import Bars, as_bars
from volengine.intraday.measures import measures_of, typical_shares
from volengine.intraday.sessions import RECENT, Clock, clock_of, time_of_day

WINDOW = 250  # sessions
SESSIONS_NEEDED = WINDOW + 2 * RECENT  # the oldest takes its open and close from earlier ones
_HALF_LIFE = 100.0
_PRIOR = 3.0  # sessions that the typical pattern counts for
_MOST_UNEVEN = 4.0  # the most that one session counts for
_LONGEST_NIGHT = 5  # days
_WILD_NIGHT = 25.0  # times the variance of the day


class Pattern:
    def __init__(self, bars: Bars, clock: Clock, measures: np.ndarray) -> None:
        """Keeps each session's variance by the minute, relative to its own level, so that no crisis dominates."""
        self._rates = np.zeros((len(bars.days), max(clock.last.max(), clock.usual_close.max())))
        self._is_seen = np.zeros(self._rates.shape, bool)
        for i, day in enumerate(map(slice, bars.edges[:-1], bars.edges[1:])):
            begin, last = clock.begin[day][0], clock.last[i]
            if (total := measures[day].sum()) > 0:
                lengths = clock.end[day] - clock.begin[day]
                rates = np.repeat(measures[day] / np.maximum(lengths, 1), lengths)
                typical = typical_shares(max(last, clock.usual_close[i]))[begin:last]
                # From roots, or a bar that is often large, as a stale index's first is, would hide its own size.
                level = max(np.sqrt(rates / typical).mean() ** 2, total / _MOST_UNEVEN)
                self._rates[i, begin:last] = rates / level
                self._is_seen[i, begin:last] = True

    def elapsed(self, session: int, minutes: int) -> np.ndarray:
        """The share of the variance that has come by each minute from 0 to `minutes`, by the sessions before."""
        past = np.s_[max(session - WINDOW, 0) : session, :minutes]
        weights = fading_weights(min(session, WINDOW), _HALF_LIFE)[:, None]
        shares = (weights * self._rates[past]).sum(axis=0) + _PRIOR * typical_shares(minutes)
        sums = np.append(0.0, (shares / ((weights * self._is_seen[past]).sum(axis=0) + _PRIOR)).cumsum())
        return sums / sums[-1]


def fading_weights(count: int, half_life: float) -> np.ndarray:
    return 0.5 ** (np.arange(count)[::-1] / half_life)


def daily_pattern(bars: Any) -> tuple[pl.DataFrame, float | None]:
    """The pattern that the next nowcast will use, and the overnight share of the variance from close to close.

    A row per usual bar: the `time` of day at which it starts, and its `share` of the variance from open to close.
    The overnight share is None until two sessions follow each other.
    """
    read = as_bars(bars, "9999-01-01", SESSIONS_NEEDED)
    clock, count = clock_of(read), len(read.days)
    measures = measures_of(read, clock, np.full(count, np.nan))
    sizes = np.diff(read.edges)[-RECENT:]
    model = count - len(sizes) + np.flatnonzero(sizes == np.quantile(sizes, 0.8, method="higher"))[-1]
    day = slice(*read.edges[model : model + 2])
    elapsed = Pattern(read, clock, measures.final).elapsed(count, clock.last[model])
    table = {
        "time": time_of_day(clock.open[model] + clock.start[day]),
        "share": np.diff(elapsed[clock.end[day]], prepend=0.0),
    }
    firsts = read.edges[1:-1]
    is_night = (np.diff(read.days).astype(int) <= _LONGEST_NIGHT) & (clock.last >= clock.usual_close)[:-1]
    is_night[:1] |= clock.last[0] >= clock.last[model]  # the first session has no usual close
    nights = (read.open[firsts] - read.close[firsts - 1])[is_night] ** 2
    days = np.add.reduceat(measures.returns**2, read.edges[:-1])[1:][is_night]
    if not days.sum():
        return pl.DataFrame(table), None
    night = np.minimum(nights, _WILD_NIGHT * np.maximum(days, np.median(days))).sum()
    return pl.DataFrame(table), float(night / (night + days.sum()))
