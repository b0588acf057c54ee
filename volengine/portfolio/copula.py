"""A copula joins margins of any distribution: each shock becomes the normal or t value that is as likely.

A shock's *normal score* is Φ⁻¹(F(z)). Unlike the probability F(z), it keeps its digits in both tails.
"""

import numpy as np

from volengine.dynamics.recursion import Dynamics
from volengine.model.distributions.base import special
from volengine.portfolio.recursion import log_density

COPULAS = ("normal", "t")
_CELLS, _REACH = 2048, 17.0  # in asinh z, which leaves out under 1e-14 of the heaviest tail
_FARTHEST = 8.0  # a normal score: beyond it, one shock would make up a t copula's correlations


def normal_scores(dynamics: Dynamics, z: np.ndarray) -> np.ndarray:
    """The density is integrated from both ends, so a distribution needs no formula for F."""
    from scipy.interpolate import CubicHermiteSpline

    dist, p = dynamics.process.dist, dynamics.p
    if not dist.parameters:
        return z
    mode = dist.mode(p)  # where the density may have a kink, so a cell ends there

    def density(t: np.ndarray) -> np.ndarray:
        at = mode + np.sinh(t)
        return np.nan_to_num(np.exp(dist.log_density(p, at, at * at))) * np.cosh(t)

    edges, width = np.linspace(-_REACH, _REACH, _CELLS + 1, retstep=True)
    nodes, weights = np.polynomial.legendre.leggauss(4)
    with np.errstate(all="ignore"):
        masses = density(edges[:-1, None] + width * (nodes + 1) / 2) @ weights
        total = masses.sum()
        below, above, edges = masses.cumsum()[:-1] / total, masses[::-1].cumsum()[-2::-1] / total, edges[1:-1]
        kept = np.minimum(below, above) > 1e-100
        scores = (special().ndtri(np.minimum(below, above)) * np.where(below < above, 1, -1))[kept]
        slopes = density(edges[kept]) / (total * width / 2) * np.sqrt(2 * np.pi) * np.exp(scores**2 / 2)
    return CubicHermiteSpline(edges[kept], scores, slopes)(np.arcsinh(z - mode).clip(*edges[kept][[0, -1]]))


def copula_shocks(scores: np.ndarray, df: float | None) -> np.ndarray:
    """The values of unit variance that have these normal scores: under a t distribution, or else the normal."""
    if df is None:
        return scores
    # The search asks for many df, and interpolation is twenty times as fast as the t's quantile.
    grid, step = np.linspace(0, _FARTHEST, 401, retstep=True)
    values = -special().stdtrit(df, special().ndtr(-grid)) * np.sqrt((df - 2) / df)
    values[0], bent = 0.0, np.arcsinh(values)
    slopes = step * slope_in_score(grid, values, df) / np.hypot(1, values)
    place = np.minimum(np.abs(scores), _FARTHEST * (1 - 1e-12)) / step
    cell, rise = place.astype(np.intp), np.diff(bent)
    u, square, cube = (
        place - cell,
        3 * rise - 2 * slopes[:-1] - slopes[1:],
        slopes[:-1] + slopes[1:] - 2 * rise,
    )
    return np.copysign(np.sinh(bent[cell] + u * (slopes[cell] + u * (square[cell] + u * cube[cell]))), scores)


def slope_in_score(scores: np.ndarray, shocks: np.ndarray, df: float | None) -> np.ndarray:
    """Of `copula_shocks`."""
    ratio = np.exp(log_density(scores * scores, 1, None) - log_density(shocks * shocks, 1, df))
    return ratio if df is None else ratio * (np.abs(scores) <= _FARTHEST)


def margin_shocks(dynamics: Dynamics, shocks: np.ndarray, df: float | None) -> np.ndarray:
    """From the copula's shocks back to the margin's."""
    chances = special().ndtr(shocks) if df is None else special().stdtr(df, shocks * np.sqrt(df / (df - 2)))
    return dynamics.process.dist.quantile(dynamics.p, chances.clip(1e-16, 1 - 1e-16))
