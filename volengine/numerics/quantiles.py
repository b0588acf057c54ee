"""Quantiles of a distribution that is known only by its density."""

from collections.abc import Callable

import numpy as np

Curve = Callable[[np.ndarray], np.ndarray]

_CELLS, _POINTS_A_CELL = 1024, 3


def tabulated_quantile(density: Curve, low: float, high: float) -> Curve:
    """For a smooth density, known up to a factor, with no mass to speak of outside these ends.

    It is integrated once, from both ends, and inverted by a spline in the log-odds, so both tails keep their digits.
    """
    from scipy.interpolate import CubicHermiteSpline
    from scipy.special import logit

    edges, width = np.linspace(low, high, _CELLS + 1, retstep=True)
    nodes, weights = np.polynomial.legendre.leggauss(_POINTS_A_CELL)
    masses = (density(edges[:-1, None] + width * (nodes + 1) / 2) * weights).sum(axis=1) * width / 2
    below, above, inner = masses.cumsum()[:-1], masses[::-1].cumsum()[-2::-1], edges[1:-1]
    log_odds = np.log(below / above)
    spline = CubicHermiteSpline(log_odds, inner, 1 / (density(inner) * (1 / below + 1 / above)))
    return lambda probability: spline(np.clip(logit(probability), log_odds[0], log_odds[-1]))
