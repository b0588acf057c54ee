"""How the error in a margin's estimates reaches the shocks that the correlations are fitted to."""

from typing import NamedTuple

import numpy as np

from volengine.dynamics.recursion import Dynamics
from volengine.fitting.estimate import Estimate
from volengine.portfolio.copula import normal_scores

_STEP = 1e-6


class Influence(NamedTuple):
    """Both are [period, free coordinate]."""

    on_estimates: np.ndarray  # their error is the sum of these rows
    shock_slopes: np.ndarray


def influence_of(estimate: Estimate, is_copula: bool) -> Influence:
    optimum, dynamics, data = estimate.optimum, estimate.dynamics, estimate.sample.columns(estimate.spec)
    free, basis = optimum.free, optimum.information.basis
    directions = (np.eye(len(free)) if basis is None else basis)[:, free]

    def shocks_at(x: np.ndarray) -> np.ndarray:
        moved = Dynamics(dynamics.process, x, dynamics.constants)
        filtered = moved.filter(data, estimate.first_origin)
        z = filtered.residuals / np.sqrt(moved.variance(filtered.states[:-1, 0]))
        return normal_scores(moved, z) if is_copula else z

    whole, idle = estimate.sample.whole, estimate.sample.idle
    traded = ~idle.rows if whole and idle else np.ones(len(data), bool)
    on_estimates, slopes = np.zeros((2, len(traded), int(free.sum())))
    at_optimum = shocks_at(optimum.x)
    for i, direction in enumerate(directions.T):
        slopes[traded, i] = (shocks_at(optimum.x + _STEP * direction) - at_optimum) / _STEP
    moves = directions.any(axis=1)  # the slope in a coordinate on its bound need not be finite
    scores = estimate.slopes.loglik[:, moves] @ directions[moves]
    on_estimates[traded] = scores @ np.linalg.pinv(
        optimum.information.curvature[free][:, free], hermitian=True
    )
    return Influence(on_estimates, slopes)
