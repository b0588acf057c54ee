"""What the sessions before today say about it: the last close, and how their variance compared with its forecast."""

from typing import NamedTuple

import numpy as np

from volengine.intraday.inputs import Bars
from volengine.intraday.measures import Measures
from volengine.intraday.pattern import WINDOW, fading_weights
from volengine.intraday.sessions import RECENT, Clock

_OLDEST_OUTLOOK = np.timedelta64(14, "D")
_SAME_LEVEL, _NEAR_LEVEL, _OTHER_LEVEL = (
    0.0005,
    0.02,
    0.15,
)  # log differences of the bars from the daily prices
_HALF_LIFE, _YESTERDAY = 60.0, 0.7  # sessions
_LARGEST_DAY = 6.0  # times the typical one
# Priors: a value, and the sessions that it counts for.
_DAYTIME, _SQUARES, _TREND, _LEVERAGE = (0.65, 3.0), (1.0, 2.0), (0.5, 60.0), (-0.15, 20.0)


class Outlooks(NamedTuple):
    """One-day forecasts, each made at the close of its day."""

    days: np.ndarray
    close: np.ndarray  # its logarithm
    variance: np.ndarray
    var_1pct: np.ndarray

    def last_before(self, days: np.ndarray) -> "Outlooks":
        """For each of these days; NaN where there is none from the fortnight before."""
        rows = self.days.searchsorted(days) - 1
        made = self.days[rows]
        is_known = (rows >= 0) & (days - made <= _OLDEST_OUTLOOK)
        return Outlooks(made, *(np.where(is_known, column[rows], np.nan) for column in self[1:]))


class Levels(NamedTuple):
    usual: float  # the sum of a session's measures, over its forecast from close to close
    yesterday: float  # that ratio in the last session or two, over the usual one
    squares: float  # the sum of squared returns, over that of the measures
    trend: float  # the squared move to the close, over the squared returns that make it up
    leverage: float  # the change in the outlook's log variance after a rise of one volatility


class History:
    def __init__(self, bars: Bars, clock: Clock, measures: Measures, outlooks: Outlooks) -> None:
        self._bars, self._outlooks, self.last_night = bars, outlooks, outlooks.last_before(bars.days)
        firsts, lasts, variance = bars.edges[:-1], bars.edges[1:] - 1, self.last_night.variance
        # Where the bars reach the close, the gap between the two tells a proxy from the asset itself.
        reaches_close = clock.last >= 0.97 * clock.close
        reaches_close[0] = True  # its close is only a guess
        rows = outlooks.days.searchsorted(bars.days).clip(max=len(outlooks.days) - 1)
        is_paired = reaches_close & (outlooks.days[rows] == bars.days)
        self._offsets = np.where(is_paired, bars.close[lasts] - outlooks.close[rows], np.nan)

        sums = np.zeros((4, len(firsts)))
        for i, day in enumerate(map(slice, firsts, lasts + 1)):
            backwards = measures.returns[day][::-1]
            squares = (backwards**2).cumsum()
            sums[:, i] = (
                measures.final[day].sum(),
                squares[-1],
                np.mean(backwards.cumsum() ** 2),
                squares.mean(),
            )
        self._covered = ((clock.last - clock.begin[firsts]) / clock.usual_close).clip(max=1.0)
        self._is_usable = (variance > 0) & (sums[0] > 0) & (self._covered > 0.4)
        self._sums = sums / variance

    def last_close(self, session: int) -> float:
        """At the level of the bars. With nothing to link a proxy to the daily prices, it is the day's open."""
        bars, night = self._bars, self.last_night
        close, first = night.close[session], bars.edges[session]
        if session and bars.days[session - 1] > night.days[session]:  # the daily prices are behind
            return bars.close[first - 1]
        offsets = self._offsets[max(session - RECENT, 0) : session]
        if not len(offsets := offsets[np.isfinite(offsets)]):
            return close if abs(bars.open[first] - close) < _OTHER_LEVEL else bars.open[first]
        usual = np.median(offsets)
        is_steady = len(offsets) > 3 and np.abs(np.sign(offsets).mean()) == 1
        if abs(usual) < (_SAME_LEVEL if is_steady else _NEAR_LEVEL):
            return close
        # The newest offset knows of a dividend or a split. If the open does not bear it out, it was a bad bar.
        is_far = abs(offsets[-1] - usual) > np.sqrt(night.variance[session])
        gap = bars.open[first] - close
        return close + (usual if is_far and abs(gap - usual) < abs(gap - offsets[-1]) else offsets[-1])

    def levels(self, session: int) -> Levels:
        past = np.arange(max(session - WINDOW, 0), session)
        past = past[self._is_usable[past]]
        measured, squares, moves, parts = self._sums[:, past]

        def mean(values: np.ndarray, half_life: float, prior: float, count: float) -> float:
            weights = fading_weights(len(values), half_life)
            return ((weights * values).sum() + count * prior) / (weights.sum() + count)

        ratios = measured / self._covered[past]
        typical = np.exp(mean(np.log(ratios), _HALF_LIFE, np.log(_DAYTIME[0]), 1.0))
        ratios = np.minimum(ratios, _LARGEST_DAY * typical)
        usual = mean(ratios, _HALF_LIFE, *_DAYTIME)
        return Levels(
            usual,
            mean(ratios / usual, _YESTERDAY, 1.0, 0.1),
            mean(squares / measured, _HALF_LIFE, *_SQUARES),
            mean(moves / measured, WINDOW, *_TREND) / mean(parts / measured, WINDOW, *_TREND),
            self._leverage(session),
        )

    def _leverage(self, session: int) -> float:
        """Falls raise the variance of shares, and not of currencies. The outlook has learnt which."""
        stop = self._outlooks.days.searchsorted(self._bars.days[session])
        close, variance = (x[max(stop - WINDOW, 0) : stop] for x in self._outlooks[1:3])
        close, variance = close[variance > 0], variance[variance > 0]
        shocks = (np.diff(close) / np.sqrt(variance[:-1])).clip(-3, 3)
        prior, count = _LEVERAGE
        return ((shocks * np.diff(np.log(variance))).sum() + count * prior) / ((shocks**2).sum() + count)
