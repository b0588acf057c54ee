"""The variance that a portfolio gains, or loses, over several periods because its markets close at different hours.

News in New York's afternoon is in its return today and in Tokyo's tomorrow. A portfolio of both therefore has returns
with an autocorrelation ρ, and their sum over h periods has 1 + 2ρ(h − 1)/h times the sum of their variances.
"""

import numpy as np

from volengine.numerics.averages import fading_mean

_RECENT, _LASTING = 16.0, 1000.0  # half-lives
_PRIOR = 50  # periods that say ρ = 0
_LARGEST = 0.45


def variance_ratios(returns: np.ndarray, origins: np.ndarray, horizons: np.ndarray) -> np.ndarray:
    """That multiple for each forecast, given the position of the last return that it knows and its horizon."""
    return 1 + 2 * autocorrelations(returns)[origins] * (1 - 1 / horizons)


def autocorrelations(returns: np.ndarray) -> np.ndarray:
    """ρ as known after each period. Returns count relative to their volatility, or one crash would set it for years."""
    spread = np.sqrt(fading_mean(returns * returns, _RECENT))
    scale = np.divide(1, spread * spread, out=np.zeros(len(returns)), where=spread > 0)
    before = np.append(0.0, returns[:-1])
    products = fading_mean(scale * returns * before, _LASTING)
    squares = fading_mean(scale * (returns * returns + before * before) / 2, _LASTING)
    seen = np.arange(len(returns))
    ratio = np.divide(products, squares, out=np.zeros(len(returns)), where=squares > 0)
    return np.clip(ratio * seen / (seen + _PRIOR), -_LARGEST, _LARGEST)
