"""How today's shock moves tomorrow's volatility."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from volengine.dynamics.recursion import Dynamics

if TYPE_CHECKING:
    from volengine.results import Fit


def news_impact(dynamics: Dynamics, shocks: Any, variance: float | None) -> pl.DataFrame:
    if variance is not None and not 0 < variance < np.inf:
        raise ValueError(f"variance must be positive, not {variance!r}")
    scale, (nodes, weights) = dynamics.scale, dynamics.rule
    sigma = scale if variance is None else np.sqrt(variance)
    z = np.linspace(-5, 5, 201) if shocks is None else np.atleast_1d(np.asarray(shocks, dtype=float)) / sigma
    state = dynamics.state_at((sigma / scale) ** 2)
    step = dynamics.step(state, z)
    following = dynamics.variance(step.state[0]) * scale**2
    with np.errstate(over="ignore", divide="ignore"):
        possible = np.sqrt(dynamics.variance(dynamics.step(state, nodes).state[0])) * scale
    # Under heavy tails a log model's E σ is infinite; shocks rarer than one in 10⁹ are then left out.
    counted = weights > (0.0 if dynamics.has_finite_forecasts else 1e-9)
    return pl.DataFrame(
        {
            "shock": z * sigma,
            "variance": following,
            "z": z,
            "volatility_surprise": np.sqrt(following) - weights[counted] @ possible[counted],
            "unexpected_return": (step.outcome - step.mean) * scale,
        }
    )


def news_impact_table(
    fits: Mapping[str, Fit], shocks: Any = None, variance: float | None = None
) -> pl.DataFrame:
    """Tomorrow's variance after each shock, a column per model, all from the same variance today."""
    if not fits:
        raise ValueError("news_impact_table needs at least one fit, as a mapping from names to fits")
    variance = next(iter(fits.values()))._dynamics.scale ** 2 if variance is None else variance
    curves = {name: fit.news_impact(shocks, variance) for name, fit in fits.items()}
    columns = {name: curve["variance"] for name, curve in curves.items()}
    return pl.DataFrame({"shock": next(iter(curves.values()))["shock"]} | columns)
