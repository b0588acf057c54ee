"""What is stored beside a portfolio's record: the positions and risks published with it, and what came of it."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import date

import polars as pl

from data_lake.across.aligning import Members, portfolio_series
from data_lake.across.positions import Portfolio
from data_lake.errors import UserError
from data_lake.storage.snapshot import Snapshot
from data_lake.storage.transaction import Transaction
from data_lake.tables.portfolios import PORTFOLIO_OUTCOMES, RISK_CONTRIBUTIONS
from data_lake.tables.record import OUTLOOK_ROWS
from data_lake.tables.schema import Table


def put_published(transaction: Transaction, table: Table, symbol: str, rows: pl.DataFrame) -> None:
    """Make these the rows of their date. Each year is a partition, since a large book has many."""
    for (day,), own in table.conform(rows).group_by("date"):
        others = transaction.read(table, symbol, [str(day.year)], pl.col("date") != day)
        transaction.update(table, pl.concat([others, own]), symbol, str(day.year))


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
    stored, frequency = transaction.read(PORTFOLIO_OUTCOMES, symbol).drop("symbol"), record["frequency"][0]
    finished = set(stored.filter(frequency=frequency, horizon=horizons.max())["date"])
    due = [(portfolio, record.filter(horizon=1, published=False)["date"].to_list())]
    for held, days in published_positions(transaction, symbol):
        if held == portfolio:
            due[0][1].extend(days)
        elif not finished.issuperset(days):
            due.append((held, days))
    fresh = []
    for held, days in due:
        with suppress(UserError):  # an asset that was held then is gone, or has changed its frequency
            series = portfolio_series(held, members.gains(held))
            known = outcomes_of(series.filter(pl.col("date") <= record["date"].max()), horizons, frequency)
            fresh.append(known.join(pl.DataFrame({"date": days}, {"date": pl.Date}), "date"))
    published = transaction.read(OUTLOOK_ROWS, symbol).filter("published")
    rows = pl.concat([*fresh, stored.join(published, PORTFOLIO_OUTCOMES.key, "semi")])
    transaction.update(PORTFOLIO_OUTCOMES, rows.unique(PORTFOLIO_OUTCOMES.key, keep="first"), symbol)


def outcomes_of(series: pl.DataFrame, horizons: Iterable[int], frequency: str) -> pl.DataFrame:
    """The return that followed each date, where all of it is known."""
    return pl.concat(
        series.select(
            "date",
            horizon=pl.lit(horizon, pl.Int32),
            frequency=pl.lit(frequency),
            # Added in a fixed order, or the last digits would vary, and each change would be stored.
            outcome_return=sum(pl.col("return").shift(-step) for step in range(1, horizon + 1)),
            outcome_date=pl.col("date").shift(-horizon),
        )
        for horizon in horizons
    ).drop_nulls()
