"""What today's shocks say about a book's next period, which no member's own outlook can know.

News in New York's afternoon reaches Tokyo's close a day later, and a turbulent day in one market spreads to others.
"""

from typing import NamedTuple

import numpy as np

_PRIOR = 100  # periods that say there is no spillover
_LARGEST_CARRY, _LARGEST_SLOPE, _LARGEST_NEWS = 0.3, 0.25, 3.0


class Spillover(NamedTuple):
    """`mean` is in volatilities, and `factor` multiplies the variance."""

    mean: np.ndarray  # [row, 1]
    factor: np.ndarray  # [row, 1]
    surprises: np.ndarray  # [row, scenario] the gains, rid of what the period before had foretold


def spillover(gains: np.ndarray, squares: np.ndarray, weights: np.ndarray, today: np.ndarray) -> Spillover:
    """From the book's gains and its members' mean squared shock, each [row, scenario], by weighted regressions.

    `today` is each row's last scenario.
    """

    def mean(values: np.ndarray) -> np.ndarray:
        return (weights[:, -values.shape[1] :] * values).sum(axis=1, keepdims=True)

    def unit(values: np.ndarray) -> np.ndarray:
        spread = np.sqrt(mean(values * values))
        return values / np.where(spread > 0, spread, np.inf)

    def latest(values: np.ndarray) -> np.ndarray:
        return np.take_along_axis(values, today, axis=1).clip(-_LARGEST_NEWS, _LARGEST_NEWS)

    if gains.shape[1] < 2:
        return Spillover(np.zeros((1, 1)), np.ones((1, 1)), gains)
    gains, turbulence, trust = unit(gains), np.sqrt(squares), today / (today + _PRIOR)
    carry = (trust * mean(gains[:, 1:] * gains[:, :-1])).clip(-_LARGEST_CARRY, _LARGEST_CARRY)
    surprises = gains.copy()
    surprises[:, 1:] -= carry * gains[:, :-1]
    turbulence = unit(turbulence - mean(turbulence))
    slope = (trust * mean((unit(surprises)[:, 1:] ** 2 - 1) * turbulence[:, :-1])).clip(0, _LARGEST_SLOPE)
    # Members' shocks have a variance under 1 if they have holidays, or outlooks that run high.
    level = 1 + trust * (mean(squares).clip(0.75, 1.25) - 1)
    factor = level * (1 - carry**2) * (1 + slope * latest(turbulence))
    surprises[:, 1:] /= np.sqrt(1 + slope * turbulence[:, :-1].clip(-_LARGEST_NEWS, _LARGEST_NEWS))
    return Spillover(carry * latest(gains), factor, surprises)
