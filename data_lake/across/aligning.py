"""Puts the returns of several assets on common dates, and loses none of them in doing so.

The common dates are the weekdays on which any position traded, and the weekend days on which all did. On its own
holiday an asset returns 0. A return dated between two common dates, such as Bitcoin's Sunday, joins the later one.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import polars as pl

from data_lake.across.positions import Portfolio
from data_lake.calendars import sessions
from data_lake.errors import UserError
from data_lake.market import describe_asset
from data_lake.market.returns import PERIODS
from data_lake.storage.snapshot import Snapshot
from data_lake.tables.market import RETURNS


@dataclass(frozen=True)
class Member:
    """`rows` are `date` and `log_return`, as in `returns`."""

    symbol: str
    frequency: str
    calendar: str | None
    is_sample: bool
    rows: pl.DataFrame

    @property
    def last_date(self) -> date:
        return self.rows["date"][-1]

    def known_until(self, newest: date) -> date:
        """Its last date, or the end of the holiday that follows it."""
        if not self.calendar or self.frequency != "daily" or self.last_date >= newest:
            return self.last_date
        missing = sessions(self.calendar, self.last_date + timedelta(1), newest)["date"]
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
            asset, self._read[symbol] = describe_asset(self._snapshot, symbol), None
            if asset and rows["log_return"].count():
                about = asset["frequency"], asset["calendar"], bool(asset["is_sample"])
                self._read[symbol] = Member(symbol, *about, rows["date", "log_return"])
        return self._read[symbol]

    def of(self, portfolio: Portfolio) -> list[Member]:
        members = [member for symbol in portfolio.members if (member := self.get(symbol))]
        if lacking := [symbol for symbol in portfolio.members if not self.get(symbol)]:
            raise UserError(f"It needs the returns of {', '.join(lacking)}, and none are stored.")
        examples = {member.frequency: member.symbol for member in reversed(members)}
        if len(examples) > 1:
            mixed = " and ".join(
                f"{symbol} has {frequency}" for frequency, symbol in sorted(examples.items())
            )
            raise UserError(f"Its assets differ in frequency: {mixed} returns. Give them one `frequency`.")
        return members

    def gains(self, portfolio: Portfolio) -> Aligned:
        """What one unit of each position gained in each period, in the portfolio's currency: simple returns."""
        members = self.of(portfolio)
        common = aligned(members, len(portfolio.positions))
        logs = dict(zip(portfolio.members, common.returns.T, strict=True))
        columns = [
            logs[held.symbol] + ((-1 if held.invert_fx else 1) * logs[held.fx] if held.fx else 0)
            for held in portfolio.positions
        ]
        return Aligned(common.dates, np.expm1(np.column_stack(columns)))


def portfolio_series(portfolio: Portfolio, gains: Aligned) -> pl.DataFrame:
    """`date` and `return`, with every position put back to its size at the end of each period."""
    total = sum(weight * column for weight, column in zip(portfolio.weights, gains.returns.T, strict=True))
    return pl.DataFrame({"date": gains.dates, "return": total})


def aligned(members: Sequence[Member], traded: int) -> Aligned:
    """Log returns, from where the last member begins to where the first ends. The first `traded` set the dates.

    Dates in a gap of any member's data are left out, since what it did on them is unknown.
    """
    every = PERIODS[members[0].frequency]

    def periods(dates: pl.Series) -> np.ndarray:
        return dates.dt.truncate(every).to_physical().to_numpy()

    seen = pl.concat(member.rows["date"] for member in members[:traded]).value_counts().sort("date")
    if members[0].frequency == "daily":
        seen = seen.filter((pl.col("date").dt.weekday() < 6) | (pl.col("count") == traded))
    dates = seen["date"].filter(seen["date"].dt.truncate(every).is_last_distinct())
    newest = max(member.last_date for member in members)
    ends = periods(pl.Series([member.known_until(newest) for member in members]))
    common, columns = periods(dates), []
    is_kept = common <= ends.min()
    for member in members:
        own = periods(member.rows["date"])
        places = np.searchsorted(common, own)
        values = member.rows["log_return"].to_numpy()
        columns.append(np.bincount(places, np.nan_to_num(values), len(common) + 1)[:-1])
        is_kept &= common >= own[0]
        for gap in np.flatnonzero(np.isnan(values)):
            is_kept[np.searchsorted(common, own[gap - 1], "right") if gap else 0 : places[gap] + 1] = False
        if (
            places[0] == 0 and len(common) and own[0] < common[0]
        ):  # all its earlier history fell into the first
            is_kept[0] = False
    return Aligned(dates.filter(is_kept), np.column_stack(columns)[is_kept])
