"""Least squares for the auxiliary regressions of the tests."""

from collections.abc import Sequence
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
    target: np.ndarray, regressors: Sequence[np.ndarray], controls: np.ndarray | None = None
) -> Regression:
    """`controls` are [period, control]."""
    return regress_on_each(target, regressors, [list(range(len(regressors)))], controls)[0]


def regress_on_each(
    target: np.ndarray,
    regressors: Sequence[np.ndarray],
    subsets: Sequence[list[int]],
    controls: np.ndarray | None = None,
) -> list[Regression]:
    """A regression for each subset of the regressors, all from one pass over the data."""
    products, used = _products(np.array([target, *regressors], dtype=float), controls)
    lengths = np.sqrt(np.maximum(products.diagonal(), 1e-300))
    correlations = products / lengths / lengths[:, None]
    # A regressor that is left out is treated like one that does not vary.
    chosen = np.array([[i in subset for i in range(len(regressors))] for subset in subsets])
    values, vectors = np.linalg.eigh(correlations[1:, 1:] * (chosen[:, :, None] & chosen[:, None, :]))
    kept, with_target = values > 1e-12, correlations[0, 1:] * chosen
    inverses = vectors / np.where(kept, values, np.inf)[:, None, :] @ vectors.mT
    slopes, ranks = (inverses * with_target[:, None, :]).sum(axis=2), kept.sum(axis=1)
    r_squared, residual_df = (
        np.minimum((slopes * with_target).sum(axis=1), 1 - 1e-16),
        len(target) - used - ranks,
    )
    with np.errstate(invalid="ignore", divide="ignore"):
        t_ratios = slopes / np.sqrt(inverses.diagonal(0, 1, 2) * ((1 - r_squared) / residual_df)[:, None])
    t_ratios[:, products.diagonal()[1:] == 0] = np.nan
    return [
        Regression(t_ratios[i, subset], float(r_squared[i]), int(ranks[i]), int(residual_df[i]), len(target))
        for i, subset in enumerate(subsets)
    ]


def _products(columns: np.ndarray, controls: np.ndarray | None) -> tuple[np.ndarray, int]:
    """Of what a constant and the controls leave of columns[column, period], and how many of those were independent."""
    columns -= columns.mean(axis=1, keepdims=True)
    if controls is None or not controls.size:
        return columns @ columns.T, 1
    centred = np.ascontiguousarray(controls.T) - controls.T.mean(axis=1, keepdims=True)
    # The triangle of a QR decomposition has the same products as the data, in a few rows.
    triangle = np.linalg.qr(np.vstack([centred, columns]).T, mode="r")
    held, tested = triangle[:, : len(centred)], triangle[:, len(centred) :]
    held = held / np.maximum(np.linalg.norm(held, axis=0), 1e-300)
    weights, _, rank, _ = np.linalg.lstsq(held, tested, rcond=1e-9)
    left = tested - held @ weights
    return left.T @ left, 1 + int(rank)
