"""Engle and Sheppard's (2001) test of constant correlation."""

import numpy as np

from volengine.numerics.chi_square import chi_square_tail


def constant_correlation_row(shocks: np.ndarray, correlation: np.ndarray, lags: int) -> dict[str, float]:
    """The shocks are made uncorrelated, and every pair's product is regressed on a constant and its own lags."""
    values, vectors = np.linalg.eigh(correlation)
    white = shocks @ (vectors / np.sqrt(values)) @ vectors.T
    lagged = [white[lags - lag : len(white) - lag] for lag in range(lags + 1)]

    def over_pairs(x: np.ndarray) -> float:
        """Σ xᵢxⱼ over periods and i < j, without forming the pairs."""
        return float((x.sum(axis=1) ** 2).sum() - (x * x).sum()) / 2

    # The product itself comes first, then its lags, then the constant.
    terms = [*lagged, np.ones_like(lagged[0])]
    moments = np.array([[over_pairs(one * other) for other in terms] for one in terms])
    explained = moments[0, 1:] @ np.linalg.solve(moments[1:, 1:], moments[0, 1:])
    statistic = float(explained / (moments[0, 0] - explained) * moments[-1, -1])
    return {"statistic": statistic, "df": lags + 1, "p_value": chi_square_tail(statistic, lags + 1)}
