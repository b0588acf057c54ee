"""Forecasts of variance and risk. They are expectations of h itself, never a transformed E σ^λ or E ln h."""

from collections.abc import Callable

import numpy as np
import polars as pl

from volengine.dynamics.closed_forms import closed_form
from volengine.dynamics.recursion import Dynamics
from volengine.dynamics.risk import RISK_COLUMNS, risk_from_outcomes, risk_from_quantiles
from volengine.dynamics.simulation import quantile_pool, residual_pool, shuffled_draws
from volengine.numerics.checks import check_count

METHODS = ("auto", "simulation", "historical")
_PATHS_PER_ORIGIN = 1024

# Gives the fit's standardised residuals, which few forecasts need.
Shocks = Callable[[], np.ndarray]


def _pool(dynamics: Dynamics, shocks: Shocks, method: str, paths: int) -> tuple[str, np.ndarray]:
    """Where the fitted tails give the variance no expectation, the residuals themselves still do."""
    if method == "historical" or (method == "auto" and not dynamics.has_finite_forecasts):
        return "historical", residual_pool(shocks(), paths)
    return "simulation", quantile_pool(dynamics, paths)


def one_step_risk(dynamics: Dynamics, states: np.ndarray) -> np.ndarray:
    state = list(states.T[:, :, None])
    return risk_from_quantiles(
        lambda u: dynamics.step(state, dynamics.process.dist.quantile(dynamics.p, u)).outcome
    )


def forecast(
    dynamics: Dynamics, origin: np.ndarray, shocks: Shocks, horizon: int, method: str, paths: int, seed: int
) -> pl.DataFrame:
    check_count("horizon", horizon)
    check_count("paths", paths, 100)
    check_count("seed", seed, 0)
    if method not in METHODS:
        raise ValueError(f"Unknown method {method!r}. Choose from: {', '.join(METHODS)}")
    label, pool = _pool(dynamics, shocks, method, paths)
    so_far, parts = np.zeros(len(pool)), []
    with np.errstate(all="ignore"):
        for stretch in dynamics.paths(origin, shuffled_draws(dynamics, pool, horizon, seed)):
            cumulated = so_far + stretch.returns.cumsum(axis=0)
            so_far = cumulated[-1]
            averages = stretch.variance.mean(axis=1), stretch.mean.mean(axis=1)
            parts.append(np.column_stack([*averages, risk_from_outcomes(cumulated)]))
        table = np.vstack(parts)
        exact = closed_form(dynamics) if method == "auto" else None
        if exact:
            label, table[:, 0] = "closed form", exact.forecast(origin[None], horizon)[0]
    if method == "auto":
        table[0, 2:] = one_step_risk(dynamics, origin[None, : dynamics.process.state_size])[0]
    variance = table[:, 0] * dynamics.scale**2
    variances = {
        "variance": variance,
        "cumulative_variance": variance.cumsum(),
        "volatility": np.sqrt(variance),
    }
    in_returns = dict(zip(["mean", *RISK_COLUMNS], table[:, 1:].T * dynamics.scale, strict=True))
    return pl.DataFrame(
        {"horizon": np.arange(1, horizon + 1)} | variances | in_returns | {"method": [label] * horizon}
    )


def expected_variances(dynamics: Dynamics, origins: np.ndarray, shocks: Shocks, horizon: int) -> np.ndarray:
    exact = closed_form(dynamics)
    if exact or horizon == 1:
        return exact.forecast(origins, horizon) if exact else dynamics.variance(origins[:, :1])
    # Every origin gets the same shocks, so its forecast does not depend on which others were asked for.
    pool = _pool(dynamics, shocks, "auto", _PATHS_PER_ORIGIN)[1]
    return dynamics.mean_variances(origins, shuffled_draws(dynamics, pool, horizon, seed=0))
