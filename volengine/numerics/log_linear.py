"""The factor exp(x·b) that best corrects a forecast of a positive target, by the QLIKE loss."""

import numpy as np

from volengine.numerics.mixtures import mixed

_ROUNDS = 4
_WORST_MISS = 25.0  # as a ratio, so that no one day sets the coefficients
_LARGEST_FACTOR = 10.0


def factors(terms: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    """Of terms[row, term]."""
    return np.exp(mixed(terms, coefficients)).clip(1 / _LARGEST_FACTOR, _LARGEST_FACTOR)


def log_linear_fit(terms: np.ndarray, ratios: np.ndarray, prior: np.ndarray, pull: np.ndarray) -> np.ndarray:
    """A gamma regression of the `ratios` of target to forecast, with a ridge penalty of `pull` around the `prior`.

    Rows with a missing value are left out.
    """
    known = np.isfinite(ratios) & np.isfinite(terms).all(axis=1)
    terms, ratios, coefficients = terms[known], ratios[known], prior
    inverse = np.linalg.inv(terms.T @ terms + np.diag(pull + 1e-6))
    for _ in range(_ROUNDS):
        misses = np.minimum(ratios / factors(terms, coefficients), _WORST_MISS) - 1
        coefficients = coefficients + inverse @ (misses @ terms - pull * (coefficients - prior))
    return coefficients
