"""How today's shock moves tomorrow's volatility."""

from typing import Any

import numpy as np

from volengine.dynamics.recursion import Dynamics
from volengine.numerics.tables import Arrays


def news_impact(dynamics: Dynamics, shocks: Any, variance: float | None) -> Arrays:
    if variance is not None and not 0 < variance < np.inf:
        raise ValueError(f"variance must be positive, not {variance!r}")
    scale, (nodes, weights) = dynamics.scale, dynamics.rule
    sigma = scale if variance is None else np.sqrt(variance)
    z = np.linspace(-5, 5, 201) if shocks is None else np.atleast_1d(np.asarray(shocks, dtype=float)) / sigma
    with np.errstate(over="ignore", divide="ignore"):
        step = dynamics.step(dynamics.state_at((sigma / scale) ** 2), np.concatenate([z, nodes]))
        after = dynamics.variance(step.state[0]) * scale**2
    following, possible = after[: len(z)], np.sqrt(after[len(z) :])
    # Under heavy tails a log model's E σ is infinite; shocks rarer than one in 10⁹ are then left out.
    counted = weights > (0.0 if dynamics.has_finite_forecasts else 1e-9)
    return {
        "shock": z * sigma,
        "variance": following,
        "z": z,
        "volatility_surprise": np.sqrt(following) - weights[counted] @ possible[counted],
        "unexpected_return": (step.outcome - step.mean)[: len(z)] * scale,
    }
