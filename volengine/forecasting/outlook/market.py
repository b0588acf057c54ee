"""An asset as the outlook sees it: the periods with trading, and what each one says about its variance."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from volengine.numerics.averages import fading_mean, levelled

_REALIZED_SHARE = (
    0.7  # of a period's measure; the range or the squared return, which see the night, have the rest
)
_FIRST_CLOSES = 30


def traded_periods(returns: np.ndarray, side: Mapping[str, np.ndarray]) -> np.ndarray:
    """False for a zero return that can be known at once to mean no trading.

    That is one without a range of its own which follows another zero, or comes on a weekday that was zero for the last
    three weeks.
    """
    still = (returns == 0) & ~has_range(side, len(returns))

    def before(periods: int) -> np.ndarray:
        return np.append(np.zeros(periods, bool), still)[: len(still)]

    return ~(still & (before(1) | (before(7) & before(14) & before(21))))


def has_range(side: Mapping[str, np.ndarray], length: int) -> np.ndarray:
    """A vendor that fills a holiday may copy the whole row before it."""
    if "high" not in side:
        return np.zeros(length, bool)
    high, low = side["high"], side["low"]
    is_copy = np.append(False, (high[1:] == high[:-1]) & (low[1:] == low[:-1]))
    return (high > low) & (low > 0) & (high < np.inf) & ~is_copy


@dataclass(frozen=True)
class Market:
    """`side` holds any of high, low, close, realized, implied, and a leader's returns or prices; NaN where missing."""

    returns: np.ndarray
    side: Mapping[str, np.ndarray]

    @cached_property
    def squares(self) -> np.ndarray:
        return self.returns * self.returns

    @cached_property
    def measure(self) -> np.ndarray:
        """Each period's variance, from the best that it has, at the level of the squared returns."""
        measure = self.squares
        if "high" in self.side:
            true_range = levelled(self._true_range() ** 2, self.squares)
            measure = np.where(np.isnan(true_range), measure, true_range)
        if "realized" in self.side:
            realized = levelled(self.side["realized"], self.squares)
            measure = np.where(np.isnan(realized), measure, measure + _REALIZED_SHARE * (realized - measure))
        return measure

    @cached_property
    def target(self) -> np.ndarray:
        """What forecasts are fitted to: mostly the squared return, with some of its noise taken out."""
        return 0.75 * self.squares + 0.25 * self.measure

    @cached_property
    def implied(self) -> np.ndarray | None:
        """As a variance of one period, less the premium that options have lately carried."""
        return levelled(self.side["implied"] ** 2, self.squares) if "implied" in self.side else None

    @cached_property
    def leader(self) -> np.ndarray | None:
        """The later market's return, scaled to this one's volatility."""
        if "leader" not in self.side:
            return None
        known, scaled = np.isfinite(self.side["leader"]), np.full(len(self.returns), np.nan)
        leader = self.side["leader"][known]
        scaled[known] = leader * np.sqrt(
            fading_mean(self.squares[known], 250.0) / fading_mean(leader**2, 250.0)
        )
        return scaled

    def _true_range(self) -> np.ndarray:
        """From the lowest to the highest of the period's prices and the close before it, in logarithms."""
        high, low, close = (np.log(self.side.get(name, np.nan)) for name in ("high", "low", "close"))
        if "close" in self.side:
            last = close - self.returns / self._return_per_log_point(close)
            high, low = np.fmax(high, np.fmax(close, last)), np.fmin(low, np.fmin(close, last))
        return np.where(has_range(self.side, len(self.returns)), high - low, np.nan)

    def _return_per_log_point(self, close: np.ndarray) -> np.ndarray:
        """100 for percent. The close before is found from the return, so that a split or a gap is no range."""
        ratios = self.returns / np.diff(close, prepend=np.nan)
        first = np.flatnonzero((ratios > 0) & (ratios < np.inf))[:_FIRST_CLOSES]
        unit = np.full(len(close), np.nan)
        if len(first) == _FIRST_CLOSES:
            unit[first[-1] :] = np.median(ratios[first])
        return unit
