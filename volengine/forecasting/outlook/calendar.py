"""A market's sessions, and how much variance each one brings: more after closed days, less over Christmas."""

import hashlib
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from volengine.numerics.log_linear import factors, log_linear_fit

DAY = "datetime64[D]"
_RECENT = 60  # sessions, which show the weekdays that a market trades on


def usual_gap(dates: np.ndarray) -> float:
    """In days; 1 for daily returns. Only the first dates count, so that later ones change no row."""
    gaps = np.diff(dates[:250]) / np.timedelta64(1, "D")
    return 1.0 if 0.9 < np.median(gaps) < 3 else float(gaps.mean())


def extended(sessions: np.ndarray, dates: np.ndarray, count: int) -> np.ndarray:
    """The sessions from before the first date to `count` after the last. Beyond those given, their weekdays go on."""
    first, last = dates[[0, -1]].astype(DAY)
    before = _same_weekdays(np.arange(first - 31, sessions[0]), sessions[:_RECENT])
    after = _same_weekdays(np.arange(sessions[-1] + 1, last + 7 * (count + 1)), sessions[-_RECENT:])
    days = np.concatenate([before, sessions, after])
    start, stop = days.searchsorted([first, last], "right")
    return days[max(start - 1, 0) : stop + count]


def _same_weekdays(days: np.ndarray, sessions: np.ndarray) -> np.ndarray:
    counts = np.bincount(_weekday(sessions), minlength=7)
    return days[2 * counts[_weekday(days)] >= counts.max()]


def _weekday(days: np.ndarray) -> np.ndarray:
    return (days.astype(int) + 3) % 7


class SessionWeights(NamedTuple):
    weights: np.ndarray  # each session's variance, relative to the mean
    following: np.ndarray  # for each origin, the position of the first session after it

    def summed(self, horizons: Sequence[int]) -> np.ndarray:
        """The length of each horizon in mean sessions, as [origin, horizon]."""
        totals = np.append(0.0, self.weights.cumsum())
        return totals[self.following[:, None] + np.array(horizons, int)] - totals[self.following, None]


class Calendar:
    """The sessions as far as `reach` beyond each of the dates."""

    def __init__(self, sessions: np.ndarray, dates: np.ndarray, reach: int) -> None:
        self.sessions, self.reach = extended(sessions, dates, reach), reach
        self.days = dates.astype(DAY)
        self.following = self.sessions.searchsorted(self.days, "right")

    def digest(self, stop: int) -> bytes:
        """Of all that the periods before `stop` read."""
        sessions = self.sessions[: self.following[stop - 1] + self.reach]
        return hashlib.blake2b(sessions.tobytes() + self.days[:stop].tobytes()).digest()

    def weights(self, ratios: np.ndarray, first: int, stop: int) -> SessionWeights:
        """For the periods from `first` to `stop`.

        `ratios` are of the next period's variance to its forecast, for as many of these periods as are known.
        """
        terms, prior, pull = self._terms
        following = self.following[first:stop]
        # A holiday that the vendor filled, or a session that it missed, says nothing about the calendar.
        origins = np.arange(len(ratios))
        origins = origins[self.days[first + 1 + origins] == self.sessions[following[origins]]]
        seen = following[origins] if len(origins) else following[:1]
        usual = terms[seen].mean(axis=0)
        coefficients = log_linear_fit(terms[following[origins]] - usual, ratios[origins], prior, pull)
        start = following[0]
        weights = factors(terms[start : following[-1] + self.reach] - usual, coefficients)
        return SessionWeights(weights / weights[seen - start].mean(), following - start)

    @cached_property
    def _terms(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """With each one's prior coefficient, and the number of such sessions that the prior counts as."""
        days, before = self.sessions, np.append(self.sessions[0] - 1, self.sessions[:-1])
        months = days.astype("datetime64[M]")
        month, is_first = months.astype(int) % 12 + 1, months != before.astype(months.dtype)
        weighted = [
            # Monday to Friday in every market, since that is when the rest of the world makes news.
            (0.65, 80, np.log1p(np.busday_count(before + 1, days))),
            (-0.4, 40, (month == 12) & ((days - months).astype(int) >= 21)),
            (0.15, 100, is_first),
            (0.25, 40, is_first & (month == 1)),
            *((0.0, 400, _weekday(days) == weekday) for weekday in range(7)),
        ]
        prior, pull, terms = (np.array(part, float) for part in zip(*weighted, strict=True))
        return np.ascontiguousarray(terms.T), prior, pull
