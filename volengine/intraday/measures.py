"""Each bar's variance: the mean of its squared return and its squared true range over 4 ln 2.

A price that lies far out is not believed until the next bar stays near it. So a bar has two measures: one at its own
end, and a final one a bar later.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from volengine.intraday.inputs import Bars
from volengine.intraday.sessions import Clock
from volengine.numerics.caching import compiled

# In standard deviations of a bar: a move that is doubted, a wild high or low, and the most that any bar counts for.
_FAR, _WILD, _LARGEST = 3.0, 5.0, 12.0
_UNDONE = 0.35  # a spike is undone if less than this share of it is left
_LEARNING = 10.0  # how fast a bar's standard deviation follows the day's, so that a wild day is believed
_RANGE = 4 * np.log(2)


class Measures(NamedTuple):
    at_first: np.ndarray
    final: np.ndarray
    returns: np.ndarray  # without spikes that the next bar undid
    believed: np.ndarray  # the return as it is taken at first
    doubted: np.ndarray  # the part of it that is left out

    def scaled(self, rows: slice, volatility: float) -> "Measures":
        variances, moves = self[:2], self[2:]
        return Measures(*(x[rows] / volatility**2 for x in variances), *(x[rows] / volatility for x in moves))


@lru_cache(maxsize=64)
def typical_shares(minutes: int) -> np.ndarray:
    """Of a session's variance in each minute, in a typical market: high after the open, and rising into the close."""
    elapsed = np.arange(minutes) + 0.5
    shape = 1 + 2.5 * np.exp(-elapsed / 45) + np.exp((elapsed - minutes) / 15)
    return shape / shape.sum()


def bar_returns(bars: Bars) -> np.ndarray:
    """From the close of the bar before; for a session's first bar, from its open."""
    returns = np.diff(bars.close, prepend=0.0)
    returns[bars.edges[:-1]] = (bars.close - bars.open)[bars.edges[:-1]]
    return returns


def measures_of(bars: Bars, clock: Clock, variance: np.ndarray) -> Measures:
    """`variance` is each session's forecast. Where it is NaN, the session's own typical bar stands in."""
    measures, squares = np.empty((5, len(bars.close))), bar_returns(bars) ** 2
    for i, day in enumerate(map(slice, bars.edges[:-1], bars.edges[1:])):
        begin, end, minutes = clock.begin[day], clock.end[day], clock.usual_close[i]
        shares = typical_shares(minutes)[np.minimum((begin + end) // 2, minutes - 1)] * (end - begin).clip(1)
        level = variance[i] if variance[i] > 0 else np.quantile(squares[day] / shares, 0.7, method="lower")
        opening = bars.open[day.start]
        gap = opening - bars.close[day.start - 1] if i else 0.0
        prices = bars.high[day] - opening, bars.low[day] - opening, bars.close[day] - opening
        measures[:, day] = _cleaned(gap, *prices, shares, max(level, 1e-12))
    return Measures(*measures)


@compiled
def _cleaned(
    gap: float, high: np.ndarray, low: np.ndarray, close: np.ndarray, shares: np.ndarray, level: float
) -> np.ndarray:
    """The rows of `Measures` for one session, whose prices are counted from its open."""
    result = np.empty((5, len(close)))
    at_first, final, returns, believed, doubted = result[0], result[1], result[2], result[3], result[4]
    previous, recent, spike = 0.0, level, 0.0
    for t in range(len(close)):
        change, top, bottom = close[t] - previous, high[t], low[t]
        if abs(change + spike) < _UNDONE * abs(spike):
            final[t - 1], returns[t - 1] = recent * shares[t - 1], 0.0
            change, previous, top, bottom = change + spike, previous - spike, close[t], close[t]
        elif t:
            recent += min(_LEARNING * shares[t - 1] + 0.05, 0.5) * (final[t - 1] / shares[t - 1] - recent)
        usual = np.sqrt(max(level, recent) * shares[t])
        # A bad open or first bar has no price before it but yesterday's, to which the next one returns.
        is_nearer = abs(gap + close[t]) < 2 * _UNDONE * abs(gap + previous)
        if t < 2 and abs(change) > _FAR * usual and is_nearer:
            change, previous, top, bottom = 0.0, close[t], close[t] + usual, close[t] - usual
        span = abs(change)
        for wick in (top - max(previous, close[t]), min(previous, close[t]) - bottom):
            span += max(wick, 0.0) if wick < _WILD * usual else 0.5 * usual
        measure = (change**2 + span**2 / _RANGE) / 2
        most = (_LARGEST if t else _WILD) * usual  # nothing confirms an open
        at_first[t], final[t] = min(measure, (_FAR * usual) ** 2), min(measure, most**2)
        returns[t] = min(max(change, -most), most)
        believed[t] = min(max(change, -_FAR * usual), _FAR * usual)
        doubted[t] = change - believed[t]
        previous, spike = close[t], change if doubted[t] else 0.0
    return result
