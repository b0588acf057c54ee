"""Puts the returns of several assets on common dates, and loses none of them in doing so.

The common dates are the weekdays on which any position traded, and the weekend days on which all did. On its own
holiday an asset returns 0. A return dated between two common dates, such as Bitcoin's Sunday, joins the later one.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property

import numpy as np
import polars as pl

from data_lake.calendars import sessions
from data_lake.errors import UserError
from data_lake.market import describe_asset
from data_lake.market.returns import PERIODS
from data_lake.storage.snapshot import Snapshot
from data_lake.tables.market import RETURNS
from data_lake.validation.lateness import STALE_AFTER


@dataclass(frozen=True)
class Member:
    """`rows` are `date` and `log_return`, as in `returns`."""

    symbol: str
    frequency: str
    calendar: str | None
    is_sample: bool
    rows: pl.DataFrame

    @cached_property
    def periods(self) -> np.ndarray:
        return periods_of(self.rows["date"], self.frequency)

    @cached_property
    def last_date(self) -> date:
        return self.rows["date"][-1]

    def known_until(self, newest: date) -> date:
        """Its last date, or the end of the holiday that follows it."""
        if not self.calendar or self.frequency != "daily" or self.last_date >= newest:
            return self.last_date
        # Where the calendar does not know the holidays, any day may be one, until the data counts as late.
        is_due = pl.col("is_known") | (pl.col("date") > self.last_date + timedelta(STALE_AFTER["daily"]))
        missing = sessions(self.calendar, self.last_date + timedelta(1), newest).filter(is_due)["date"]
        return missing[0] - timedelta(1) if len(missing) else newest


@dataclass(frozen=True)
class Aligned:
    dates: pl.Series
    returns: np.ndarray  # [date, series]


class Members:
    """The stored returns up to `as_of`, each asset's read once."""

    def __init__(self, snapshot: Snapshot, as_of: date | None) -> None:
        self._snapshot, self._as_of = snapshot, as_of or date.max
        self._read: dict[str, Member | None] = {}

    def get(self, symbol: str) -> Member | None:
        if symbol not in self._read:
            rows = self._snapshot.read(RETURNS, symbol, where=pl.col("date") <= self._as_of)
            asset, member = describe_asset(self._snapshot, symbol), None
            if asset and rows["log_return"].count():
                about = asset["frequency"], asset["calendar"], bool(asset["is_sample"])
                member = Member(symbol, *about, rows["date", "log_return"])
            self._read[symbol] = member  # only now, since other threads read it too
        return self._read[symbol]

    def add(self, member: Member) -> None:
        self._read[member.symbol] = member

    def of(self, symbols: Sequence[str]) -> list[Member]:
        members = [member for symbol in symbols if (member := self.get(symbol))]
        if lacking := [symbol for symbol in symbols if not self.get(symbol)]:
            raise UserError(f"It needs the returns of {', '.join(lacking)}, and none are stored.")
        examples = {member.frequency: member.symbol for member in reversed(members)}
        if len(examples) > 1:
            mixed = " and ".join(
                f"{symbol} has {frequency}" for frequency, symbol in sorted(examples.items())
            )
            raise UserError(f"Its assets differ in frequency: {mixed} returns. Give them one `frequency`.")
        return members


def common_dates(traded: Sequence[Member]) -> pl.Series:
    every = PERIODS[traded[0].frequency]
    seen = pl.concat(member.rows["date"] for member in traded).value_counts().sort("date")
    if traded[0].frequency == "daily":
        seen = seen.filter((pl.col("date").dt.weekday() < 6) | (pl.col("count") == len(traded)))
    return seen["date"].filter(seen["date"].dt.truncate(every).is_last_distinct())


def periods_of(dates: pl.Series, frequency: str) -> np.ndarray:
    """A number for each date that is the same throughout its week or month, if returns are of those."""
    return (dates if frequency == "daily" else dates.dt.truncate(PERIODS[frequency])).to_physical().to_numpy()


def summed_onto(member: Member, periods: np.ndarray) -> np.ndarray:
    """Its log returns in each of these periods. NaN before its history begins, and across a gap in its data."""
    own, values = member.periods, member.rows["log_return"].to_numpy()
    places = np.searchsorted(periods, own)
    sums = np.bincount(places, np.nan_to_num(values), len(periods) + 1)[:-1]
    sums[periods < own[0]] = np.nan
    for gap in np.flatnonzero(np.isnan(values)):
        sums[np.searchsorted(periods, own[gap - 1], "right") if gap else 0 : places[gap] + 1] = np.nan
    if len(periods) and own[0] < periods[0]:  # all its earlier history fell into the first
        sums[0] = np.nan
    return sums


def known_in(member: Member, periods: np.ndarray, newest: date) -> np.ndarray:
    """Whether each period is before the end of the member's data, or in the holiday that follows it."""
    if member.last_date >= newest:
        return periods <= member.periods[-1]
    return periods <= periods_of(pl.Series([member.known_until(newest)]), member.frequency)[0]


def aligned(members: Sequence[Member]) -> Aligned:
    """Log returns, on the dates on which every member's is known."""
    dates, newest = common_dates(members), max(member.last_date for member in members)
    periods = periods_of(dates, members[0].frequency)
    returns = np.column_stack([summed_onto(member, periods) for member in members])
    is_kept = np.isfinite(returns).all(axis=1) & np.all(
        [known_in(m, periods, newest) for m in members], axis=0
    )
    return Aligned(dates.filter(is_kept), returns[is_kept])
