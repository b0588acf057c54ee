"""Tells forecasts that mean nothing, by holding them to what the asset had shown at their date.

A volatility stands if it is at most five times the asset's usual one, or no larger than a recent return. So a crisis
raises the limit as soon as it shows in the returns, and neither their unit nor their frequency matters.
"""

import numpy as np
import polars as pl

from volengine.numerics.tables import Arrays

TOO_HIGH = (
    "the model explodes: its volatility is over 5 times the usual one and larger than any recent return"
)
TOO_LOW = "the model collapses: its variance is under a thousandth of both the usual and the recent one"
WILD_RETURNS = "the model explodes: the returns that it expects or simulates are far beyond any recent one"
REASONS = (None, TOO_HIGH, TOO_LOW, WILD_RETURNS)  # by the number that `screened` gives them

_TIMES_USUAL, _SHARE_OF_QUIET = 25, 1e-3  # of variances
_FADING = 0.98  # of a squared return, each period: slower than a shock leaves a sound model's forecasts
_RECENT = 22
_WIDEST_TAIL = 10  # in volatilities


def variance_limits(returns: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The lowest and highest variance of one period that can be forecast after each return.

    The usual variance is that of the first `size` returns, to which the model was fitted. Zeros are left out, so that
    the limits wait through a halt as the models do.
    """
    moved = returns != 0
    usual = np.square(returns[:size]).sum() / max(moved[:size].sum(), 1)
    squares = np.append(usual, np.square(returns[moved]))
    age = np.arange(len(squares)) * np.log(_FADING)
    with np.errstate(divide="ignore"):
        largest = np.exp(np.maximum.accumulate(np.log(squares) - age) + age)
    recent = pl.Series(squares).rolling_mean(_RECENT, min_samples=1).to_numpy()
    latest = moved.cumsum()
    return (
        _SHARE_OF_QUIET * np.minimum(usual, recent)[latest],
        np.maximum(_TIMES_USUAL * usual, largest)[latest],
    )


def screened(table: Arrays, lowest: np.ndarray, highest: np.ndarray) -> Arrays:
    """One model's forecasts with the number of a `reason`, and with NaN for their figures wherever that is not 0.

    The limits are by `origin`. Every origin has the same horizons, in order. A horizon falls with any shorter one,
    since it includes those periods.
    """
    origin, horizon, variance = table["origin"], table["horizon"], table["variance"]
    lowest, highest = lowest[origin], highest[origin]
    is_high = ~(np.maximum(variance, table["scored_variance"] / horizon) <= highest)
    with np.errstate(over="ignore"):
        widest = np.fmax(table["return_variance"], (table["es_1pct"] / _WIDEST_TAIL) ** 2) / horizon
        is_wild = np.fmax(widest, table["mean"] ** 2) > highest
    reason = np.where(is_high, 1, np.where(variance < lowest, 2, 3 * is_wild))
    if not reason.any():
        return table | {"reason": reason}
    is_own = (reason > 0) | (horizon == horizon[0])
    reason = reason[np.maximum.accumulate(is_own * np.arange(len(reason)))]
    figures = {name: np.where(reason, np.nan, x) for name, x in table.items() if x.dtype == float}
    return table | figures | {"reason": reason}


def with_reasons(rows: pl.DataFrame, reasons: tuple[str | None, ...] = REASONS) -> pl.DataFrame:
    """With each `reason` in words, in place of its number."""
    return rows.with_columns(pl.Series("reason", reasons, pl.String).gather(rows["reason"]))
