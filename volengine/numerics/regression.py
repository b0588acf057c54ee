"""Least squares for the auxiliary regressions of the tests."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from volengine.numerics.caching import compiled

_REDUNDANT = (
    1e-12  # a regressor adds nothing if the ones before it leave less than this share of its variance
)


@dataclass(frozen=True)
class Regression:
    """Of a target on regressors, after a constant and any controls."""

    t_ratios: np.ndarray  # NaN for a regressor that adds nothing
    r_squared: float
    rank: int
    residual_df: int
    observations: int

    @property
    def f_statistic(self) -> float:
        return self.r_squared / (1 - self.r_squared) * self.residual_df / self.rank if self.rank else np.nan


class LeastSquares:
    """One pass over a target and its possible regressors, after which a regression on any of them costs little."""

    def __init__(self, target: np.ndarray, regressors: Sequence[np.ndarray]) -> None:
        columns = np.array([*regressors, target], dtype=float)
        columns -= columns.mean(axis=1, keepdims=True)
        products = columns @ columns.T
        lengths = np.sqrt(np.maximum(products.diagonal(), 1e-300))
        self._correlations, self._observations = products / lengths / lengths[:, None], len(target)

    def regress(self, tested: Sequence[int], controls: Sequence[int] = ()) -> Regression:
        """On the regressors at these positions."""
        order, first = [*controls, *tested, -1], len(controls)
        table, is_used = self._correlations.take(order, 0).take(order, 1), np.zeros(len(order) - 1, bool)
        _sweep(table, is_used, 0, first)
        before = max(table[-1, -1], 1e-300)
        _sweep(table, is_used, first, len(is_used))
        unexplained = max(table[-1, -1], 1e-16 * before, 1e-300)
        residual_df = self._observations - 1 - np.count_nonzero(is_used)
        variances = np.where(is_used, table.diagonal()[:-1] * unexplained / residual_df, np.nan)[first:]
        t_ratios, rank = table[first:-1, -1] / np.sqrt(variances), np.count_nonzero(is_used[first:])
        return Regression(
            t_ratios, float(1 - unexplained / before), int(rank), int(residual_df), self._observations
        )


@compiled
def _sweep(table: np.ndarray, is_used: np.ndarray, first: int, stop: int) -> None:
    """Goodnight's (1979) sweep operator, on each of these regressors that adds something.

    It leaves their slopes in the last column, the inverse of their correlations in their own rows and columns, and
    the share of the target's variance that is left in the last cell.
    """
    for k in range(first, stop):
        pivot = table[k, k]
        is_used[k] = pivot > _REDUNDANT
        if not is_used[k]:
            continue
        table[k, k] = 1.0
        for j in range(len(table)):
            table[k, j] /= pivot
        for i in range(len(table)):
            if i != k:
                factor, table[i, k] = table[i, k], 0.0
                for j in range(len(table)):
                    table[i, j] -= factor * table[k, j]
