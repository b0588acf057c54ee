"""What is stored beside a portfolio's record: the positions and risks published with it, and what came of it."""

from collections.abc import Iterator
from contextlib import suppress
from datetime import date

import polars as pl

from data_lake.across.aligning import Members, portfolio_series
from data_lake.across.positions import Portfolio
from data_lake.errors import UserError
from data_lake.runs.outlook import judged, outcomes_of, read_record
from data_lake.storage.snapshot import Snapshot
from data_lake.storage.transaction import Transaction
from data_lake.tables.portfolios import PORTFOLIO_OUTCOMES, RISK_CONTRIBUTIONS
from data_lake.tables.schema import Table


def add_published(transaction: Transaction, table: Table, symbol: str, rows: pl.DataFrame) -> None:
    """Rows of one date, unless that date has some. A year of them shares a file."""
    for day in rows["date"].unique():
        stored = transaction.read(table, symbol, [str(day.year)])
        if day not in stored["date"]:
            transaction.put(table, pl.concat([stored, table.conform(rows)]), symbol, str(day.year))


def published_on(snapshot: Snapshot, table: Table, symbol: str, day: date) -> pl.DataFrame:
    return snapshot.read(table, symbol, [str(day.year)], pl.col("date") == day)


def published_positions(snapshot: Snapshot, symbol: str) -> Iterator[tuple[Portfolio, list[date]]]:
    """Each set of positions that the portfolio has had, and the dates whose outlooks were published for it."""
    rows = snapshot.read(RISK_CONTRIBUTIONS, symbol, where=pl.col("horizon") == 1)
    weight = pl.when(pl.col("amount").is_null()).then("weight")
    held = rows.group_by("date").agg(held=pl.struct(weight, "amount", "fx", "invert_fx", symbol="position"))
    for positions, days in held.group_by("held").agg("date").iter_rows():
        yield Portfolio(name=symbol, positions=positions), days


def update_outcomes(
    transaction: Transaction, portfolio: Portfolio, record: pl.DataFrame, members: Members
) -> None:
    """Store what came of each row of the record.

    A row that was filled in is judged by today's positions, and a published one by those it was published for.
    Positions that are no longer held are followed until their last forecast has its outcome.
    """
    symbol, horizons = portfolio.name, record["horizon"].unique()
    stored = transaction.read(PORTFOLIO_OUTCOMES, symbol).drop("symbol")
    finished = set(stored.filter(horizon=horizons.max())["date"])
    due = [(portfolio, record.filter(horizon=1, published=False)["date"].to_list())]
    for held, days in published_positions(transaction, symbol):
        if held == portfolio:
            due[0][1].extend(days)
        elif not finished.issuperset(days):
            due.append((held, days))
    fresh = []
    for held, days in due:
        with suppress(UserError):  # an asset that was held then is gone, or has changed its frequency
            series = portfolio_series(held, members.gains(held)).filter(
                pl.col("date") <= record["date"].max()
            )
            fresh.append(
                outcomes_of(series, horizons).join(pl.DataFrame({"date": days}, {"date": pl.Date}), "date")
            )
    published = stored.join(record.filter("published"), PORTFOLIO_OUTCOMES.key, "semi")
    rows = pl.concat([*fresh, published]).unique(PORTFOLIO_OUTCOMES.key, keep="first")
    transaction.put(PORTFOLIO_OUTCOMES, rows.with_columns(symbol=pl.lit(symbol)), symbol)


def portfolio_record(snapshot: Snapshot, symbol: str, frequency: str, last: date | None) -> pl.DataFrame:
    """Its rows of this frequency up to `last`, with the outcomes that were known by then."""
    rows = read_record(snapshot, symbol).filter(pl.col("frequency") == frequency, pl.col("date") <= last)
    outcomes = snapshot.read(PORTFOLIO_OUTCOMES, symbol)
    is_over = pl.int_range(pl.len()).reverse().over("horizon") >= pl.col("horizon")
    return judged(rows, outcomes.join(rows.filter(is_over), on=["date", "horizon"], how="semi"))
