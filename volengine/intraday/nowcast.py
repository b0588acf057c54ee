"""The nowcast: last night's outlook, brought up to date after each bar.

A row depends on the bars up to it and on the daily prices of earlier days, and not on which rows were asked for.
"""

from typing import Any

import numpy as np
import polars as pl

from volengine.fitting.samples.refusal import UnusableDataError
from volengine.forecasting.outlook.walk import FIRST_RETURNS, outlook_rows
from volengine.forking import builds_table
from volengine.intraday.history import History, Outlooks
from volengine.intraday.inputs import Bars, as_bars, as_dated
from volengine.intraday.measures import Measures, measures_of
from volengine.intraday.pattern import SESSIONS_NEEDED, WINDOW, Pattern
from volengine.intraday.sessions import Clock, clock_of
from volengine.intraday.update import updated
from volengine.numerics.averages import fading_mean

FAR_ABOVE_FORECAST = 2.0  # a `volatility_ratio` that is passed on about one day in a hundred
_COLUMNS = ("move", "rest_variance", "rest_var_1pct", "next_variance", "next_var_1pct", "volatility_ratio")
_USUAL_VAR = 2.7  # volatilities
_YOUNG_HALF_LIFE = 10.0
_LONG_BARS = (
    0.5  # a bar's length over the session's widens the VaR, since long bars say less about the variance
)


@builds_table
def nowcast(bars: Any, daily: Any) -> pl.DataFrame:
    """A row per bar, as known at its end, in fractions.

    bars   date (the session), time (the bar's start), open, high, low and close, in regular hours
    daily  date, high, low and close. The bars may be a proxy's, at another level

    The columns are `date`, `time`, `move` (since the last close), `rest_variance` and `rest_var_1pct` (from here to
    the close), and `next_variance` and `next_var_1pct` (the next session, close to close).
    """
    read = as_bars(bars)
    return _table(read, clock_of(read), _outlooks(daily, read.days), 0).drop("volatility_ratio")


def nowcast_rows(
    bars: Any, outlooks: Any, *, first: Any = None, hours: Any = None, now: Any = None
) -> pl.DataFrame:
    """The rows of `nowcast` from the date `first` on, from stored outlooks, with a `volatility_ratio`.

    outlooks  date, close, variance and var_1pct: the one-day outlook made at that date's close, in fractions
    hours     date, open and close: the scheduled times of any of the sessions
    now       when the bars were fetched, which tells how much of the last one had passed

    The ratio is the volatility since the open over what the outlook and the daily pattern implied by then.
    """
    read = as_bars(bars, first, SESSIONS_NEEDED)
    days, columns = as_dated(outlooks, "outlooks", ["close", "variance", "var_1pct"])
    stored = Outlooks(days, np.log(columns["close"]), columns["variance"], columns["var_1pct"])
    start = 0 if first is None else int(read.days.searchsorted(np.datetime64(first, "D")))
    return _table(read, clock_of(read, hours, now), stored, start)


def outlooks_of(daily: Any, session: Any) -> pl.DataFrame:
    """The `outlooks` of `nowcast_rows` for a session, from the daily prices before it."""
    days, close, variance, risk = _outlooks(daily, np.array([session], "datetime64[D]"))
    return pl.DataFrame(
        {"date": days, "close": np.exp(close), "variance": variance, "var_1pct": risk}
    ).filter(pl.col("variance") > 0)


def _outlooks(daily: Any, sessions: np.ndarray) -> Outlooks:
    """Before the outlook begins, a fading mean of squared returns and ranges stands in."""
    days, prices = as_dated(daily, "daily", ["close", "high", "low"])
    known = days.searchsorted(sessions[-1])
    days, prices = days[:known], {name: values[:known] for name, values in prices.items()}
    close, high, low = (np.log(np.where((x > 0) & (x < np.inf), x, prices["close"])) for x in prices.values())
    previous = np.append(close[:1], close[:-1])
    span = np.ptp([previous, close, high, low], axis=0)
    variance = fading_mean(((close - previous) ** 2 + span**2 / (4 * np.log(2))) / 2, _YOUNG_HALF_LIFE)
    risk = _USUAL_VAR * np.sqrt(variance)
    if len(days) > FIRST_RETURNS:
        series: dict[str, Any] = {name: values[1:] for name, values in prices.items()}
        first = int(days.searchsorted(sessions[0])) - WINDOW - 1
        rows = outlook_rows(np.diff(close), days[1:], horizons=[1], levels=[0.01], first=first, **series)
        variance[-len(rows) :], risk[-len(rows) :] = rows["cumulative_variance"], rows["var_1pct"]
    return Outlooks(days, close, variance, risk)


def _table(bars: Bars, clock: Clock, outlooks: Outlooks, start: int) -> pl.DataFrame:
    variance = outlooks.last_before(bars.days).variance if len(outlooks.days) else np.zeros(len(bars.days))
    if not (variance > 0).any():
        raise UnusableDataError(
            f"The bars run from {bars.days[0]} to {bars.days[-1]}, and no session has daily prices that moved in "
            "the fortnight before it: pass daily prices up to the day before the last session"
        )
    measures = measures_of(bars, clock, variance)
    history, pattern = History(bars, clock, measures, outlooks), Pattern(bars, clock, measures.final)
    figures = np.full((len(_COLUMNS), len(bars.close)), np.nan)
    for i in (start + np.flatnonzero(variance[start:] > 0)).tolist():
        figures[:, slice(*bars.edges[i : i + 2])] = _session(i, bars, clock, measures, history, pattern)

    wanted = slice(bars.edges[start], None)
    table = {"date": bars.days[bars.session][wanted], "time": bars.stamps()[wanted]}
    return pl.DataFrame(table | dict(zip(_COLUMNS, figures[:, wanted], strict=True)), nan_to_null=True)


def _session(
    i: int, bars: Bars, clock: Clock, measures: Measures, history: History, pattern: Pattern
) -> list[np.ndarray]:
    day, minutes, close = slice(*bars.edges[i : i + 2]), clock.usual_close[i], clock.close[i]
    begin, end, levels = clock.begin[day], clock.end[day], history.levels(i)
    variance, risk = history.last_night.variance[i], history.last_night.var_1pct[i]
    volatility, last_close, elapsed = np.sqrt(variance), history.last_close(i), pattern.elapsed(i, minutes)

    def by(minute: np.ndarray) -> np.ndarray:
        return elapsed[np.minimum(minute, minutes)] + (minute - minutes).clip(0) / minutes

    shares = by(end) - by(begin)
    # A session that has outlasted the usual close is given one more bar.
    left = np.where(end > close, np.maximum(shares, 1 / minutes), by(close) - by(end))
    move = bars.close[day] - last_close
    # Any of the first prices may be a bad one, so the gap is the least that they show.
    gap = np.minimum.accumulate(np.abs([bars.open[day.start] - last_close, *move[:2]]))
    gap = gap[np.arange(1, len(move) + 1).clip(max=2)]
    own = measures.scaled(day, volatility)
    update = updated(own, shares, left, gap / volatility, move / volatility, levels)
    widening = np.sqrt(levels.trend) * (1 + _LONG_BARS * (end - clock.start[day]).clip(0, 60) / minutes)
    rest = [variance * update.rest, risk * widening * np.sqrt(update.rest)]
    return [move, *rest, variance * update.next, risk * np.sqrt(update.next), update.volatility_ratio]
