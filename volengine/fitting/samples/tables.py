"""Takes the returns of several series as users hold them."""

from typing import Any

import numpy as np

from volengine.fitting.samples.alignment import aligned, dates_of
from volengine.fitting.samples.columns import as_columns
from volengine.fitting.samples.refusal import UnusableDataError

_ALIGN = "Join the prices on their dates and carry each market's last price over its holidays before taking returns"


def as_table(returns: Any, dates: Any = None) -> tuple[dict[str, np.ndarray], np.ndarray | None]:
    """Each series by name, and their dates if known, from where the last series begins to where the first ends."""
    if isinstance(returns, list | tuple) and any(hasattr(each, "to_numpy") for each in returns):
        raise ValueError("returns is a list of series: give a table, or a mapping from names to series")
    if len(names := [*map(str, getattr(returns, "column_names", getattr(returns, "columns", ())))]) > len(
        {*names}
    ):
        raise ValueError("Two columns of returns have the same name: rename one")
    columns = as_columns(returns, "returns")
    if not columns:
        return {}, None
    first = next(iter(columns.values()))
    known = dates_of(first, dates)
    values = {name: first.values if x is first else aligned(x, first, known) for name, x in columns.items()}
    complete = np.flatnonzero(~np.isnan([*values.values()]).any(axis=0))
    if not len(complete):
        raise UnusableDataError(
            "No period has a return for every series: leave out those that do not overlap"
        )
    common = slice(complete[0], complete[-1] + 1)
    for name, column in columns.items():
        if len(missing := np.flatnonzero(np.isnan(values[name][common]))):
            row = common.start + missing[0]
            where = (
                f"at position {row}"
                if known is None
                else f"on {np.datetime_as_string(known.local[row], 'D')}"
            )
            raise UnusableDataError(f"Column {name!r} has no return {where}. {_ALIGN}")
        if _has_returns_between(column.values, values[name][common]):
            raise UnusableDataError(
                f"Column {name!r} has returns in periods that the first column lacks. {_ALIGN}"
            )
    common_dates = None if known is None else known.local[common]
    return {name: column[common] for name, column in values.items()}, common_dates


def _has_returns_between(given: np.ndarray, kept: np.ndarray) -> bool:
    """Whether aligning took values out of the middle of a series, so that what is kept is no stretch of it."""
    starts = np.flatnonzero(given == kept[0])
    return not any(np.array_equal(given[start : start + len(kept)], kept) for start in starts)
