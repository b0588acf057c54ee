"""Tail probabilities of χ² variables and of their weighted sums."""

import math
from functools import cache

import numpy as np


def chi_square_tail(statistic: float, df: int) -> float:
    from scipy.special import chdtrc

    return float(chdtrc(df, statistic))


def weighted_tail(statistic: float, weights: np.ndarray) -> float:
    """P(Σ wᵢ·χ²₁ > statistic), as Ruben's mixture of χ² distributions with more and more degrees of freedom."""
    from scipy.special import chdtrc

    if len(weights) == 1:
        return chi_square_tail(statistic / weights[0], 1)
    # A weight that is negligible beside the largest would only slow the series down.
    weights = np.sort(np.maximum(weights, weights.max() / 200))
    least = weights[0]
    terms = min(12_000, math.ceil(40 * weights[-1] / least + statistic / least))
    j, mixture = np.arange(1, terms), np.ones(1)
    for weight in weights[1:]:
        ratios = (j - 0.5) / j * (1 - least / weight)
        mixture = np.convolve(mixture, math.sqrt(least / weight) * np.cumprod([1.0, *ratios]))[:terms]
    return min(1.0, float(mixture @ chdtrc(len(weights) + 2 * np.arange(len(mixture)), statistic / least)))


def bridge_tail(statistic: float, df: int) -> float:
    """P(∫|B|² > statistic) for a Brownian bridge B in `df` dimensions, which is distributed as Σ χ²/(πj)².

    Its moment generating function, (w/sin w)^(df/2) at t = w²/2, is inverted along a hyperbola through the saddle.
    """
    at_saddle = df * _AT_CROSSINGS - _CROSSINGS * statistic - np.log(_CROSSINGS)
    path, log_function, widths = _hyperbola(_CROSSINGS[at_saddle.argmin()])
    exponents = df * log_function - path * statistic
    counts = exponents.real > exponents[0].real - 60  # most of the path adds nothing
    return min(max(float((np.exp(exponents[counts]) @ widths[counts]).imag), 0.0), 1.0)


def _log_bridge_function(t: np.ndarray) -> np.ndarray:
    """The logarithm of the moment generating function, for one dimension."""
    w = np.sqrt(2 * t + 0j)
    log_sine = np.log(0.5j) - 1j * w + np.log(1 - np.exp(2j * w))  # continuous above the real line
    return 0.5 * (np.log(w) - log_sine)


_POLE = math.pi**2 / 2
_CROSSINGS = _POLE / (1 + np.exp(np.linspace(-10, 10, 81)))  # where a path may cross the real line
_AT_CROSSINGS = _log_bridge_function(_CROSSINGS).real


@cache
def _hyperbola(crossing: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Its points, `_log_bridge_function` at each, and their weights in the integral."""
    step, width = 1 / 32, min(crossing, _POLE - crossing)
    s = np.arange(step / 2, 16, step)
    path = crossing + width * (1j * np.sinh(s) + 0.4 * (np.cosh(s) - 1))
    slope = width * (1j * np.cosh(s) + 0.4 * np.sinh(s))
    return path, _log_bridge_function(path), slope / path * step / math.pi
