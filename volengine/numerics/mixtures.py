"""The mixture of positive terms that best forecasts a positive target, by the QLIKE loss."""

import numpy as np

from volengine.numerics.caching import compiled

_ROUNDS = 3
_WORST_MISS = (
    50.0  # a target counts as at most this many times its forecast, so that no one day sets the weights
)


def mixed(terms: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Of terms[row, term]. Not `@`, whose rounding of a row depends on how many rows there are."""
    total = np.zeros(len(terms))
    for column, weight in zip(terms.T, weights, strict=True):
        total += weight * column
    return total


def mixture_weights(
    terms: np.ndarray, target: np.ndarray, importance: np.ndarray, prior: np.ndarray, prior_rows: float
) -> np.ndarray:
    """Weights that are not negative, drawn towards `prior` as if that were known from so many more rows.

    Minimising QLIKE is least squares with each row divided by its forecast, repeated as the forecasts settle.
    """
    from scipy.optimize import nnls

    weights, rows = prior, np.column_stack([terms, target])
    for _ in range(_ROUNDS):
        products = _products(rows, importance, weights)
        pull = prior_rows * products.diagonal()[:-1] / importance.sum() + 1e-9
        root = np.linalg.cholesky(products[:-1, :-1] + np.diag(pull))
        # A trace of the prior keeps every forecast positive.
        weights = nnls(root.T, np.linalg.solve(root, products[:-1, -1] + pull * prior))[0] + 1e-3 * prior
    return weights


@compiled
def _products(rows: np.ndarray, importance: np.ndarray, weights: np.ndarray) -> np.ndarray:
    size = rows.shape[1]
    products, scaled = np.zeros((size, size)), np.empty(size)
    for t in range(len(rows)):
        forecast = 0.0
        for i in range(size - 1):
            forecast += weights[i] * rows[t, i]
        if not forecast > 0:
            continue
        for i in range(size):
            scaled[i] = rows[t, i] / forecast
        scaled[-1] = min(scaled[-1], _WORST_MISS)
        for i in range(size):
            weighted = importance[t] * scaled[i]
            for j in range(size):
                products[i, j] += weighted * scaled[j]
    return products
