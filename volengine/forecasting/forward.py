"""A fit's forecasts from each of the days that follow its sample, with its parameters as they are."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from volengine.dynamics.forecast import expected_variances, one_step_risk
from volengine.dynamics.risk import RISK_COLUMNS
from volengine.fitting.inputs import as_sample
from volengine.results import Fit, estimate_of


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
    given for one period ahead only. `scored_variance` sums the variances of the unexpected returns, which is what a sum
    of squared returns measures; it differs from `cumulative_variance` only under volatility feedback.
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
    return pl.DataFrame(
        columns | dict(zip(["mean", *RISK_COLUMNS], risk.T.copy(), strict=True)), nan_to_null=True
    )
