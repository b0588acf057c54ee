"""Halts and filled weekends, for the baselines and the scores, which must skip them as the models do."""

from collections.abc import Callable

import numpy as np
import polars as pl

from volengine.fitting.samples.idle import SHORTEST_HALT, find_idle, runs
from volengine.fitting.samples.refusal import UnusableDataError


def traded_rows(series: pl.DataFrame) -> pl.DataFrame:
    """An asset's series without the periods that a fit to all of it would skip. This uses hindsight."""
    dates = series["date"].to_numpy() if "date" in series.columns else None
    try:
        idle = find_idle(series["return"].to_numpy(), dates)
    except UnusableDataError:  # mostly zeros, which the fits report
        return series
    return series if idle is None else series.filter(~idle.rows)


def waiting_through_halts(
    measure: Callable[[np.ndarray], np.ndarray], returns: np.ndarray, is_filled: bool
) -> np.ndarray:
    """`measure` of the traded returns up to each period. If weekends are filled, no zero counts as traded.

    Without hindsight: the first zeros of a run count as calm, until there are enough of them to make it a halt.
    """
    shortest, traded = 1 if is_filled else SHORTEST_HALT, np.ones(len(returns), bool)
    stretches = runs(returns == 0)
    halts = stretches[stretches[:, 1] - stretches[:, 0] >= shortest]
    for start, stop in halts:
        traded[start:stop] = False
    values = np.append(np.nan, measure(returns[traded]))[traded.cumsum()]
    for start in halts[:, 0] if shortest > 1 else ():
        as_calm = np.append(returns[:start][traded[:start]], np.zeros(shortest - 1))
        values[start : start + shortest - 1] = measure(as_calm)[1 - shortest :]
    return values
