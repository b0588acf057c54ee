"""The mixture of positive terms that best forecasts a positive target, by the QLIKE loss."""

import numpy as np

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

    weights, columns = prior, np.array([*terms.T, target])
    for _ in range(_ROUNDS):
        products = _products(columns, importance, weights)
        pull = prior_rows * products.diagonal()[:-1] / importance.sum() + 1e-9
        root = np.linalg.cholesky(products[:-1, :-1] + np.diag(pull))
        # A trace of the prior keeps every forecast positive.
        weights = nnls(root.T, np.linalg.solve(root, products[:-1, -1] + pull * prior))[0] + 1e-3 * prior
    return weights


def _products(columns: np.ndarray, importance: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Of columns[term or target, row], each row divided by its forecast."""
    forecasts = np.einsum("i,it->t", weights, columns[:-1])
    scaled = columns / np.where(forecasts > 0, forecasts, np.inf)
    scaled[-1] = np.minimum(scaled[-1], _WORST_MISS)
    scaled *= np.sqrt(importance)
    return scaled @ scaled.T
