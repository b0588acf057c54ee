"""Engle and Ng's pre-filter: weekday means are taken out of the returns, then what six lags predict."""

from dataclasses import dataclass

import numpy as np

LAGS = 6


def _weekdays(dates: np.ndarray) -> np.ndarray:
    return dates.astype("datetime64[D]").astype(int) % 7


def _lagged(values: np.ndarray) -> np.ndarray:
    """A constant and the lags, for each value after the first few."""
    return np.column_stack(
        [np.ones(len(values) - LAGS), *(values[LAGS - i : -i] for i in range(1, LAGS + 1))]
    )


@dataclass(frozen=True)
class Prefilter:
    weekday_means: np.ndarray
    weights: np.ndarray
    residuals: np.ndarray
    last_values: np.ndarray

    @classmethod
    def fit(cls, returns: np.ndarray, dates: np.ndarray) -> "Prefilter":
        days = _weekdays(dates)
        means = np.array([returns[days == day].mean() if day in days else returns.mean() for day in range(7)])
        adjusted = returns - means[days]
        weights = np.linalg.lstsq(_lagged(adjusted), adjusted[LAGS:])[0]
        return cls(means, weights, adjusted[LAGS:] - _lagged(adjusted) @ weights, adjusted[-LAGS:])

    def continued(self, returns: np.ndarray, dates: np.ndarray) -> np.ndarray:
        """The residuals of returns that follow the fitted ones, with the same coefficients."""
        adjusted = np.concatenate([self.last_values, returns - self.weekday_means[_weekdays(dates)]])
        return adjusted[LAGS:] - _lagged(adjusted) @ self.weights
