"""Settles the dates of the returns, once their column is read, and lines other columns up with them."""

from typing import Any

import numpy as np

from volengine.fitting.samples.columns import InputColumn, index_levels
from volengine.fitting.samples.dates import Dates, readings

_OUT_OF_ORDER = (
    "The dates must run from oldest to newest, none missing or repeated: take one asset, and sort its prices "
    "by date before taking returns. Convert dates that are text first, as with pandas.to_datetime"
)


def dates_of(returns: InputColumn, given: Any) -> Dates | None:
    """The `given` dates, or else the column's own, if it has any. Refuses returns that are not oldest first."""
    if given is not None:
        dates = _as_dates(given, len(returns.values))
        if not any(own.newest_first for own in returns.readings):
            return dates
    elif not returns.readings:
        if returns.index is None or not _counts_time_down(returns.index):
            return None
    elif any(own.oldest_first for own in returns.readings):
        return settled(returns.readings)
    elif _is_day_and_time(returns.index, returns.readings[0]):
        return None
    raise ValueError(_OUT_OF_ORDER)


def aligned(column: InputColumn, returns: InputColumn, dates: Dates | None) -> np.ndarray:
    """A value for each return: by date if both have dates, else by pandas label, else by position."""
    name, values, index = column.name, column.values, column.index
    labelled = index is not None and returns.index is not None
    if labelled and index.equals(returns.index):
        return values
    if column.readings and dates is not None:
        return _by_date(column, dates)
    if labelled:
        if not index.is_unique:
            raise ValueError(f"{name} repeats labels of its index: keep one value for each")
        return np.append(values, np.nan)[index.get_indexer(returns.index)]
    if column.readings and not any(own.oldest_first for own in column.readings):
        raise ValueError(f"{name} does not run from oldest to newest: sort it, or pass the returns' dates=")
    if len(values) != len(returns.values):
        raise ValueError(
            f"{name} has {len(values)} values for {len(returns.values)} returns: give one for each return"
        )
    return values


def _by_date(column: InputColumn, wanted: Dates) -> np.ndarray:
    """The value for each wanted date, or else NaN. The column's own dates may be in any order."""
    name = column.name
    if (dates := settled(column.readings)) is None:
        raise ValueError(f"The dates of {name} could have the day or the month first: convert them from text")
    own, keys = dates.comparable_with(wanted)
    order = np.argsort(own, kind="stable")
    own = own[order]
    if len(repeated := own[1:][own[1:] == own[:-1]]):
        raise ValueError(f"{name} has more than one value for {repeated[0]}: keep one for each date")
    at = np.searchsorted(own, keys).clip(max=len(own) - 1)
    if not len(own) or not (found := own[at] == keys).any():
        raise ValueError(
            f"{name} has none of the dates of the returns: date both alike, or pass it as a plain array"
        )
    return np.where(found, column.values[order][at], np.nan)


def settled(ways: list[Dates]) -> Dates | None:
    """The only reading, or the only one that is in order."""
    ordered = [dates for dates in ways if dates.oldest_first or dates.newest_first]
    return ways[0] if len(ways) == 1 else ordered[0] if len(ordered) == 1 else None


def _as_dates(column: Any, length: int) -> Dates:
    """The `dates=` of so many returns."""
    ways = readings(column)
    if not ways and length:
        raise ValueError("dates must hold dates, or text such as 2020-01-31")
    dates = settled(ways) if ways else Dates.of([])
    if dates is None:
        raise ValueError("dates could have the day or the month first: write them as in 2020-01-31")
    if len(dates.local) != length:
        raise ValueError(
            f"dates has {len(dates.local)} values for {length} returns: give one for each return"
        )
    if not dates.oldest_first:
        raise ValueError(_OUT_OF_ORDER)
    return dates


def _is_day_and_time(index: Any, dates: Dates) -> bool:
    """Whether a sorted MultiIndex repeats its dates for times of day, and not for the names of assets."""
    if index is None or index.nlevels == 1 or not (index.is_unique and index.is_monotonic_increasing):
        return False
    names = [
        level for level in index_levels(index) if isinstance(level[0], str) and not level[0][:1].isdigit()
    ]
    in_order = (dates.instants[1:] >= dates.instants[:-1]).all()
    return bool(in_order) and all(level.nunique() == 1 for level in names)


def _counts_time_down(index: Any) -> bool:
    """Whether numbers such as 20200131, 202001 or Unix times fall. Row numbers may: a reversed table has those."""
    for level in index_levels(index):
        if level.dtype.kind in "iuf" and len(level) > 1 and level.is_monotonic_decreasing:
            stamps = level.to_numpy(dtype=float, na_value=np.nan)
            days = stamps[-1] > 1e7 and _within(stamps % 100, 31) and _within(stamps // 100 % 100, 12)
            months = stamps[-1] > 1e5 and _within(stamps % 100, 12)
            if stamps[0] > stamps[-1] and (days or months or stamps[-1] > 3e8):
                return True
    return False


def _within(parts: np.ndarray, most: int) -> bool:
    return bool(((parts >= 1) & (parts <= most)).all())
