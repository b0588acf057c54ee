"""Ranks variance forecasts against a proxy of the variance that came."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl

from volengine.numerics.chi_square import chi_square_tail

FEWEST_OUTCOMES = 30
CONFIDENCE_SET_SIZE = 0.10
_RESAMPLES = 1000
_WILD = 3.0  # a variance this many times above or below the day's median forecast
_SCHEMA = {"model": pl.String, "rank": pl.Int64, "observations": pl.Int64} | dict.fromkeys(
    ("qlike", "qlike_gap", "mse", "mz_intercept", "mz_slope", "mz_r_squared", "mz_p_value"), pl.Float64
)
_SCHEMA |= dict.fromkeys(("dm_statistic", "dm_p_value", "mcs_p_value"), pl.Float64) | {"in_mcs": pl.Boolean}


def outcomes(proxy: np.ndarray, horizon: int) -> np.ndarray:
    """For each origin, the proxy summed over the next `horizon` periods; NaN where any is unknown."""
    summed = np.full(len(proxy), np.nan)
    if len(proxy) > horizon:
        summed[:-horizon] = np.lib.stride_tricks.sliding_window_view(proxy[1:], horizon).sum(axis=1)
    return summed


def qlike(forecast: np.ndarray, outcome: np.ndarray) -> np.ndarray:
    """In the form that stays finite on a day with a zero return."""
    return np.log(forecast) + outcome / forecast


def long_run_covariance(terms: np.ndarray, horizon: int) -> np.ndarray:
    """Newey-West, of terms[period, series], with enough lags for the overlap of the forecasts."""
    n, centred = len(terms), terms - terms.mean(axis=0)
    lags = min(n - 1, int(4 * (n / 100) ** (2 / 9)) + 2 * (horizon - 1))
    total = centred.T @ centred
    for lag in range(1, lags + 1):
        product = centred[lag:].T @ centred[:-lag]
        total += (1 - lag / (lags + 1)) * (product + product.T)
    return total / n


def diebold_mariano(differences: np.ndarray, horizon: int) -> tuple[float | None, float | None]:
    """The statistic for a mean loss difference, and its two-sided p-value; None if the losses are the same."""
    variance = long_run_covariance(differences[:, None], horizon)[0, 0] / len(differences)
    if not variance > 1e-18:
        return None, None
    statistic = float(differences.mean() / np.sqrt(variance))
    return statistic, chi_square_tail(statistic**2, 1)


def mincer_zarnowitz(forecast: np.ndarray, outcome: np.ndarray, horizon: int) -> tuple[float | None, ...]:
    """Intercept, slope and R² of the outcome on the forecast, and the p-value of (0, 1) with HAC errors."""
    if not (forecast.std() > 1e-9 * forecast.mean() and outcome.std() > 0):
        return None, None, None, None
    unit = forecast.mean()
    design = np.column_stack([np.ones(len(forecast)), forecast / unit])
    weights = np.linalg.lstsq(design, outcome / unit)[0]
    errors = outcome / unit - design @ weights
    moments = design.T @ design @ (weights - (0, 1))
    statistic = (
        moments
        @ np.linalg.pinv(len(errors) * long_run_covariance(design * errors[:, None], horizon))
        @ moments
    )
    return (
        weights[0] * unit,
        weights[1],
        1 - errors.var() / (outcome / unit).var(),
        chi_square_tail(statistic, 2),
    )


def confidence_set_p_values(losses: np.ndarray, horizon: int, seed: int) -> np.ndarray:
    """Hansen, Lunde and Nason's, for losses[period, model]. Models with the same losses count as one."""
    from arch.bootstrap import MCS

    twins = [int(np.argmax(np.abs(losses - column[:, None]).max(axis=0) < 1e-6)) for column in losses.T]
    distinct, position = np.unique(twins, return_inverse=True)
    if len(distinct) == 1:
        return np.ones(len(twins))
    block = min(max(int(len(losses) ** (1 / 3)), 2 * horizon), len(losses) // 3)
    procedure = MCS(losses[:, distinct], CONFIDENCE_SET_SIZE, _RESAMPLES, block, seed=seed)
    procedure.compute()
    return procedure.pvalues["Pvalue"].sort_index().to_numpy()[position]


def tamed_losses(forecasts: np.ndarray, outcome: np.ndarray) -> np.ndarray:
    """QLIKE of forecasts[period, model] for the confidence set, with the cost of wild ones spread over all periods.

    One disastrous month raises the standard error of a model's mean loss as much as the mean, so that no disaster is
    large enough to be significant. Here each forecast is held near the day's median, which the outcome plays no part
    in, and what the model lost beyond that counts as certain. What it gained by a wild forecast does not count.
    """
    median = np.exp(np.median(np.log(forecasts), axis=1, keepdims=True))
    tame = qlike(forecasts.clip(median / _WILD, median * _WILD), outcome[:, None])
    return tame + (qlike(forecasts, outcome[:, None]) - tame).mean(axis=0).clip(0)


def is_enough(outcomes: int, horizon: int) -> bool:
    return outcomes >= max(FEWEST_OUTCOMES, 2 * horizon)


def comparison(forecast: np.ndarray, best: np.ndarray, outcome: np.ndarray, horizon: int) -> dict[str, Any]:
    """A forecast's scores, and how it compares with `best` on the same periods."""
    losses = qlike(forecast, outcome)
    gaps = losses - qlike(best, outcome)
    line = ("mz_intercept", "mz_slope", "mz_r_squared", "mz_p_value")
    return {
        "observations": len(outcome),
        "qlike": losses.mean(),
        "qlike_gap": gaps.mean(),
        "mse": np.mean((forecast - outcome) ** 2),
        **dict(zip(line, mincer_zarnowitz(forecast, outcome, horizon), strict=True)),
        **dict(zip(("dm_statistic", "dm_p_value"), diebold_mariano(gaps, horizon), strict=True)),
    }


def league(
    forecasts: Mapping[str, np.ndarray], outcome: np.ndarray, horizon: int, seed: int = 0
) -> pl.DataFrame:
    """A row per model, best QLIKE first, over the origins at which all have a forecast and the outcome is known.

    The arrays are cumulated variances by origin, NaN where missing. Diebold-Mariano compares each model's
    QLIKE with the best one's. With too few common origins there are no rows.
    """
    table = np.column_stack([*forecasts.values(), outcome])
    table = table[np.isfinite(table).all(axis=1) & (table[:, :-1] > 0).all(axis=1)]
    if not is_enough(len(table), horizon) or not forecasts:
        return pl.DataFrame(schema=_SCHEMA)
    predicted, outcome = table[:, :-1], table[:, -1]
    order, names = np.argsort(qlike(predicted, outcome[:, None]).mean(axis=0), kind="stable"), list(forecasts)
    p_values = confidence_set_p_values(tamed_losses(predicted, outcome), horizon, seed)
    rows = [
        {"model": names[i], "rank": rank}
        | comparison(predicted[:, i], predicted[:, order[0]], outcome, horizon)
        | {"mcs_p_value": p_values[i], "in_mcs": bool(p_values[i] > CONFIDENCE_SET_SIZE)}
        for rank, i in enumerate(order, start=1)
    ]
    return pl.DataFrame(rows, schema=_SCHEMA)
