"""A fit's forecasts from the end of its sample and from each later day, with its parameters as they are."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from volengine.dynamics.forecast import expected_variances, forecast, one_step_risk
from volengine.dynamics.risk import RISK_COLUMNS, USUAL_LEVELS
from volengine.fitting.samples.inputs import as_sample
from volengine.results import Fit, estimate_of


def forecast_at_end(fit: Fit, horizon: int, paths: int) -> pl.DataFrame:
    """`Fit.forecast` with `origin` and `scored_variance`, to be screened: no warning, and overflow is inf."""
    estimate = estimate_of(fit)
    estimate.require_feasible()
    dynamics, unit = estimate.dynamics, estimate.dynamics.scale**2
    with np.errstate(all="ignore"):
        table = forecast(
            dynamics, estimate.last_origin, estimate.shocks, horizon, "auto", paths, 0, USUAL_LEVELS
        )
        surprises = dynamics.surprise_variance(table["variance"].to_numpy() / unit) * unit
    table = table.with_columns(scored_variance=surprises.cumsum(), origin=0)
    return table.with_columns(pl.col(pl.Float64).fill_null(np.inf))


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

    A row per `origin` (how many later returns were known) and `horizon`. The mean, `return_variance` and the risk
    columns are given for one period ahead only. `scored_variance` sums the variances of the unexpected returns, which
    is what a sum of squared returns measures; it differs from `cumulative_variance` only under volatility feedback.
    """
    estimate = estimate_of(fit)
    dynamics, scale = estimate.dynamics, estimate.dynamics.scale
    filtered = estimate.continued(as_sample(later, dates, exog, realized))
    origins, states = filtered.origins(first_origin), filtered.states[first_origin:]
    with np.errstate(all="ignore"):
        variance = expected_variances(dynamics, origins, estimate.shocks, max(horizons))
        surprises = dynamics.surprise_variance(variance) * scale**2
        mean = np.broadcast_to(dynamics.step(list(states.T), 0.0).mean, len(states))
        one_step = np.column_stack([mean, one_step_risk(dynamics, states)]) * scale
    table = forecast_table(variance * scale**2, one_step, horizons, surprises)
    return table.with_columns(pl.col("origin") + first_origin)


def forecast_table(
    variance: np.ndarray, one_step: np.ndarray, horizons: Sequence[int], surprises: np.ndarray | None = None
) -> pl.DataFrame:
    """From variance[origin, period] and one_step[origin, mean or risk column]."""
    steps = np.asarray(horizons)
    horizon = np.tile(steps, len(variance))
    risk = np.where(horizon[:, None] == 1, np.repeat(one_step, len(steps), axis=0), np.nan)
    columns = {
        "origin": np.repeat(np.arange(len(variance)), len(steps)),
        "horizon": horizon,
        "variance": variance[:, steps - 1].ravel(),
        "cumulative_variance": variance.cumsum(axis=1)[:, steps - 1].ravel(),
        "scored_variance": (variance if surprises is None else surprises)
        .cumsum(axis=1)[:, steps - 1]
        .ravel(),
    }
    columns["return_variance"] = np.where(horizon == 1, columns["scored_variance"], np.nan)
    return pl.DataFrame(
        columns | dict(zip(["mean", *RISK_COLUMNS], risk.T.copy(), strict=True)), nan_to_null=True
    )
