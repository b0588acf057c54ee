"""The days on which a growing window is searched in full.

A model with many local optima needs a long search, and one more day of data seldom changes which optima there are. So
a full search runs about once a month, on the window as it stood that day, and the optima that it finds are stored. On
other nights the optimiser starts from those: a warm start. The days of the full searches depend on the returns alone,
so a first run gives the same fits as a month of nights.
"""

import numpy as np
import polars as pl

from data_lake.storage.files import digest
from tasks.settings.windows import SHORTEST_WINDOW, LocatedWindow, WindowEntry

_RETURNS_BETWEEN_SEARCHES = 21
_LARGE_SHOCK = 3.5  # standard deviations, as a moving average of the squares had them the day before
_DECAY = 0.94


def last_full_search(entry: WindowEntry, series: pl.DataFrame) -> LocatedWindow | None:
    """The window as it stood at its newest full search; None if it has ended or is short, and is searched as it is.

    A full search falls on every 21st return, and on each day when a large shock enters or leaves the window, since
    such a shock can make an optimum of its own. The first returns decide which 21st, so that assets take turns.
    """
    dates, returns, today = series["date"], series["return"], entry.locate(series["date"])
    if entry.end and entry.end <= dates[-1]:
        return None
    turn = int(digest(returns.head(SHORTEST_WINDOW).to_numpy().tobytes()), 16)
    stop = today.stop - (today.stop + turn) % _RETURNS_BETWEEN_SEARCHES
    usual = (returns**2).ewm_mean(alpha=1 - _DECAY).shift(1)
    shocks = np.flatnonzero((returns**2 > _LARGE_SHOCK**2 * usual).fill_null(False).to_numpy())
    stop = max([stop, *(shocks[-1:] + 1)])
    if stop - today.start < SHORTEST_WINDOW:
        return None
    while ((shocks >= (window := entry.locate(dates.head(stop))).start) & (shocks < today.start)).any():
        stop += 1
    return window
