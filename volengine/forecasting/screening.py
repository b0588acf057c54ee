"""Tells forecasts that mean nothing, by holding them to what the asset had shown at their date.

A volatility stands if it is at most five times the asset's usual one, or no larger than a recent return. So a crisis
raises the limit as soon as it shows in the returns, and neither their unit nor their frequency matters.
"""

import numpy as np
import polars as pl

TOO_HIGH = (
    "the model explodes: its volatility is over 5 times the usual one and larger than any recent return"
)
TOO_LOW = "the model collapses: its variance is under a thousandth of both the usual and the recent one"
WILD_RETURNS = "the model explodes: the returns that it expects or simulates are far beyond any recent one"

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


def screened(table: pl.DataFrame, returns: np.ndarray, size: int) -> pl.DataFrame:
    """One model's forecasts with a `reason`, and with null figures wherever there is one.

    `origin` counts the returns known after the first `size`, and each origin's rows are in the order of their horizons.
    A horizon falls with any shorter one, since it includes those periods.
    """
    known = size - 1 + table["origin"].to_numpy()
    lowest, highest = (pl.lit(limit[known]) for limit in variance_limits(returns, size))
    variance, horizon = pl.col("variance"), pl.col("horizon")

    def exceeds(*figures: pl.Expr) -> pl.Expr:
        """Polars takes NaN as larger than any number."""
        return pl.any_horizontal((figure > highest).fill_null(False) for figure in figures)

    faults = {
        TOO_HIGH: exceeds(variance.fill_null(np.inf), pl.col("scored_variance").fill_null(np.inf) / horizon),
        TOO_LOW: variance < lowest,
        WILD_RETURNS: exceeds(
            pl.col("return_variance") / horizon,
            pl.col("mean") ** 2,
            (pl.col("es_1pct") / _WIDEST_TAIL) ** 2 / horizon,
        ),
    }
    reason = pl.coalesce(pl.when(is_at_fault).then(pl.lit(text)) for text, is_at_fault in faults.items())
    table = table.with_columns(reason=reason).with_columns(pl.col("reason").forward_fill().over("origin"))
    return table.with_columns(pl.when(pl.col("reason").is_null()).then(pl.col(pl.Float64)).name.keep())
