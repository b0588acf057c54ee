"""Gathers what a book's outlook needs: the dates of its record, what it held on each, and its assets' outlooks."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import cast

import numpy as np
import polars as pl

from data_lake.across.aligning import Member, common_dates, known_in, periods_of, summed_onto
from data_lake.across.holdings import Holding, Holdings
from data_lake.errors import UserError
from data_lake.market.review.revised import revised_between
from data_lake.runs.record import read_record
from data_lake.tables.market import RETURNS
from data_lake.tables.portfolios import RISK_CONTRIBUTIONS
from data_lake.tables.runs import RUNS
from tasks.planning.book_basis import book_bases
from tasks.planning.book_sources import BookSources
from tasks.planning.jobs import VERSION
from tasks.planning.record import first_due
from tasks.planning.versions import stage_versions
from tasks.settings.suggest import unknown
from volengine.forecasting.outlook.walk import FIRST_RETURNS

REPLAYED = 250
_MOST_CANDIDATES = 20


@dataclass(frozen=True)
class BookJob:
    """Arrays go by `dates`, on which the members' returns are aligned, or by `days`, the record's places among them."""

    run_id: str
    name: str
    frequency: str
    dates: pl.Series
    members: list[str]
    returns: np.ndarray  # [date, member], logs; NaN where unknown
    variances: np.ndarray  # [date, member]
    proxies: dict[int, int]
    holdings: list[Holding]
    days: np.ndarray
    amounts: np.ndarray  # [day, holding]; weights on the days on which it is not `is_money`
    untraded: np.ndarray  # the same for the positions of the day before
    is_money: np.ndarray
    basis: pl.Series
    first: int = 0  # the first of the days that is due
    is_new_edition: bool = False
    figures: np.ndarray | None = None  # [date, member, horizon, column], for the last dates that are needed
    version: str = VERSION

    @property
    def record_dates(self) -> pl.Series:
        return self.dates[self.days]

    @property
    def loadings(self) -> np.ndarray:
        return _loadings(self.holdings, self.members)


@dataclass(frozen=True)
class PlannedBook:
    """`published` has the `date`, the place in `holdings` and the `weight` of each position that was published."""

    job: BookJob
    holdings: Holdings
    published: pl.DataFrame
    held: list[Member]  # on its newest positions' date


def plan_book(run_id: str, name: str, sources: BookSources, also: Sequence[Holding] = ()) -> PlannedBook:
    """`also` are holdings that it does not have, for a what-if."""
    _check_name(name, sources)
    holdings = Holdings(sources.lines(name), sources.directory)
    contributions = sources.snapshot.read(RISK_CONTRIBUTIONS, name).filter(horizon=1)
    published = {
        key: _holding(*key) for key in contributions["holding", "position", "fx", "invert_fx"].unique().rows()
    }
    if not holdings.held:
        names = holdings.valued.drop_nulls("left_out")["identifier"].drop_nulls().unique().sort().head(5)
        hint = (
            f" No asset is called {', '.join(names)}: map them under [books.symbols]." if len(names) else ""
        )
        raise UserError(f"It has never held an asset that has returns.{hint}")
    sources.read_ahead(_symbols(holdings.held))
    own = sources.members.of(_symbols(holdings.held))
    frequency = own[0].frequency

    def is_usable(symbol: str) -> bool:
        return bool((member := sources.members.get(symbol)) and member.frequency == frequency)

    past = [each for each in published.values() if all(is_usable(symbol) for symbol, _ in each.legs)]
    everything = list(dict.fromkeys([*holdings.held, *sorted(past, key=repr), *also]))
    assets = {each.asset for each in holdings.held}
    traded = [member for member in own if member.symbol in assets] or own
    books, symbols = sources.settings.books, _symbols(everything)
    extras = [books.proxies[symbol] for symbol in symbols if symbol in books.proxies]
    if any(
        np.isnan(sources.variances(member, np.array([2**30]))[0]) for member in sources.members.of(symbols)
    ):
        extras += [asset.symbol for asset in sources.settings.assets[:_MOST_CANDIDATES]]  # for fitted proxies
    lenders = [
        member
        for symbol in dict.fromkeys(extras)
        if is_usable(symbol) and (member := sources.members.get(symbol))
    ]
    shocked = [symbol for shocks in books.scenarios.values() for symbol in shocks if is_usable(symbol)]
    symbols = list(dict.fromkeys([*symbols, *(member.symbol for member in lenders), *shocked]))
    members = sources.members.of(symbols)

    dates = common_dates(traded)
    if lenders:  # a book of young assets has their proxies' history
        earlier = common_dates(lenders)
        dates = earlier.filter(periods_of(earlier, frequency) < periods_of(dates, frequency)[0]).append(dates)
    periods, newest = periods_of(dates, frequency), max(member.last_date for member in traded)
    returns = np.column_stack(
        [
            np.where(known_in(member, periods, newest), summed_onto(member, periods), np.nan)
            for member in members
        ]
    )
    variances = np.column_stack([sources.variances(member, periods) for member in members])

    def amounts(held_on: np.ndarray, valued_on: np.ndarray) -> np.ndarray:
        found = holdings.amounts(*(dates.to_numpy()[places] for places in (held_on, valued_on)))
        return np.pad(found, ((0, 0), (0, len(everything) - len(holdings.held))))

    since = np.arange(
        max(FIRST_RETURNS - 1, dates.search_sorted(min(holdings.lines["date"].unique()))), len(dates)
    )
    on_each = amounts(since, since)
    is_recorded = _is_recorded(on_each, everything, members, periods[since], returns[since])
    if not is_recorded.any():
        raise UserError(_why_no_dates(holdings, traded, len(dates), on_each))
    days, held = since[is_recorded], on_each[is_recorded]
    weighted = holdings.lines.group_by("date").agg(pl.col("weight").count() > 0).sort("date")
    is_money = ~weighted["weight"].to_numpy()[
        weighted["date"].search_sorted(dates[days], "right").to_numpy() - 1
    ]
    untraded = amounts(np.append(days[:1], days[:-1]), days)
    proxies = {symbols.index(s): symbols.index(p) for s, p in books.proxies.items() if {s, p} <= set(symbols)}
    identity = repr([frequency, stage_versions("portfolio"), sorted(books.proxies.items())])
    basis = pl.Series("basis", [], pl.Int64)  # a what-if stores no row
    if not also:
        basis = book_bases(identity, everything, symbols, periods, returns, variances, days, held, untraded)
    arrays = (returns, variances, proxies, everything, days, held, untraded, is_money, basis)
    job = BookJob(run_id, name, frequency, dates, symbols, *arrays)

    places = {holding: place for place, holding in enumerate(everything)}
    keys = contributions["holding", "position", "fx", "invert_fx"].rows()
    positions = contributions["date", "weight", "amount"].with_columns(
        place=pl.Series([places.get(published[key], -1) for key in keys], dtype=pl.Int64)
    )
    now = {symbol for place in np.flatnonzero(on_each[-1]) for symbol, _ in everything[place].legs}
    return PlannedBook(job, holdings, positions, [member for member in members if member.symbol in now])


def with_due_days(book: PlannedBook, sources: BookSources) -> BookJob:
    """The job, for the days that the record lacks or has out of date."""
    job = book.job
    record = read_record(sources.snapshot, job.name, job.frequency)
    first = first_due(pl.DataFrame({"date": job.record_dates, "basis": job.basis}), record, skipped=0)
    stale = record.filter("published", pl.col("basis") != job.basis[-1], horizon=1, date=job.record_dates[-1])
    if stale.height and _needs_a_new_edition(book, stale["run_id"][0], sources):
        job = replace(job, is_new_edition=True)
        first = min(first, len(job.days) - 1)
    needed = min(job.days[-1] - REPLAYED, *job.days[first : first + 1], job.days[-1])
    return with_figures(replace(job, first=first), sources, max(needed, 0))


def with_figures(job: BookJob, sources: BookSources, start: int) -> BookJob:
    periods = periods_of(job.dates[int(start) :], job.frequency)
    figures = [sources.figures(member, periods) for member in sources.members.of(job.members)]
    return replace(job, figures=np.stack(figures, axis=1))


def _needs_a_new_edition(book: PlannedBook, run_id: str, sources: BookSources) -> bool:
    """Whether its positions or its assets' data have changed, with the outcome still unknown. A method is no reason."""
    job, snapshot = book.job, sources.snapshot
    last = job.record_dates[-1]
    if sources.as_of and any(snapshot.read(RETURNS, m.symbol)["date"][-1] > sources.as_of for m in book.held):
        return False
    then = (
        book.published.filter(date=last)
        .select("place", size=pl.coalesce("amount", "weight"))
        .filter(pl.col("size") != 0)
    )
    before = np.bincount(then["place"].to_numpy() + 1, then["size"].to_numpy(), len(job.holdings) + 1)
    if not np.allclose(before, np.append(0, job.amounts[-1]), rtol=1e-12, atol=0):
        return True
    read_at = snapshot.read(RUNS).filter(run_id=run_id)["data_read_at"]
    return any(
        (member.last_date <= last and (sources.made_by(member) or "") > run_id)
        or any(
            day <= last for time in read_at for day, _ in revised_between(snapshot, member.symbol, time, None)
        )
        for member in book.held
    )


def _check_name(name: str, sources: BookSources) -> None:
    known = sorted({*sources.directory.symbols, *(asset.symbol for asset in sources.settings.assets)})
    if name in known:
        raise UserError("An asset has the same name. Rename the book or the portfolio.")
    if portfolio := sources.portfolios.get(name):
        if any(name == desk or desk.startswith(f"{name}/") for desk in sources.filed["symbol"].unique()):
            raise UserError("A book in the files of [books] has the same name. Rename the portfolio.")
        for symbol in portfolio.members:
            if symbol not in known:
                raise UserError(f"It holds an {unknown('asset', symbol, known)}")
        sources.members.of(portfolio.members)


def _holding(text: str | None, position: str, fx: str | None, is_inverted: bool | None) -> Holding:
    """From a row of `risk_contributions`, which in earlier releases had no `holding`."""
    return (
        Holding.from_json(text)
        if text
        else Holding(position, ((fx, -1 if is_inverted else 1),) if fx else ())
    )


def _symbols(holdings: Sequence[Holding]) -> list[str]:
    return list(dict.fromkeys(symbol for holding in holdings for symbol, _ in holding.legs))


def _loadings(holdings: Sequence[Holding], members: list[str]) -> np.ndarray:
    """[holding, member]: the sign with which each member's log return enters the holding's."""
    loadings, places = (
        np.zeros((len(holdings), len(members))),
        {symbol: i for i, symbol in enumerate(members)},
    )
    for row, holding in enumerate(holdings):
        for symbol, sign in holding.legs:
            loadings[row, places[symbol]] += sign
    return loadings


def _is_recorded(
    amounts: np.ndarray,
    holdings: list[Holding],
    members: list[Member],
    periods: np.ndarray,
    returns: np.ndarray,
) -> np.ndarray:
    """A book has a date when something that it holds, or held until then, traded, and all that it holds is known.

    So what it buys later adds no date to its past.
    """
    symbols = [member.symbol for member in members]
    traded = np.column_stack([np.isin(periods, m.periods) for m in members])
    has_traded = traded[:, [symbols.index(holding.legs[0][0]) for holding in holdings]]
    is_held = amounts != 0
    was_held = is_held | np.vstack([is_held[:1], is_held[:-1]])
    is_unknown = (np.isnan(returns) @ np.abs(_loadings(holdings, symbols)).T > 0) | np.isnan(amounts)
    return ((has_traded & was_held).any(axis=1) | ~was_held.any(axis=1)) & ~(is_unknown & is_held).any(axis=1)


def _why_no_dates(holdings: Holdings, traded: list[Member], count: int, amounts: np.ndarray) -> str:
    first, end = cast(date, holdings.lines["date"].min()), min(traded, key=lambda member: member.last_date)
    if count < FIRST_RETURNS:
        return (
            f"Its assets have {count:,} returns, and an outlook needs {FIRST_RETURNS}. Add history, or name an older "
            "asset under [books.proxies]."
        )
    if len(amounts) and (unpriced := np.flatnonzero(np.isnan(amounts[-1]))).size:
        symbol = holdings.held[unpriced[0]].legs[0][0]
        return f"{symbol} or its exchange rate has no price to value it by. Give an amount."
    begins = (
        f"Its positions begin on {first}, and the"
        if first > end.last_date
        else "It has no date with every return: the"
    )
    return f"{begins} returns of {end.symbol} end on {end.last_date}."
