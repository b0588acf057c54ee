"""Takes bars and dated tables as users hold them, and points out the usual mix-ups."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from volengine.fitting.samples.alignment import settled
from volengine.fitting.samples.columns import as_column
from volengine.fitting.samples.dates import Dates, readings
from volengine.fitting.samples.refusal import UnusableDataError

DAY, MOMENT, MINUTE = "datetime64[D]", "datetime64[us]", np.timedelta64(1, "m")
_PRICES = ("open", "high", "low", "close")


class Bars(NamedTuple):
    """Oldest first, with the logarithms of their prices."""

    days: np.ndarray  # one for each session
    edges: np.ndarray  # session i has the bars from edges[i] up to edges[i + 1]
    times: Dates
    zone: str | None
    open: np.ndarray
    high: np.ndarray
    low: np.ndarray
    close: np.ndarray

    @property
    def session(self) -> np.ndarray:
        """Of each bar."""
        return np.repeat(np.arange(len(self.days)), np.diff(self.edges))

    def stamps(self) -> pl.Series:
        """The times in their own zone; as the clock showed them if they had only offsets from UTC."""
        if self.zone:
            return pl.Series(self.times.instants).dt.replace_time_zone("UTC").dt.convert_time_zone(self.zone)
        return pl.Series(self.times.local)


def named_columns(table: Any, name: str, wanted: Sequence[str]) -> dict[str, Any]:
    """In any case. A pandas index counts as a column."""
    found = {str(key).lower(): table[key] for key in getattr(table, "columns", ())}
    if found and hasattr(table, "iloc"):
        for level, key in enumerate(table.index.names):
            if key or table.index.dtype.kind == "M":
                found.setdefault(str(key or "date").lower(), table.index.get_level_values(level))
    if missing := [key for key in wanted if key not in found]:
        raise ValueError(
            f"{name} lacks {', '.join(missing)}: pass a Polars or pandas table of {', '.join(wanted)}"
        )
    return found


def as_times(column: Any, name: str) -> Dates:
    times = settled(readings(column)) if len(column) else Dates.of([])
    if times is None or np.isnat(times.local).any():
        raise ValueError(
            f"{name} is not a date in every row: give dates and times, or text such as 2020-01-31 09:30"
        )
    return times


def as_dated(table: Any, name: str, wanted: Sequence[str]) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The days on which the first of the `wanted` columns has a value, oldest first, and each column on them."""
    columns = named_columns(table, name, ["date", *wanted])
    values = {key: as_column(columns[key], f"{name}[{key!r}]").values for key in wanted}
    days, lead = as_times(columns["date"], f"{name}['date']").local.astype(DAY), values[wanted[0]]
    rows = np.flatnonzero(~np.isnan(lead))
    rows = rows[np.argsort(days[rows])]
    days, lead = days[rows], lead[rows]
    if len(repeated := days[1:][days[1:] == days[:-1]]):
        raise ValueError(f"{name} has more than one row for {repeated[0]}: keep one for each date")
    if len(wrong := days[(lead <= 0) | np.isinf(lead)]):
        raise ValueError(
            f"The {wanted[0]} in {name} on {wrong[0]} is no positive number: correct that row or leave it out"
        )
    return days, {key: column[rows] for key, column in values.items()}


def as_bars(table: Any, first: Any = None, earlier: int = 0) -> Bars:
    """Those that have a close. With `first`, only from so many `earlier` sessions before that date on."""
    columns = named_columns(table, "bars", ["date", "time", *_PRICES])
    days = as_times(columns["date"], "bars['date']").local.astype(DAY)
    prices = {key: as_column(columns[key], f"bars[{key!r}]").values for key in _PRICES}
    if not len(rows := np.flatnonzero(~np.isnan(prices["close"]))):
        raise UnusableDataError("bars has no row with a close: pass at least one bar")
    if first is not None:
        known = np.unique(days[rows][np.append(True, np.diff(days[rows].view(np.int64)) != 0)])
        rows = rows[days[rows] >= known[max(int(known.searchsorted(np.datetime64(first, "D"))) - earlier, 0)]]
    times = as_times(columns["time"], "bars['time']")
    rows = rows[np.argsort(times.instants[rows], kind="stable")]
    universal = None if times.universal is None else times.universal[rows]
    days, times = days[rows], Dates(times.local[rows].astype(MOMENT), universal)
    close = prices["close"][rows]
    _check(days, times, close)

    def logs(key: str) -> np.ndarray:
        price = prices[key][rows]  # vendors write 0 for none
        return np.log(np.where((price > 0) & (price < np.inf), price, close))

    kind = columns["time"].dtype
    name = str(getattr(kind, "time_zone", None) or getattr(kind, "tz", ""))
    zone = name if re.fullmatch(r"[A-Z][\w/-]+", name) else None
    starts = np.flatnonzero(np.append(True, days[1:] != days[:-1]))
    return Bars(days[starts], np.append(starts, len(days)), times, zone, *map(logs, _PRICES))


def _check(days: np.ndarray, times: Dates, close: np.ndarray) -> None:
    if len(days) > 2 and (days[1:] != days[:-1]).all() and (times.local == days).all():
        raise ValueError(
            "bars has one row a day: pass bars of 1 to 60 minutes, with the start of each as time"
        )
    faults = {
        "appears more than once: keep one bar for each time, and give time its hour and minute": np.append(
            False, times.instants[1:] == times.instants[:-1]
        ),
        "has the date of another session: date must be the trading day to which the bar belongs": (
            np.append(False, days[1:] < days[:-1]) | (np.abs(times.local - days) > np.timedelta64(3, "D"))
        ),
        "has a close that is no positive number: pass prices, and leave that bar out if it has none": (
            (close <= 0) | np.isinf(close)
        ),
    }
    for fault, is_wrong in faults.items():
        if is_wrong.any():
            raise ValueError(f"The bar of {np.datetime_as_string(times.local[is_wrong][0], 'm')} {fault}")
