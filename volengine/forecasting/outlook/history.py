"""An outlook as an annual volatility, and its place among the earlier ones."""

import numpy as np
import polars as pl


def annual_volatility(periods_per_year: float) -> pl.Expr:
    """Of an outlook's rows."""
    return (pl.col("cumulative_variance") / pl.col("horizon") * periods_per_year).sqrt()


def calendar_volatility(span: pl.Expr) -> pl.Expr:
    """The volatility a year as options are quoted: by the calendar days of the `span`, over 365."""
    return (pl.col("cumulative_variance") * 365 / span.dt.total_days()).sqrt()


def changes_and_ranks(volatilities: np.ndarray, wanted: np.ndarray) -> tuple[pl.Series, pl.Series]:
    """The change from the one before, and the share of those so far that are no higher. No later one moves either.

    Only the `wanted` ones are ranked, since each rank takes a pass over the history.
    """
    is_known, ranks = np.isfinite(volatilities), np.full(len(volatilities), np.nan)
    counts = is_known.cumsum()
    for row in np.flatnonzero(wanted & is_known):
        ranks[row] = np.count_nonzero(volatilities[: row + 1] <= volatilities[row]) / counts[row]
    return pl.Series(volatilities, nan_to_null=True).diff(), pl.Series(ranks, nan_to_null=True)
