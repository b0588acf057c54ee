"""A fit's forecasts from the end of its sample and from each later day, with its parameters as they are."""

from collections.abc import Sequence

import numpy as np

from volengine.dynamics.forecast import expected_variances, forecast, one_step
from volengine.dynamics.risk import RISK_COLUMNS, USUAL_LEVELS
from volengine.fitting.samples.sample import Sample
from volengine.numerics.tables import Arrays
from volengine.results import Fit, estimate_of


def forecast_at_end(fit: Fit, horizon: int, paths: int) -> Arrays:
    """`Fit.forecast` with `origin` and `scored_variance`, to be screened: no warning, and overflow is inf."""
    estimate = estimate_of(fit)
    estimate.require_feasible()
    dynamics, unit = estimate.dynamics, estimate.dynamics.scale**2
    with np.errstate(all="ignore"):
        table = forecast(
            dynamics, estimate.last_origin, estimate.shocks, horizon, "auto", paths, 0, USUAL_LEVELS
        )
        table["scored_variance"] = (dynamics.surprise_variance(table["variance"] / unit) * unit).cumsum()
    names = ("variance", "cumulative_variance", "scored_variance", "return_variance", "mean", *RISK_COLUMNS)
    figures = {name: np.where(np.isnan(table[name]), np.inf, table[name]) for name in names}
    return {"origin": np.zeros(horizon, int), "horizon": table["horizon"], **figures}


def forecast_forward(fit: Fit, later: Sample, horizons: Sequence[int], first_origin: int = 0) -> Arrays:
    """Forecasts with the fit's parameters from the end of its sample, and again after each later return.

    A row per `origin` (how many later returns were known) and `horizon`. The mean, `return_variance` and the risk
    columns are given for one period ahead only. `scored_variance` sums the variances of the unexpected returns, which
    is what a sum of squared returns measures; it differs from `cumulative_variance` only under volatility feedback.
    """
    estimate = estimate_of(fit)
    dynamics, scale = estimate.dynamics, estimate.dynamics.scale
    filtered = estimate.continued(later)
    origins, states = filtered.origins(first_origin), filtered.states[first_origin:]
    with np.errstate(all="ignore"):
        variance = expected_variances(dynamics, origins, estimate.shocks, max(horizons))
        surprises = dynamics.surprise_variance(variance) * scale**2
        table = forecast_table(variance * scale**2, one_step(dynamics, states) * scale, horizons, surprises)
    return table | {"origin": table["origin"] + first_origin}


def forecast_table(
    variance: np.ndarray,
    next_period: np.ndarray,
    horizons: Sequence[int],
    surprises: np.ndarray | None = None,
) -> Arrays:
    """From variance[origin, period] and next_period[origin, mean or risk column]."""
    steps, summed = np.asarray(horizons), variance.cumsum(axis=1)
    scored = (summed if surprises is None else surprises.cumsum(axis=1))[:, steps - 1]
    first_only = np.where(
        steps == 1, np.column_stack([scored[:, steps.argmin()], next_period]).T[:, :, None], np.nan
    )
    return {
        "origin": np.arange(len(variance)).repeat(len(steps)),
        "horizon": np.tile(steps, len(variance)),
        "variance": variance[:, steps - 1].ravel(),
        "cumulative_variance": summed[:, steps - 1].ravel(),
        "scored_variance": scored.ravel(),
        **dict(
            zip(
                ["return_variance", "mean", *RISK_COLUMNS],
                first_only.reshape(len(first_only), -1),
                strict=True,
            )
        ),
    }
