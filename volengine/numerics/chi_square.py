"""Tail probabilities of χ² variables and of their weighted sums."""

import math

import numpy as np


def chi_square_tail(statistic: float, df: int) -> float:
    from scipy.special import chdtrc

    return float(chdtrc(df, statistic))


def weighted_tail(statistic: float, weights: np.ndarray) -> float:
    """P(Σ wᵢ·χ²₁ > statistic), as Ruben's mixture of χ² distributions with more and more degrees of freedom."""
    from scipy.special import chdtrc

    # A weight that is negligible beside the largest would only slow the series down.
    weights = np.sort(np.maximum(weights, weights.max() / 200))
    least = weights[0]
    terms = min(12_000, math.ceil(40 * weights[-1] / least + statistic / least))
    j, mixture = np.arange(1, terms), np.ones(1)
    for weight in weights[1:]:
        ratios = (j - 0.5) / j * (1 - least / weight)
        mixture = np.convolve(mixture, math.sqrt(least / weight) * np.cumprod([1.0, *ratios]))[:terms]
    return min(1.0, float(mixture @ chdtrc(len(weights) + 2 * np.arange(len(mixture)), statistic / least)))
