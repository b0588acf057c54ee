"""A fit's forecasts and simulations as a user asks for them: requests are checked, and explosions warn."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl

from volengine.dynamics import simulation
from volengine.dynamics.forecast import METHODS, forecast
from volengine.dynamics.paths import simulated_returns
from volengine.dynamics.recursion import Dynamics
from volengine.dynamics.risk import USUAL_LEVELS
from volengine.dynamics.stationarity import persistence_of
from volengine.fitting.estimate import Estimate
from volengine.numerics.checks import as_seed, check_count
from volengine.numerics.tables import as_frame

_BURN_IN = 1000
_MOST_PATHS, _RAREST_LEVEL = 2**20, 1e-5
_WILD_GROWTH = 100  # a variance this many times what the sample has shown means nothing


class ExplosiveForecastWarning(RuntimeWarning):
    pass


def forecast_of(
    estimate: Estimate,
    horizon: int,
    method: str,
    paths: int,
    seed: Any,
    levels: Any,
    exog: Any,
    mean_exog: Any,
) -> pl.DataFrame:
    check_count("horizon", horizon)
    check_count("paths", paths, 100)
    if method not in METHODS:
        raise ValueError(f"Unknown method {method!r}. Choose from: {', '.join(METHODS)}")
    seed, levels = as_seed(seed), USUAL_LEVELS if levels is None else as_levels(levels)
    if min(levels) < min(USUAL_LEVELS) and (horizon > 1 or method != "auto"):
        paths = min(round(paths * min(USUAL_LEVELS) / min(levels)), max(paths, _MOST_PATHS))
    dynamics = _knowing(estimate, horizon, exog, mean_exog)
    with np.errstate(all="ignore"):
        table = forecast(
            dynamics, estimate.last_origin, estimate.shocks, horizon, method, paths, seed, levels
        )
    if trouble := _trouble(estimate, table["variance"]):
        warnings.warn(f"This {estimate.spec.model} fit {trouble}", ExplosiveForecastWarning, stacklevel=4)
    if estimate.optimum.status == "failed":
        message = f"This forecast is from a fit that failed. {estimate.optimum.message}"
        warnings.warn(message, RuntimeWarning, stacklevel=4)
    return as_frame(table)


def simulation_of(estimate: Estimate, periods: int, paths: int, start: str, seed: Any) -> np.ndarray:
    """As [path, period]."""
    check_count("n", periods)
    check_count("paths", paths)
    burn_in, dynamics = burn_in_of(estimate, start), estimate.dynamics
    origin = estimate.last_origin if start == "end" else estimate.first_origin
    draws = simulation.independent_draws(dynamics, burn_in + periods, paths, np.random.default_rng(seed))
    kept = []
    for stretch in simulated_returns(dynamics, origin, draws):
        kept.append(stretch[max(burn_in, 0) :] * dynamics.scale)
        burn_in -= len(stretch)
    return np.vstack(kept).T


def burn_in_of(estimate: Estimate, start: str) -> int:
    if start not in ("stationary", "end"):
        raise ValueError(f"start must be 'stationary' or 'end', not {start!r}")
    estimate.require_feasible()
    # Without a long-run variance there is nothing to settle to, and a burn-in would only wander off.
    return 0 if start == "end" or estimate.dynamics.model.no_long_run else _BURN_IN


def as_levels(given: Any) -> list[float]:
    try:
        levels = list(dict.fromkeys(np.atleast_1d(np.asarray(given, dtype=float)).tolist()))
    except (TypeError, ValueError):
        levels = []
    if not levels or not all(_RAREST_LEVEL <= level < 0.5 for level in levels):
        raise ValueError(
            f"levels must list the chances of a loss beyond the VaR, from {_RAREST_LEVEL} to under 0.5: "
            f"for a 99% VaR, give 0.01. Got {given!r}"
        )
    return levels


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


def _knowing(estimate: Estimate, horizon: int, exog: Any, mean_exog: Any) -> Dynamics:
    """A regressor of the variance moves the period after it, so its last value may be left out."""
    estimate.require_feasible()
    spec, future = estimate.spec, {}
    for option, given, names in (("exog", exog, spec.exog), ("mean_exog", mean_exog, spec.mean_exog)):
        if given is not None and not isinstance(given, Mapping) and not hasattr(given, "columns"):
            raise ValueError(
                f"{option} must map regressors' names to their coming values, such as {{'x': [1, 0, 0]}}"
            )
        for name in () if given is None else getattr(given, "columns", given):
            if option == "exog" and str(name) in names:
                place, needed = f"x{names.index(str(name))}", horizon - 1
            elif str(name) in spec.mean_exog:
                place, needed = f"mean{spec.mean_exog.index(str(name))}", horizon
            else:
                raise ValueError(
                    f"The fit has no regressor {name!r} in {option}; it has {', '.join(names) or 'none'}"
                )
            try:
                values = np.asarray(given[name], dtype=float)
            except (TypeError, ValueError):
                values = np.array(np.nan)
            if values.ndim != 1 or len(values) < needed or not np.isfinite(values[:horizon]).all():
                raise ValueError(f"{option}[{name!r}] needs a number for each of the {horizon} periods ahead")
            future[place] = np.append(values, 0.0)[:horizon]
    return estimate.dynamics.knowing(future) if future else estimate.dynamics
