"""Forecasts of variance and risk. They are expectations of h itself, never a transformed E σ^λ or E ln h."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from volengine.dynamics.closed_forms import closed_form
from volengine.dynamics.recursion import Dynamics
from volengine.dynamics.risk import RISK_COLUMNS, risk_from_outcomes, risk_from_quantiles
from volengine.dynamics.simulation import quantile_pool, residual_pool, shuffled_draws
from volengine.fitting.sample import as_sample

if TYPE_CHECKING:
    from volengine.results import Fit

METHODS = ("auto", "simulation", "historical")
_PATHS_PER_ORIGIN = 1024


def check_count(name: str, value: Any, least: int = 1) -> None:
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}")


def _pool(fit: Fit, method: str, paths: int) -> tuple[str, np.ndarray]:
    """Where the fitted tails give the variance no expectation, the residuals themselves still do."""
    if method == "historical" or (method == "auto" and not fit._dynamics.has_finite_forecasts):
        return "historical", residual_pool(fit.standardized_residuals, paths)
    return "simulation", quantile_pool(fit._dynamics, paths)


def _one_step_risk(dynamics: Dynamics, states: np.ndarray) -> np.ndarray:
    state = list(states.T[:, :, None])
    return risk_from_quantiles(
        lambda u: dynamics.step(state, dynamics.process.dist.quantile(dynamics.p, u)).outcome
    )


def forecast(fit: Fit, horizon: int, method: str, paths: int, seed: int) -> pl.DataFrame:
    check_count("horizon", horizon)
    check_count("paths", paths, 100)
    check_count("seed", seed, 0)
    if method not in METHODS:
        raise ValueError(f"Unknown method {method!r}. Choose from: {', '.join(METHODS)}")
    dynamics, state = fit._dynamics, fit._last_state
    label, pool = _pool(fit, method, paths)
    so_far, parts = np.zeros(len(pool)), []
    with np.errstate(all="ignore"):
        for stretch in dynamics.paths(state, shuffled_draws(dynamics, pool, horizon, seed)):
            cumulated = so_far + stretch.returns.cumsum(axis=0)
            so_far = cumulated[-1]
            averages = stretch.variance.mean(axis=1), stretch.mean.mean(axis=1)
            parts.append(np.column_stack([*averages, risk_from_outcomes(cumulated)]))
        table = np.vstack(parts)
        exact = closed_form(dynamics) if method == "auto" else None
        if exact:
            label, table[:, 0] = "closed form", exact.forecast(state[None], horizon)[0]
    if method == "auto":
        table[0, 2:] = _one_step_risk(dynamics, state[None])[0]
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


def _expected_variances(fit: Fit, states: np.ndarray, horizon: int) -> np.ndarray:
    dynamics = fit._dynamics
    exact = closed_form(dynamics)
    if exact or horizon == 1:
        return exact.forecast(states, horizon) if exact else dynamics.variance(states[:, :1])
    # Every origin gets the same shocks, so its forecast does not depend on which others were asked for.
    pool = _pool(fit, "auto", _PATHS_PER_ORIGIN)[1]
    return dynamics.mean_variances(states, shuffled_draws(dynamics, pool, horizon, seed=0))


def forecast_forward(
    fit: Fit,
    later: Any,
    horizons: Sequence[int],
    *,
    dates: Any = None,
    exog: Any = None,
    realized: Any = None,
    first_origin: int = 0,
) -> pl.DataFrame:
    """Forecasts with the fit's parameters from the end of its sample, and again after each later return.

    A row per `origin` (how many later returns were known) and `horizon`. The mean and the risk columns are
    given for one period ahead only.
    """
    dynamics, scale = fit._dynamics, fit._dynamics.scale
    states = fit._continued(as_sample(later, dates, exog, realized)).states[first_origin:]
    with np.errstate(all="ignore"):
        variance = _expected_variances(fit, states, max(horizons)) * scale**2
        mean = np.broadcast_to(dynamics.step(list(states.T), 0.0).mean, len(states))
        one_step = np.column_stack([mean, _one_step_risk(dynamics, states)]) * scale
    return forecast_table(variance, one_step, horizons).with_columns(pl.col("origin") + first_origin)


def forecast_table(variance: np.ndarray, one_step: np.ndarray, horizons: Sequence[int]) -> pl.DataFrame:
    """From variance[origin, period] and one_step[origin, mean or risk column]."""
    steps = np.asarray(horizons)
    horizon = np.tile(steps, len(variance))
    risk = np.where(horizon[:, None] == 1, np.repeat(one_step, len(steps), axis=0), np.nan)
    columns = {
        "origin": np.repeat(np.arange(len(variance)), len(steps)),
        "horizon": horizon,
        "variance": variance[:, steps - 1].ravel(),
        "cumulative_variance": variance.cumsum(axis=1)[:, steps - 1].ravel(),
    }
    return pl.DataFrame(
        columns | dict(zip(["mean", *RISK_COLUMNS], risk.T.copy(), strict=True)), nan_to_null=True
    )
