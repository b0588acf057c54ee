"""A driver: a slow series on dates of its own, such as industrial production, whose past values a model reads."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from volengine.fitting.samples.alignment import settled
from volengine.fitting.samples.columns import as_column

_MONTH = 21  # returns, if they have no dates


@dataclass(frozen=True)
class Driver:
    """`dates` are when the values became known, oldest first."""

    dates: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, table: Any) -> "Driver":
        """Dates without a value are left out, as they are in a table that has a row for every day."""
        column = as_column(table, "driver")
        if (dates := settled(column.readings)) is None:
            raise ValueError(
                "driver needs the date on which each value became known: give a table of date and value, with "
                "dates such as 2020-01-31"
            )
        order = np.argsort(dates.local, kind="stable")
        order = order[~np.isnan(column.values[order])]
        known, values = dates.local[order], column.values[order]
        if np.isnat(known).any() or not np.isfinite(values).all():
            raise ValueError("driver has an infinite value, or one without a date: drop those rows")
        if len(repeated := known[1:][known[1:] == known[:-1]]):
            raise ValueError(f"driver has more than one value for {repeated[0]}: keep one for each date")
        if len(values) and values.min() == values.max():
            raise ValueError("driver is constant, so it can explain nothing: give a series that moves")
        return cls(known, values)

    @classmethod
    def monthly_variance(cls, returns: np.ndarray, dates: np.ndarray | None) -> "Driver":
        """The log of each month's mean squared return, dated by the next return, which shows that the month is over."""
        days = np.arange(len(returns)) if dates is None else dates
        months = days // _MONTH if dates is None else dates.astype("datetime64[M]")
        firsts = np.append(0, np.flatnonzero(months[1:] != months[:-1]) + 1)
        means = np.add.reduceat(returns * returns, firsts)[:-1] / np.diff(firsts)
        # A month without trading has no logarithm.
        return cls(days[firsts[1:]][means > 0], np.log(means[means > 0]))

    def followed_by(self, later: "Driver") -> "Driver":
        is_new = later.dates > self.dates[-1]
        return Driver(
            np.append(self.dates, later.dates[is_new]), np.append(self.values, later.values[is_new])
        )

    def lags(self, days: np.ndarray, count: int) -> np.ndarray:
        """[day, 2·count], newest first: the values known before the next day, and then those known before this one.

        After the last day come those known by then. Lags from before the driver began are NaN.
        """
        unit = days.dtype if days.dtype == self.dates.dtype else "datetime64[D]"
        known, days = self.dates.astype(unit), days.astype(unit)
        before = np.append(known.searchsorted(days), known.searchsorted(days[-1:], "right"))
        padded = np.append(np.full(count, np.nan), self.values)
        table = np.lib.stride_tricks.sliding_window_view(padded, count)[:, ::-1].copy()
        return table[np.column_stack([before[1:], before[:-1]])].reshape(len(days), 2 * count)
