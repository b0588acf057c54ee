"""What several series may do next: their past shocks, at today's correlations.

Each series has a GJR model, and their shocks z a DCC model with the long-run correlation S. If R is the correlation
that it expects, R^½ S^-½ z has that correlation and keeps the rest of the past: the fat tails, and a fall in New York
that reaches Tokyo a day later. A scenario for several periods is a sum of consecutive shocks, so it holds both falls.
"""

from contextlib import suppress

import numpy as np

from volengine.fitting.samples.refusal import UnusableDataError
from volengine.numerics.averages import fading_mean
from volengine.portfolio.likelihood import MOST_IN_FULL, CorrelationLikelihood
from volengine.portfolio.recursion import CorrelationProcess, as_correlation, best_shrinkage
from volengine.univariate import fit

WINDOW = 2500  # periods
MONTH = 21
_LEAST_SHRINKAGE = 0.01  # so that two series may be the same
_HALF_LIFE = 16.0


class Scenarios:
    """`returns` is [period, series]."""

    def __init__(self, returns: np.ndarray) -> None:
        returns = returns[-WINDOW:]
        shocks = np.column_stack([_shocks(column) for column in returns.T])
        self._shocks, self._moves = shocks - shocks.mean(axis=0), returns.std(axis=0) > 0
        self._process = _fitted(self._shocks[:, self._moves]) if self._moves.sum() > 1 else None
        if self._process:
            self._states = self._process.states(self._shocks[:, self._moves], last=MONTH + 1)

    def correlations(self, horizon: int, periods_ago: int = 0) -> np.ndarray:
        """Of the returns over the whole horizon, as the model had them so long ago. NaN for a constant series."""
        summed = self._summed(horizon, periods_ago)
        with np.errstate(invalid="ignore"):
            return np.clip(as_correlation(summed.T @ summed), -1, 1)

    def correlations_with_changes(self, horizon: int) -> dict[str, np.ndarray]:
        now, yesterday, last_month = (self.correlations(horizon, ago) for ago in (0, 1, MONTH))
        return {"correlation": now, "change": now - yesterday, "month_change": now - last_month}

    def _summed(self, horizon: int, periods_ago: int) -> np.ndarray:
        shocks = self._shocks.copy()
        if self._process:
            expected = self._process.expected(self._states[-1 - periods_ago], horizon).mean(axis=0)
            mixing = _power(self._process.long_run.correlation, -0.5) @ _power(expected, 0.5)
            spread = shocks[:, self._moves].std(axis=0)
            shocks[:, self._moves] = (shocks[:, self._moves] / spread) @ mixing * spread
        return np.lib.stride_tricks.sliding_window_view(shocks, horizon, axis=0).sum(axis=2)


def _shocks(returns: np.ndarray) -> np.ndarray:
    """What no model describes, such as a peg, is measured against an average."""
    with suppress(UnusableDataError):
        margin = fit(returns, "square-rot", stationary=True)  # GJR, in the form that a night has compiled
        if margin.status != "failed":
            return np.nan_to_num(margin.standardized_residuals)
    variances = fading_mean(returns * returns, _HALF_LIFE)
    return np.divide(returns, np.sqrt(variances), out=np.zeros(len(returns)), where=variances > 0)


def _fitted(shocks: np.ndarray) -> CorrelationProcess:
    is_many = shocks.shape[1] > MOST_IN_FULL
    shrinkage = max(_LEAST_SHRINKAGE, best_shrinkage(shocks) if is_many else 0.0)
    likelihood = CorrelationLikelihood(shocks, shrinkage, "dcc", "normal", is_many)
    params = likelihood.maximum().params
    return CorrelationProcess(likelihood.long_run(None), params["a"], params["b"], 0.0)


def _power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * values**exponent) @ vectors.T
