"""From last night's forecast and a session's bars so far, to the variance still to come.

Every variance here is a multiple of what last night's forecast implies, so 1 is no news. The weights are fixed: a few
weeks of bars could not estimate them.
"""

from typing import NamedTuple

import numpy as np

from volengine.intraday.history import Levels
from volengine.intraday.measures import Measures
from volengine.numerics.caching import compiled

# Times are shares of the day's variance. An average has a memory, and a prior that counts for so much time.
_SLOW_MEMORY, _SLOW_PRIOR = 0.3, 0.8
_FAST_MEMORY, _FAST_PRIOR, _FAST_REACH = 0.04, 0.01, 0.08
_MOST_TIME = 0.1  # that one bar counts for, however long it is
_YESTERDAY, _GAP, _USUAL_GAP = 0.1, 0.06, 0.35
_LARGEST_MOVE = 3.0  # daily volatilities
_SURPRISES = 1.12  # allows for bursts, which the measures cut off and nothing foretells
_REST_LEVERAGE, _NEXT_LEVERAGE = 0.8, 1.2  # times the outlook's own
_NEXT_SLOW, _NEXT_TODAY = 0.2, 0.25
_RATIO_PRIOR, _RATIO_ALLOWANCE = 0.05, 3.0


class Update(NamedTuple):
    rest: np.ndarray
    next: np.ndarray
    volatility_ratio: np.ndarray


def updated(
    measures: Measures,
    shares: np.ndarray,
    left: np.ndarray,
    gap: np.ndarray,
    move: np.ndarray,
    levels: Levels,
) -> Update:
    """After each bar. Its measures, the `gap` and the `move` are in units of last night's forecast.

    `shares` is each bar's usual share of the day's variance, and `left` the share that follows it.
    """
    at_first, final = measures.at_first / levels.usual, measures.final / levels.usual
    weights = 1 / (1 + shares / _MOST_TIME)

    def average(memory: float, count: float, prior: np.ndarray) -> np.ndarray:
        decays = np.exp(-shares / memory)
        total = _faded_before(weights * final, decays) + weights * at_first
        return (count * prior + total) / (count + _faded_before(weights * shares, decays) + weights * shares)

    surprise = np.minimum(gap**2, _LARGEST_MOVE**2) - _USUAL_GAP
    slow = average(_SLOW_MEMORY, _SLOW_PRIOR, 1 + _YESTERDAY * (levels.yesterday - 1) + _GAP * surprise)
    level = slow + (average(_FAST_MEMORY, _FAST_PRIOR, slow) - slow) / (1 + left / _FAST_REACH)
    believed = (move - measures.doubted) / np.sqrt(np.maximum(slow, 1))
    leverage = levels.leverage * _LARGEST_MOVE * np.tanh(believed / _LARGEST_MOVE)

    realized, elapsed = _before(final.cumsum()) + at_first, shares.cumsum()
    today = realized + (1 - elapsed).clip(0) * level
    following = 1 + _NEXT_SLOW * (slow - 1) + _NEXT_TODAY * (today - 1)
    trimmed = realized - _worst_bar(at_first, final, measures, shares, levels.usual)
    return Update(
        _SURPRISES * levels.usual * levels.squares * left * level * np.exp(_REST_LEVERAGE * leverage),
        following * np.exp(_NEXT_LEVERAGE * leverage),
        np.sqrt((_RATIO_PRIOR + trimmed) / (_RATIO_PRIOR + elapsed)),
    )


def _worst_bar(
    at_first: np.ndarray, final: np.ndarray, measures: Measures, shares: np.ndarray, usual: float
) -> np.ndarray:
    """The most that one wrong price could have added so far, beyond an allowance.

    It would be in the newest bar, in the first two, or in two neighbours whose returns cancel.
    """
    allowed, previous = _RATIO_ALLOWANCE * (shares + _before(shares)), _before(measures.returns)

    def excess(measure: np.ndarray, change: np.ndarray) -> np.ndarray:
        stayed = np.where(np.arange(len(shares)) < 2, 0.0, (previous + change) ** 2 / usual)
        return _before(final) + measure - np.maximum(allowed, stayed)

    earlier = _before(np.maximum.accumulate(excess(final, measures.returns)))
    with_last = excess(at_first, measures.believed)
    return np.max([earlier, with_last, at_first - _RATIO_ALLOWANCE * shares], axis=0).clip(0)


def _before(values: np.ndarray) -> np.ndarray:
    return np.append(0.0, values[:-1])


@compiled
def _faded_before(values: np.ndarray, decays: np.ndarray) -> np.ndarray:
    sums = np.zeros(len(values))
    for t in range(1, len(values)):
        sums[t] = decays[t] * (sums[t - 1] + values[t - 1])
    return sums
