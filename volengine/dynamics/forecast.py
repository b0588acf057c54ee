"""Forecasts of variance and risk. They are expectations of h itself, never a transformed E σ^λ or E ln h."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from volengine.dynamics import simulation
from volengine.dynamics.closed_forms import closed_form
from volengine.dynamics.paths import mean_variances, tallies
from volengine.dynamics.recursion import Dynamics
from volengine.dynamics.risk import (
    USUAL_LEVELS,
    risk_columns,
    risk_from_outcomes,
    risk_from_quantiles,
    tail_chances,
    without_chance_dips,
)
from volengine.numerics.tables import Arrays

METHODS = ("auto", "simulation", "historical")
_PATHS_PER_ORIGIN = 1024
_LATTICE = 1 / 3  # in ln h. Interpolation then errs about a hundredth as much as the simulation does.

# Gives the fit's standardised residuals, which few forecasts need.
Shocks = Callable[[], np.ndarray]


@dataclass(frozen=True)
class _Simulated:
    """As in a `Tally`, over the whole horizon, with the risk of the returns in their place."""

    variance: np.ndarray
    mean: np.ndarray
    excess: np.ndarray
    risk: np.ndarray


def _simulate(
    dynamics: Dynamics,
    origin: np.ndarray,
    pool: np.ndarray,
    horizon: int,
    seed: int,
    levels: Sequence[float],
    sign: int,
) -> _Simulated:
    parts = [
        (
            stretch.variance,
            stretch.mean,
            stretch.excess,
            risk_from_outcomes(stretch.returns if sign > 0 else -stretch.returns, levels),
        )
        for stretch in tallies(dynamics, origin, simulation.shuffled_draws(dynamics, pool, horizon, seed))
    ]
    return _Simulated(*map(np.concatenate, zip(*parts, strict=True)))


def _variance_pool(dynamics: Dynamics, shocks: Shocks, paths: int) -> tuple[str, np.ndarray]:
    """Where the fitted tails give the variance no expectation, the residuals themselves still do."""
    if dynamics.has_finite_forecasts:
        return "simulation", simulation.with_full_variance(simulation.quantile_pool(dynamics, paths))
    return "historical", simulation.residual_pool(simulation.plausible_residuals(dynamics, shocks()), paths)


def one_step(
    dynamics: Dynamics, states: np.ndarray, levels: Sequence[float] = USUAL_LEVELS, sign: int = 1
) -> np.ndarray:
    """The next return's mean and then its risk columns, a row per state. A `sign` of -1 is a short position."""
    process, p, known = dynamics.process, dynamics.p, list(dynamics.known_in(0, 1)[0])
    chances = tail_chances(levels) if sign > 0 else np.minimum(1 - tail_chances(levels), 1 - 1e-12)
    step = process.generate(p, list(states.T[:, :, None]), process.dist.quantile(p, chances), 0.0, known)
    return np.hstack(
        [step.mean + np.zeros((len(states), 1)), risk_from_quantiles(sign * step.outcome, levels)]
    )


def forecast(
    dynamics: Dynamics,
    origin: np.ndarray,
    shocks: Shocks,
    horizon: int,
    method: str,
    paths: int,
    seed: int,
    levels: Sequence[float],
    sign: int = 1,
) -> Arrays:
    if method == "historical":
        pool = simulation.residual_pool(shocks(), paths)
    else:
        pool = simulation.quantile_pool(dynamics, paths)
    simulated = _simulate(dynamics, origin, pool, horizon, seed, levels, sign)
    label, variance = method.replace("auto", "simulation"), simulated.variance
    if method == "auto" and (exact := closed_form(dynamics)):
        label, variance = "closed form", exact.forecast(origin[None], horizon)[0]
    elif method != "historical" and (pool.var() < 0.999 or not dynamics.has_finite_forecasts):
        # Quantiles need the shocks as they are, and a mean needs their tails too.
        label, pool = _variance_pool(dynamics, shocks, paths)
        variance = mean_variances(
            dynamics, origin[None], simulation.shuffled_draws(dynamics, pool, horizon, seed)
        )[0]

    echoes = dynamics.process.mean.response(dynamics.p, horizon).cumsum()
    return_variance = np.convolve(variance, echoes**2)[:horizon] * simulated.excess
    return_variance[0] = dynamics.surprise_variance(variance[:1])[0]
    risk = simulated.risk
    if method == "auto":
        risk[0] = one_step(dynamics, origin[None, : dynamics.process.state_size], levels, sign)[0, 1:]
    risk = without_chance_dips(risk, sign * simulated.mean.cumsum(), np.sqrt(return_variance))

    scale = dynamics.scale
    figures = {
        "variance": variance * scale**2,
        "cumulative_variance": (variance * scale**2).cumsum(),
        "volatility": np.sqrt(variance * scale**2),
        "mean": simulated.mean * scale,
        **dict(zip(risk_columns(levels), risk.T * scale, strict=True)),
    }
    columns = {"horizon": np.arange(1, horizon + 1)} | {name: _finite(x) for name, x in figures.items()}
    return columns | {
        "method": np.full(horizon, label),
        "return_variance": _finite(return_variance * scale**2),
    }


def _finite(values: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(values), values, np.nan)


def expected_variances(dynamics: Dynamics, origins: np.ndarray, shocks: Shocks, horizon: int) -> np.ndarray:
    exact = closed_form(dynamics)
    if exact or horizon == 1:
        return exact.forecast(origins, horizon) if exact else dynamics.variance(origins[:, :1])
    # Every origin gets the same shocks, so its forecast does not depend on which others were asked for.
    pool = _variance_pool(dynamics, shocks, _PATHS_PER_ORIGIN)[1]
    draws, process = simulation.shuffled_draws(dynamics, pool, horizon, seed=0), dynamics.process
    if process.carried > 1 or process.spec.exog:
        return mean_variances(dynamics, origins, draws)

    # The level is all that matters, and the forecast is smooth in it. So a few fixed levels serve all origins.
    def from_log_variances(logs: np.ndarray) -> np.ndarray:
        starts = np.zeros((len(logs), process.state_size))
        starts[:, 0] = dynamics.model.level(dynamics.p, np.exp(logs))
        return np.log(mean_variances(dynamics, starts, draws))

    variance = dynamics.variance(origins[:, 0])
    expected = np.exp(_on_lattice(from_log_variances, np.log(variance), _LATTICE))
    return np.column_stack([variance, expected[:, 1:]])


def _on_lattice(function: Callable[[np.ndarray], np.ndarray], x: np.ndarray, spacing: float) -> np.ndarray:
    """Interpolates a costly smooth function, by a cubic through the four nearest multiples of `spacing`.

    So no value depends on the other points asked for. `function` gives a row for each of its arguments.
    The row of an x that is not finite is NaN.
    """
    below = np.floor(np.where(np.isfinite(x), x, 0.0) / spacing)
    nodes, places = np.unique(below + np.arange(-1, 3)[:, None], return_inverse=True)
    u = np.where(np.isfinite(x), x / spacing - below, np.nan)[:, None]
    inner, outer = u * (u - 1) / 6, (u + 1) * (u - 2) / 2
    weights = (-inner * (u - 2), outer * (u - 1), -outer * u, inner * (u + 1))
    return (np.array(weights) * function(nodes * spacing)[places]).sum(axis=0)
