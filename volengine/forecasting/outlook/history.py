"""An outlook as an annual volatility, and its place among the earlier ones."""

import numpy as np
import polars as pl

_RANKED_AT_ONCE = 256


def annual_volatility(periods_per_year: float) -> pl.Expr:
    """Of an outlook's rows."""
    return (pl.col("cumulative_variance") / pl.col("horizon") * periods_per_year).sqrt()


def calendar_volatility(span: pl.Expr) -> pl.Expr:
    """The volatility a year as options are quoted: by the calendar days of the `span`, over 365."""
    return (pl.col("cumulative_variance") * 365 / span.dt.total_days()).sqrt()


def changes_and_ranks(volatilities: np.ndarray, wanted: np.ndarray) -> tuple[pl.Series, pl.Series]:
    """The change from the one before, and the share of those so far that are no higher. No later one moves either.

    Only the `wanted` ones are ranked.
    """
    is_known, counts = np.isfinite(volatilities), np.zeros(len(volatilities))
    for start in range(int(wanted.argmax()), len(volatilities), _RANKED_AT_ONCE) if wanted.any() else ():
        block = volatilities[start : start + _RANKED_AT_ONCE]
        earlier = np.sort(volatilities[:start]).searchsorted(block, "right")
        counts[start : start + len(block)] = earlier + np.tril(block <= block[:, None]).sum(axis=1)
    ranks = np.where(wanted & is_known, counts / is_known.cumsum().clip(1), np.nan)
    return pl.Series(volatilities, nan_to_null=True).diff(), pl.Series(ranks, nan_to_null=True)
