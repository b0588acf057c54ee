"""A fit's forecast as a user asks for it: the request checked, and a warning if the answer explodes."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from volengine.dynamics.forecast import METHODS, forecast
from volengine.dynamics.stationarity import persistence_of
from volengine.fitting.estimate import Estimate
from volengine.numerics.checks import check_count

_WILD_GROWTH = 100  # a variance this many times what the sample has shown means nothing


class ExplosiveForecastWarning(RuntimeWarning):
    pass


def forecast_of(
    estimate: Estimate, horizon: int, method: str, paths: int, seed: int, exog: Any, levels: Sequence[float]
) -> pl.DataFrame:
    check_count("horizon", horizon)
    check_count("paths", paths, 100)
    check_count("seed", seed, 0)
    if method not in METHODS:
        raise ValueError(f"Unknown method {method!r}. Choose from: {', '.join(METHODS)}")
    estimate.require_feasible()
    dynamics = estimate.dynamics
    if future := _future(exog, estimate.spec.exog, horizon):
        dynamics = dynamics.knowing(future)
    with np.errstate(all="ignore"):
        table = forecast(
            dynamics, estimate.last_origin, estimate.shocks, horizon, method, paths, seed, levels
        )
    if trouble := _trouble(estimate, table["variance"].to_numpy()):
        warnings.warn(f"This {estimate.spec.model} fit {trouble}", ExplosiveForecastWarning, stacklevel=3)
    if estimate.optimum.status == "failed":
        message = f"This forecast is from a fit that failed. {estimate.optimum.message}"
        warnings.warn(message, RuntimeWarning, stacklevel=3)
    return table


def _trouble(estimate: Estimate, variance: np.ndarray) -> str | None:
    if (persistence := persistence_of(estimate.dynamics)) > 1 + 1e-6:
        return (
            f"is explosive: its persistence is {persistence:.4g}, so its forecasts grow without limit. "
            "Fit with stationary=True to hold the persistence at or below 1."
        )
    if not variance[0] <= _WILD_GROWTH * np.square(estimate.sample.returns).max():
        return (
            "has an explosive response to the last returns, which are far beyond what it was shaped by. "
            "stationary=True does not limit that: check those returns, or use a model such as gjr."
        )
    if not variance.max() <= _WILD_GROWTH * max(variance[0], estimate.dynamics.scale**2):
        return (
            "has explosive forecasts: rare large shocks make up nearly all of the expected variance. stationary=True "
            "limits only the persistence, so use a model that is linear in the variance too, such as gjr."
        )
    return None


def _future(given: Any, names: Sequence[str], horizon: int) -> dict[str, np.ndarray]:
    """The last period's value moves nothing within the horizon, so it may be left out."""
    if given is None:
        return {}
    if not isinstance(given, Mapping) and not hasattr(given, "columns"):
        raise ValueError(
            "exog must map regressors' names to their coming values, such as {'event': [1, 0, 0]}"
        )
    future = {}
    for name in getattr(given, "columns", given):
        if str(name) not in names:
            raise ValueError(f"The fit has no regressor {name!r}; it has {', '.join(names) or 'none'}")
        try:
            values = np.asarray(given[name], dtype=float)
        except (TypeError, ValueError):
            values = np.array(np.nan)
        if values.ndim != 1 or len(values) < horizon - 1 or not np.isfinite(values[:horizon]).all():
            raise ValueError(f"exog[{name!r}] needs a number for each of the {horizon} periods ahead")
        future[str(name)] = np.append(values, 0.0)[:horizon]
    return future
