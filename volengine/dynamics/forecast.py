"""Forecasts of variance and risk. They are expectations of h itself, never a transformed E σ^λ or E ln h."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from volengine.dynamics import simulation
from volengine.dynamics.closed_forms import closed_form
from volengine.dynamics.recursion import Dynamics
from volengine.dynamics.risk import (
    USUAL_LEVELS,
    risk_columns,
    risk_from_outcomes,
    risk_from_quantiles,
    without_chance_dips,
)

METHODS = ("auto", "simulation", "historical")
_PATHS_PER_ORIGIN = 1024

# Gives the fit's standardised residuals, which few forecasts need.
Shocks = Callable[[], np.ndarray]


@dataclass(frozen=True)
class _Simulated:
    """Each has a row per period. Risk and `excess` are of the return summed so far."""

    variance: np.ndarray
    mean: np.ndarray
    risk: np.ndarray
    excess: (
        np.ndarray
    )  # its variance over that of its residuals and their ARMA echoes: what a premium or feedback adds


def _simulate(
    dynamics: Dynamics, origin: np.ndarray, pool: np.ndarray, horizon: int, seed: int, levels: Sequence[float]
) -> _Simulated:
    arma, parts, excess = dynamics.process.mean, [], []
    so_far, linear_so_far, lags = np.zeros(len(pool)), np.zeros(len(pool)), [0.0] * (arma.ar + arma.ma)
    for stretch in dynamics.paths(origin, simulation.shuffled_draws(dynamics, pool, horizon, seed)):
        summed = so_far + stretch.returns.cumsum(axis=0)
        so_far = summed[-1]
        averages = stretch.variance.mean(axis=1), stretch.mean.mean(axis=1)
        parts.append(np.column_stack([*averages, risk_from_outcomes(summed, levels)]))
        for total, residual in zip(summed, stretch.residuals, strict=True) if "premium" in dynamics.p else ():
            linear = residual + arma.from_lags(dynamics.p, lags)
            lags, linear_so_far = arma.advance(lags, linear, residual), linear_so_far + linear
            excess.append(total.var() / linear_so_far.var())
    table = np.vstack(parts)
    return _Simulated(table[:, 0], table[:, 1], table[:, 2:], np.array(excess or 1.0))


def _variance_pool(dynamics: Dynamics, shocks: Shocks, paths: int) -> tuple[str, np.ndarray]:
    """Where the fitted tails give the variance no expectation, the residuals themselves still do."""
    if dynamics.has_finite_forecasts:
        return "simulation", simulation.with_full_variance(simulation.quantile_pool(dynamics, paths))
    return "historical", simulation.residual_pool(simulation.plausible_residuals(dynamics, shocks()), paths)


def one_step_risk(
    dynamics: Dynamics, states: np.ndarray, levels: Sequence[float] = USUAL_LEVELS
) -> np.ndarray:
    state, dist = list(states.T[:, :, None]), dynamics.process.dist
    known = list(dynamics.known_in(0, 1)[0])

    def quantile(probability: np.ndarray) -> np.ndarray:
        return dynamics.process.generate(
            dynamics.p, state, dist.quantile(dynamics.p, probability), 0.0, known
        ).outcome

    return risk_from_quantiles(quantile, levels)


def forecast(
    dynamics: Dynamics,
    origin: np.ndarray,
    shocks: Shocks,
    horizon: int,
    method: str,
    paths: int,
    seed: int,
    levels: Sequence[float],
) -> pl.DataFrame:
    if method == "historical":
        pool = simulation.residual_pool(shocks(), paths)
    else:
        pool = simulation.quantile_pool(dynamics, paths)
    simulated = _simulate(dynamics, origin, pool, horizon, seed, levels)
    label, variance = method.replace("auto", "simulation"), simulated.variance
    if method == "auto" and (exact := closed_form(dynamics)):
        label, variance = "closed form", exact.forecast(origin[None], horizon)[0]
    elif method != "historical" and (pool.var() < 0.999 or not dynamics.has_finite_forecasts):
        # Quantiles need the shocks as they are, and a mean needs their tails too.
        label, pool = _variance_pool(dynamics, shocks, paths)
        variance = dynamics.mean_variances(
            origin[None], simulation.shuffled_draws(dynamics, pool, horizon, seed)
        )[0]

    echoes = dynamics.process.mean.response(dynamics.p, horizon).cumsum()
    return_variance = np.convolve(variance, echoes**2)[:horizon] * simulated.excess
    return_variance[0] = dynamics.surprise_variance(variance[:1])[0]
    risk = simulated.risk
    if method == "auto":
        risk[0] = one_step_risk(dynamics, origin[None, : dynamics.process.state_size], levels)[0]
    risk = without_chance_dips(risk, simulated.mean.cumsum(), np.sqrt(return_variance))

    scale = dynamics.scale
    figures = {
        "variance": variance * scale**2,
        "cumulative_variance": (variance * scale**2).cumsum(),
        "volatility": np.sqrt(variance * scale**2),
        "mean": simulated.mean * scale,
        **dict(zip(risk_columns(levels), risk.T * scale, strict=True)),
    }
    columns = {"horizon": np.arange(1, horizon + 1)} | {name: _finite(x) for name, x in figures.items()}
    columns |= {"method": np.full(horizon, label), "return_variance": _finite(return_variance * scale**2)}
    return pl.DataFrame(columns, nan_to_null=True)


def _finite(values: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(values), values, np.nan)


def expected_variances(dynamics: Dynamics, origins: np.ndarray, shocks: Shocks, horizon: int) -> np.ndarray:
    exact = closed_form(dynamics)
    if exact or horizon == 1:
        return exact.forecast(origins, horizon) if exact else dynamics.variance(origins[:, :1])
    # Every origin gets the same shocks, so its forecast does not depend on which others were asked for.
    pool = _variance_pool(dynamics, shocks, _PATHS_PER_ORIGIN)[1]
    return dynamics.mean_variances(origins, simulation.shuffled_draws(dynamics, pool, horizon, seed=0))
