"""What every book of a run draws on: the lines, the assets' returns, and the assets' own outlooks."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from datetime import date, timedelta
from functools import cached_property
from typing import NamedTuple

import numpy as np
import polars as pl

from data_lake.across.aligning import Member, Members, periods_of
from data_lake.across.holdings import Directory
from data_lake.runs.record import read_record
from data_lake.storage.snapshot import Snapshot
from data_lake.tables.books import ACTUAL_PNL, BOOK_INPUTS, POSITION_LINES, SETTINGS
from data_lake.tables.record import HORIZONS
from tasks.settings.file import Settings
from volengine.portfolio.members import COLUMNS

# A book that has held nothing for this long has had its last outcome, and is no longer followed.
_CLOSED_AFTER = timedelta(45)
_RECENT_ROWS, _PACKED_ROWS = 300, 20
_FEWEST_PACKED = 30  # assets; fewer are read quickly enough one by one


class _Outlooks(NamedTuple):
    periods: np.ndarray
    variance: np.ndarray  # of the next period, on every date
    figures: np.ndarray  # [date, horizon, column], for the last few dates or for all
    run_id: str | None  # that made the newest


class BookSources:
    """`with_fresh` adds to an asset's stored record what the run has computed and not yet published."""

    def __init__(
        self,
        snapshot: Snapshot,
        settings: Settings,
        as_of: date | None,
        with_fresh: Callable[[str, pl.DataFrame], pl.DataFrame] = lambda symbol, record: record,
    ) -> None:
        self.snapshot, self.settings, self.as_of, self._with_fresh = snapshot, settings, as_of, with_fresh
        self.members = Members(snapshot, as_of)
        self.directory = Directory(snapshot, settings.books, settings.assets)
        self.portfolios = {portfolio.name: portfolio for portfolio in settings.portfolios}
        self._outlooks: dict[str, _Outlooks] = {}

    @cached_property
    def _lines(self) -> pl.DataFrame:
        return self.snapshot.read(POSITION_LINES, where=pl.col("date") <= (self.as_of or date.max))

    @cached_property
    def filed(self) -> pl.DataFrame:
        """The lines from the files of `[books]`."""
        lines = self._lines.filter(pl.col("source") != SETTINGS)
        return lines if self.settings.books.positions else lines.clear()

    def books(self) -> list[str]:
        """The desks that are open and every level above them, each before its own desks; then the portfolios."""
        newest = self.filed.filter(pl.col("date") == pl.col("date").max().over("symbol"))
        is_open = (pl.coalesce("amount", "quantity") != 0) | pl.col("problem").is_not_null()
        desks = newest.filter(is_open | (pl.col("date") > pl.col("date").max() - _CLOSED_AFTER))["symbol"]
        names = {name for desk in desks.unique() for name in levels_of(desk)}
        return list(dict.fromkeys([*sorted(names, key=lambda name: name.split("/")), *self.portfolios]))

    def lines(self, book: str) -> pl.DataFrame:
        if book in self.portfolios:
            return self._lines.filter(symbol=book, source=SETTINGS)
        return self.filed.filter(_is_within(book))

    def actual_pnl(self, book: str) -> pl.DataFrame:
        """`date` and `pnl`: the book's own figure, or else the sum of its desks' if each that is open has one."""
        given = self.snapshot.read(ACTUAL_PNL, book)["date", "pnl"]
        lines = self.lines(book)
        parts = {"/".join(desk.split("/")[: book.count("/") + 2]) for desk in lines["symbol"].unique()}
        if book in parts or not parts:
            return given
        summed = pl.concat(self.actual_pnl(part) for part in sorted(parts))
        summed = summed.group_by("date").agg(pl.col("pnl").sum(), count=pl.len())
        starts = pl.Series([self.lines(part)["date"].min() for part in parts]).sort()
        summed = summed.filter(pl.col("count") >= starts.search_sorted(summed["date"]))["date", "pnl"]
        return pl.concat([given, summed.join(given, on="date", how="anti")]).sort("date")

    def read_ahead(self, symbols: Sequence[str]) -> None:
        """On several threads, since a book may have hundreds of assets and reading them is most of its work."""

        def read(symbol: str) -> None:
            if member := self.members.get(symbol):
                self._read(member)

        with ThreadPoolExecutor(min(os.cpu_count() or 1, 8)) as threads:
            list(threads.map(read, set(symbols) - self._outlooks.keys()))

    def packed(self, run_id: str) -> pl.DataFrame:
        """What has been read so far, as rows of `book_inputs`."""
        rows = [
            {
                **{name: getattr(member, name) for name in ("symbol", "frequency", "calendar", "is_sample")},
                "run_id": run_id,
                "dates": member.rows["date"].to_physical().to_numpy().tobytes(),
                "returns": member.rows["log_return"].to_numpy().tobytes(),
                "periods": outlooks.periods.tobytes(),
                "variances": outlooks.variance.tobytes(),
                "figures": outlooks.figures[-_PACKED_ROWS:].tobytes(),
            }
            for symbol, outlooks in self._outlooks.items()
            if (member := self.members.get(symbol))
        ]
        return pl.DataFrame(rows if len(rows) >= _FEWEST_PACKED else [], BOOK_INPUTS.schema)

    def unpack(self, rows: pl.DataFrame) -> None:
        for row in rows.iter_rows(named=True):
            dates, periods = (np.frombuffer(row[name], np.int32) for name in ("dates", "periods"))
            returns, variance, figures = (
                np.frombuffer(row[name]) for name in ("returns", "variances", "figures")
            )
            series = [
                pl.Series("date", dates).cast(pl.Date),
                pl.Series("log_return", returns, nan_to_null=True),
            ]
            about = row["symbol"], row["frequency"], row["calendar"], row["is_sample"]
            self.members.add(Member(*about, pl.DataFrame(series)))
            shape = -1, len(HORIZONS[row["frequency"]].recorded), len(COLUMNS)
            self._outlooks[row["symbol"]] = _Outlooks(periods, variance, figures.reshape(shape), None)

    def variances(self, member: Member, periods: np.ndarray) -> np.ndarray:
        """The member's own forecast for the next period, as it stood in each of these."""
        outlooks = self._read(member)
        return np.append(outlooks.variance, np.nan)[self._places(member, outlooks, periods)]

    def figures(self, member: Member, periods: np.ndarray) -> np.ndarray:
        """Its whole outlook in each of these periods, as [period, horizon, column]."""
        places = self._places(member, outlooks := self._read(member), periods)
        known = places >= 0
        outlooks = self._read(
            member, len(outlooks.periods) - places[known].min(initial=len(outlooks.periods))
        )
        figures = np.full((len(periods), *outlooks.figures.shape[1:]), np.nan)
        figures[known] = outlooks.figures[places[known] - len(outlooks.periods)]
        return figures

    def made_by(self, member: Member) -> str | None:
        return self._read(member).run_id

    def _places(self, member: Member, outlooks: _Outlooks, periods: np.ndarray) -> np.ndarray:
        """An outlook stands over the member's holidays, but not once a later return is known. -1 for none."""
        places = outlooks.periods.searchsorted(periods, "right") - 1
        returns = member.periods
        last_return = returns[returns.searchsorted(periods, "right") - 1]
        return np.where(np.append(outlooks.periods, -1)[places] == last_return, places, -1)

    def _read(self, member: Member, count: int = 0) -> _Outlooks:
        """Only the recent figures are kept, since those of 500 whole records would take a gigabyte."""
        if (kept := self._outlooks.get(member.symbol)) and min(count, len(kept.periods)) <= len(kept.figures):
            return kept
        record = self._with_fresh(member.symbol, read_record(self.snapshot, member.symbol, member.frequency))
        record = record.filter(pl.col("date").is_in(member.rows["date"].implode()))
        first, horizons = (
            record["date", "horizon", "cumulative_variance"].filter(horizon=1),
            record["horizon"],
        )
        ends = horizons.to_numpy().searchsorted(HORIZONS[member.frequency].recorded, "right").tolist()
        count, columns = min(max(count, _RECENT_ROWS), first.height), record[COLUMNS]
        figures = np.stack([columns[end - count : end].to_numpy() for end in ends], axis=1)
        variance, run_id = (
            first["cumulative_variance"].to_numpy(),
            record["run_id"][-1] if first.height else None,
        )
        outlooks = _Outlooks(periods_of(first["date"], member.frequency), variance, figures, run_id)
        if count <= _RECENT_ROWS:
            self._outlooks[member.symbol] = outlooks
        return outlooks


def levels_of(book: str) -> list[str]:
    """The book and those that it is part of, from the top: Firm, Firm/US."""
    steps = book.split("/")
    return ["/".join(steps[:count]) for count in range(1, len(steps) + 1)]


def _is_within(book: str) -> pl.Expr:
    return (pl.col("symbol") == book) | pl.col("symbol").str.starts_with(f"{book}/")
