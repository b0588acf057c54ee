"""The digest that tells whether a row of a book's record is out of date."""

import numpy as np
import polars as pl

from data_lake.across.holdings import Holding
from data_lake.storage.files import digest


def book_bases(
    identity: str,
    holdings: list[Holding],
    members: list[str],
    periods: np.ndarray,
    returns: np.ndarray,
    variances: np.ndarray,
    days: np.ndarray,
    *amounts: np.ndarray,
) -> pl.Series:
    """For each day, a digest of what was held and of its members' returns and outlooks so far, whatever came later."""
    moves = np.nan_to_num(returns)
    history = np.where(moves != 0, _mixed(_bits(moves) + periods[:, None].astype(np.uint64)), 0).cumsum(
        axis=0
    )
    states = _mixed(history[days] + _mixed(_bits(variances[days])))
    total = np.full(len(days), _number(identity))
    for place, holding in enumerate(holdings):
        own = states[:, [members.index(symbol) for symbol, _ in holding.legs]].sum(axis=1) + _number(
            repr(holding)
        )
        for turn, sizes in enumerate(amounts):
            total += np.where(
                sizes[:, place] != 0, _mixed(_mixed(own + np.uint64(turn)) + _bits(sizes[:, place])), 0
            )
    return pl.Series("basis", total.view(np.int64))


def _bits(values: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(np.nan_to_num(values), np.float64).view(np.uint64)


def _number(text: str) -> np.uint64:
    return np.uint64(int(digest(text)[:16], 16))


def _mixed(values: np.ndarray) -> np.ndarray:
    """SplitMix64's finaliser. A hash of the standard library would need a call for each of millions of cells."""
    values = (values ^ (values >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    values = (values ^ (values >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return values ^ (values >> np.uint64(31))
