"""Ranks variance forecasts against a proxy of the variance that came."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl

from volengine.forecasting.confidence_set import confidence_set_p_values
from volengine.numerics.chi_square import chi_square_tail

FEWEST_OUTCOMES = 30
CONFIDENCE_SET_SIZE = 0.10
_WILD = 3.0  # a variance this many times above or below the day's median forecast
_SCHEMA = {"model": pl.String, "rank": pl.Int64, "observations": pl.Int64} | dict.fromkeys(
    ("qlike", "qlike_gap", "mse", "mz_intercept", "mz_slope", "mz_r_squared", "mz_p_value"), pl.Float64
)
_SCHEMA |= dict.fromkeys(("dm_statistic", "dm_p_value", "mcs_p_value"), pl.Float64) | {"in_mcs": pl.Boolean}


def qlike(forecast: np.ndarray, outcome: np.ndarray) -> np.ndarray:
    """In the form that stays finite on a day with a zero return."""
    return np.log(forecast) + outcome / forecast


def long_run_covariance(terms: np.ndarray, horizon: int) -> np.ndarray:
    """Newey-West, of terms[series, period], with enough lags for the overlap of the forecasts.

    Bartlett's weights count how many stretches of `lags + 1` periods hold both of two terms. So the estimate is the sum
    of the squares of all such stretches' sums, those that overhang either end included.
    """
    n = terms.shape[1]
    width = 1 + min(n - 1, int(4 * (n / 100) ** (2 / 9)) + 2 * (horizon - 1))
    padded = np.zeros((len(terms), n + 2 * width - 1))
    padded[:, width : width + n] = terms - terms.mean(axis=1, keepdims=True)
    running = padded.cumsum(axis=1)
    sums = running[:, width:] - running[:, :-width]
    return np.einsum("it,jt->ij", sums, sums) / (n * width)


def diebold_mariano(differences: np.ndarray, horizon: int) -> tuple[float | None, float | None]:
    """The statistic for a mean loss difference, and its two-sided p-value; None if the losses are the same."""
    variance = long_run_covariance(differences[None], horizon)[0, 0] / len(differences)
    if not variance > 1e-18:
        return None, None
    statistic = float(differences.mean() / np.sqrt(variance))
    return statistic, chi_square_tail(statistic**2, 1)


def mincer_zarnowitz(forecast: np.ndarray, outcome: np.ndarray, horizon: int) -> tuple[float | None, ...]:
    """Intercept, slope and R² of the outcome on the forecast, and the p-value of (0, 1) with HAC errors."""
    unit, mean = forecast.mean(), outcome.mean()
    x, y = forecast / unit - 1, (outcome - mean) / unit
    xx, xy, yy = (np.einsum("t,t", *pair) for pair in ((x, x), (x, y), (y, y)))
    if not (xx > 1e-18 * len(x) and yy > 0):
        return None, None, None, None
    slope = xy / xx
    errors, moments = y - slope * x, np.array([len(x) * (mean / unit - 1), xy - xx])
    covariance = len(x) * long_run_covariance(np.array([errors, x * errors]), horizon)
    statistic = moments @ np.linalg.lstsq(covariance, moments, rcond=1e-15)[0]
    return mean - slope * unit, slope, slope * xy / yy, chi_square_tail(statistic, 2)


def tamed_losses(forecasts: np.ndarray, outcome: np.ndarray) -> np.ndarray:
    """QLIKE of forecasts[period, model] for the confidence set, with the cost of wild ones spread over all periods.

    One disastrous month raises the standard error of a model's mean loss as much as the mean, so that no disaster is
    large enough to be significant. Here each forecast is held near the day's median, which the outcome plays no part
    in, and what the model lost beyond that counts as certain. What it gained by a wild forecast does not count.
    """
    count = forecasts.shape[1]
    median = np.exp(np.sort(np.log(forecasts))[:, [(count - 1) // 2, count // 2]].mean(axis=1, keepdims=True))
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
    table = np.array([*forecasts.values(), outcome]).T
    table = np.asfortranarray(table[np.isfinite(table).all(axis=1) & (table[:, :-1] > 0).all(axis=1)])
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
