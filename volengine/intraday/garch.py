"""Engle and Sokalska's (2012) intraday GARCH. A bar's return is  r = √(h·s·q)·z.

h is the day's variance, given from outside. s is the mean of r²/h at that time of day. q is the variance of r/√(h·s)
by any of the variance models, and runs on from one day into the next.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl

from volengine.fitting.samples.columns import as_column
from volengine.fitting.samples.refusal import UnusableDataError
from volengine.forking import builds_table
from volengine.intraday.inputs import DAY, Bars, as_bars, as_dated, as_times
from volengine.intraday.measures import bar_returns
from volengine.intraday.sessions import clock_of, time_of_day
from volengine.numerics.checks import check_count
from volengine.numerics.tables import Arrays, as_frame
from volengine.results import Fit, estimate_of
from volengine.univariate import fit

_FEWEST_SESSIONS = 5
_RARE = 0.2  # a time of day that has a bar in fewer of the sessions is no part of the day


class IntradayFit:
    """Made by `fit_intraday`. `intraday` is the `Fit` of q, to the returns over √(h·s).

    params, std_errors(), status, nobs   those of q. The errors take h and s as known
    loglik, variance                     of the bars' log returns
    """

    def __init__(
        self,
        intraday: Fit,
        bars: Arrays,
        times: np.ndarray,
        shares: np.ndarray,
        last: int,
        coming: np.ndarray,
    ) -> None:
        self.intraday, self.model, self.params = intraday, intraday.model, intraday.params
        self.status, self.nobs, self.std_errors = intraday.status, intraday.nobs, intraday.std_errors
        self._bars, self._times, self._shares, self._last, self._coming = bars, times, shares, last, coming
        scales = bars["daily"] * bars["diurnal"]
        self.variance = scales * intraday.variance
        # Runs of bars without trading are no part of the likelihood.
        idle = estimate_of(intraday).sample.idle
        self.loglik = intraday.loglik - np.log(scales[~idle.rows] if idle else scales).sum() / 2

    @property
    @builds_table
    def diurnal(self) -> pl.DataFrame:
        """A row per `time` of day, with s: the `share` of the daily variance that its bar brings."""
        return pl.DataFrame({"time": time_of_day(self._times), "share": self._shares})

    @builds_table
    def series(self) -> pl.DataFrame:
        """A row per bar: its `return`, its `variance`, and the factors `daily`, `diurnal` and `intraday`."""
        return as_frame(self._bars | {"intraday": self.intraday.variance, "variance": self.variance})

    @builds_table
    def forecast(self, bars_ahead: int = 1) -> pl.DataFrame:
        """A row per coming bar, with its `variance` and their sum so far, which leaves out the nights.

        `session` is 0 for the rest of the last one. Later ones take any later daily variances, and then the last.
        """
        check_count("bars_ahead", bars_ahead)
        session, slot = np.divmod(self._last + 1 + np.arange(bars_ahead), len(self._shares))
        daily = self._coming[session.clip(max=len(self._coming) - 1)]
        intraday = self.intraday.forecast(bars_ahead, paths=4096)["variance"].to_numpy()
        variance = daily * self._shares[slot] * intraday
        table = {
            "horizon": np.arange(1, bars_ahead + 1),
            "session": session,
            "time": time_of_day(self._times[slot]),
        }
        return pl.DataFrame(
            table | {"variance": variance, "cumulative_variance": variance.cumsum()}, nan_to_null=True
        )

    def __repr__(self) -> str:
        return f"Intraday GARCH with {len(self._shares)} bars a day. Its intraday part:\n{self.intraday!r}"


@builds_table
def fit_intraday(bars: Any, daily_variance: Any, model: str = "garch", **options: Any) -> IntradayFit:
    """Fits Engle and Sokalska's model to the bars' log returns, leaving out the opening gaps.

    A bar's variance is h·s·q. h is the day's variance, s is the mean of r²/h at that time of day, and q follows a
    variance model that runs on from day to day. It needs five sessions.

    bars            date (the session), time (the bar's start), open, high, low and close
    daily_variance  each session's variance as forecast the night before: a table of date and variance, a pandas
                    Series or a mapping by date, or an array with a value per session
    model, options  as for `fit`, for the intraday part. The mean is zero unless one is named
    """
    read = as_bars(bars)
    if len(read.days) < _FEWEST_SESSIONS:
        raise UnusableDataError(
            f"Too few sessions: {len(read.days)}, where a daily pattern needs the bars of {_FEWEST_SESSIONS}"
        )
    variances, clock, session = _daily(daily_variance, read), clock_of(read), read.session
    opens = np.where(np.abs(clock.open - clock.open[-1]) == 60, clock.open[-1], clock.open)  # summer time
    minutes, slot, counts = np.unique(
        (clock.start + opens[session]).round(3), return_inverse=True, return_counts=True
    )
    is_usual = counts >= max(_RARE * len(read.days), 2)
    # After missing bars, the move from the last close is more than one bar's.
    follows = np.diff(is_usual.cumsum()[slot], prepend=0) <= 1
    returns = np.where(follows, bar_returns(read), read.close - read.open)
    shares = np.bincount(slot, returns**2 / variances[session]) / counts
    is_usual &= shares > 0
    if not (kept := is_usual[slot]).any():
        raise UnusableDataError(
            "No time of day has moving prices in most sessions: pass bars at regular times"
        )
    series = {
        "date": read.days[session],
        "time": read.times.local,
        "return": returns,
        "daily": variances[session],
        "diurnal": shares[slot],
    }
    series = {name: values[kept] for name, values in series.items()}
    deflated = series["return"] / np.sqrt(series["daily"] * series["diurnal"])
    options.setdefault("mean", "zero")
    intraday = fit(deflated, model, **options)
    last, times = int(is_usual.cumsum()[slot[-1]]) - 1, minutes[is_usual]
    return IntradayFit(intraday, series, times, shares[is_usual], last, variances[len(read.days) - 1 :])


def _daily(given: Any, bars: Bars) -> np.ndarray:
    """A value for each session, and then those of any later dates."""
    if hasattr(given, "columns"):
        days, columns = as_dated(given, "daily_variance", ["variance"])
        values = columns["variance"]
    else:
        is_mapping = isinstance(given, Mapping)
        column = as_column(list(given.values()) if is_mapping else given, "daily_variance")
        days, values = bars.days, column.values
        if is_mapping or column.readings:
            days = as_times(list(given) if is_mapping else column.index, "The date of daily_variance").local
        elif len(values) != len(days):
            raise ValueError(
                f"daily_variance has {len(values)} values for {len(days)} sessions: give one for each, or date them"
            )
        table = pl.DataFrame({"date": days.astype(DAY), "variance": values})
        return _daily(table, bars)
    if len(missing := np.setdiff1d(bars.days, days)):
        raise ValueError(
            f"daily_variance has no value for {missing[0]}: give one for each session, or leave out its bars"
        )
    return values[np.isin(days, bars.days) | (days > bars.days[-1])]
