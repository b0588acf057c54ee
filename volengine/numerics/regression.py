"""Least squares for the auxiliary regressions of the tests."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Regression:
    """Of a target on regressors, after a constant and any controls."""

    t_ratios: np.ndarray  # NaN for a regressor that does not vary
    r_squared: float
    rank: int
    residual_df: int
    observations: int

    @property
    def f_statistic(self) -> float:
        return self.r_squared / (1 - self.r_squared) * self.residual_df / self.rank if self.rank else np.nan


def regress(
    target: np.ndarray, regressors: list[np.ndarray], controls: np.ndarray | None = None
) -> Regression:
    columns, used = np.array([target, *regressors], dtype=float), 1
    columns -= columns.mean(axis=1, keepdims=True)
    if controls is not None:
        centred = controls - controls.mean(axis=0)
        centred /= np.maximum(np.linalg.norm(centred, axis=0), 1e-300)
        weights, _, rank, _ = np.linalg.lstsq(centred, columns.T, rcond=1e-9)
        columns, used = columns - (centred @ weights).T, 1 + int(rank)
    products = columns @ columns.T
    lengths = np.sqrt(np.maximum(products.diagonal(), 1e-300))
    correlations = products / np.outer(lengths, lengths)
    values, vectors = np.linalg.eigh(correlations[1:, 1:])
    kept = values > 1e-12
    inverse = (vectors[:, kept] / values[kept]) @ vectors[:, kept].T
    slopes, rank = inverse @ correlations[0, 1:], int(kept.sum())
    r_squared, residual_df = min(float(slopes @ correlations[0, 1:]), 1 - 1e-16), len(target) - used - rank
    with np.errstate(invalid="ignore", divide="ignore"):
        t_ratios = slopes / np.sqrt(inverse.diagonal() * (1 - r_squared) / residual_df)
    return Regression(t_ratios, r_squared, rank, residual_df, len(target))
