"""The days on which a growing window is searched in full.

A model with many maxima needs a long search, and one more day of data seldom changes which maxima there are. So the
full search is made on the window as it stood on its *anchor*, a recent day, and the maxima found there (its *hills*)
are stored. Each night climbs on from those. Anchors depend on the returns alone, so a first run gives the same
fits as a month of nights.
"""

import numpy as np
import polars as pl

from data_lake.storage.files import digest
from tasks.settings.windows import SHORTEST_WINDOW, LocatedWindow, WindowEntry

RETURNS_BETWEEN_ANCHORS = 21
_LARGE_SHOCK = 3.5  # standard deviations, as a moving average of the squares had them the day before
_DECAY = 0.94


def anchor_of(entry: WindowEntry, series: pl.DataFrame) -> LocatedWindow | None:
    """The window on its newest anchor. One that has ended, or is short, has none and is searched as it is.

    An anchor falls on every 21st return, and on each day when a large shock enters or leaves the window, since
    such a shock can make a maximum of its own. The first returns decide which 21st, so that assets take turns.
    """
    dates, returns, today = series["date"], series["return"], entry.locate(series["date"])
    if entry.end and entry.end <= dates[-1]:
        return None
    turn = int(digest(returns.head(SHORTEST_WINDOW).to_numpy().tobytes()), 16)
    stop = today.stop - (today.stop + turn) % RETURNS_BETWEEN_ANCHORS
    usual = (returns**2).ewm_mean(alpha=1 - _DECAY).shift(1)
    shocks = np.flatnonzero((returns**2 > _LARGE_SHOCK**2 * usual).fill_null(False).to_numpy())
    stop = max([stop, *(shocks[-1:] + 1)])
    if stop - today.start < SHORTEST_WINDOW:
        return None
    while ((shocks >= (anchor := entry.locate(dates.head(stop))).start) & (shocks < today.start)).any():
        stop += 1
    return anchor
