"""Across markets, on real files: the gain from a later close, and portfolios' backtests.

It reads the folder $VOLENGINE_TEST_DATA.
"""

import os
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import polars as pl

from benchmarks.outlook import HEADINGS, INDICES, against, cells, losses
from benchmarks.tables import print_table
from data_lake.across.delivering import date_portfolios
from data_lake.across.positions import Portfolio, Position
from data_lake.assets import Asset
from data_lake.market import ingest_asset
from data_lake.storage.snapshot import Snapshot
from data_lake.storage.store import Store
from data_lake.tables.record import OUTLOOK_ROWS
from tasks.compute.backtests import backtests
from tasks.compute.books import outcomes, run_book
from tasks.compute.record import run_outlook
from tasks.planning.book_sources import BookSources
from tasks.planning.books import plan_book, with_due_days
from tasks.planning.record import outlook_inputs, plan_outlook
from tasks.settings.file import Settings
from volengine.forecasting.outlook.tails import Levels

CALENDARS = {"S&P 500": "XNYS", "DAX": "XETR", "Nikkei 225": "XTKS", "Hang Seng": "XHKG"}
PORTFOLIOS = {
    "equal": (1, 1, 1, 1),
    "long New York and Frankfurt, short Tokyo and Hong Kong": (1, 1, -1, -1),
    "long New York and Tokyo, short Frankfurt and Hong Kong": (1, -1, 1, -1),
    "long New York and Hong Kong, short Frankfurt and Tokyo": (1, -1, -1, 1),
}


def world(folder: Path, home: Path) -> Snapshot:
    store = Store(home)
    for name, calendar in CALENDARS.items():
        ingest_asset(
            store, Asset(symbol=name, source=str(folder / "daily" / INDICES[name]), calendar=calendar)
        )
    return store.snapshot()


def gain_from_the_leader(stored: Snapshot, name: str) -> np.ndarray:
    """As the pipeline times it by the exchanges' hours, against the same outlook without a leader."""

    def scored(leader: str | None) -> np.ndarray:
        inputs = outlook_inputs(stored, name, None, leader)
        series = inputs.series.filter(pl.col("date").dt.year() >= 1990)
        job = plan_outlook("", name, series, "daily", None, OUTLOOK_ROWS.empty(), sessions=inputs.sessions)
        rows = pl.DataFrame(run_outlook(job)).join(series.select("date", end=pl.int_range(pl.len())), "date")
        return losses(rows.sort("end", "horizon"), series["return"].to_numpy())

    return against(scored("S&P 500"), scored(None))


def record_of(stored: Snapshot, name: str) -> pl.DataFrame:
    """As the pipeline makes it, from the assets' outlooks with their calendars and New York as their leader."""
    held = [Position(symbol=s, weight=sign / 4) for s, sign in zip(CALENDARS, PORTFOLIOS[name], strict=True)]
    portfolio = Portfolio(name=name, positions=held)
    date_portfolios(store := Store(stored.home), [portfolio], None)
    sources = BookSources(
        store.snapshot(), Settings(portfolios=[portfolio]), None, lambda s, _: _led(stored, s)
    )
    book = plan_book("", name, sources)
    job = with_due_days(book, sources)
    known = outcomes(job, book.published, sources.actual_pnl(name))["date", "horizon", "outcome_return"]
    record = run_book(job, Levels(), {}).outlook.join(
        known, ["date", "horizon"], "left", maintain_order="left"
    )
    return record.filter(pl.col("date").dt.year() >= 1988).with_columns(
        breached=-pl.col("outcome_return") > pl.col("var_1pct")
    )


@cache
def _led(stored: Snapshot, name: str) -> pl.DataFrame:
    inputs = outlook_inputs(stored, name, None, "S&P 500")
    series = inputs.series.filter(pl.col("date").dt.year() >= 1987)
    job = plan_outlook("", name, series, "daily", None, OUTLOOK_ROWS.empty(), inputs.sessions)
    return pl.DataFrame(run_outlook(job))


def backtested(record: pl.DataFrame) -> list[dict[str, Any]]:
    return backtests(record, "daily")


def portfolio_rows(stored: Snapshot) -> Iterator[list[str]]:
    for name in PORTFOLIOS:
        day, ten = backtested(record_of(stored, name))
        rates = f"{day['breach_rate']:.2%}", f"{day['kupiec_p_value']:.2f}", f"{ten['breach_rate']:.2%}"
        yield [name, *rates, f"{day['es_ratio']:.2f}"]


def main() -> None:
    if not (setting := os.environ.get("VOLENGINE_TEST_DATA")):
        print("Skipped: set VOLENGINE_TEST_DATA to the folder of real market files.")
        return
    folder = Path(setting)
    with TemporaryDirectory() as home:
        stored = world(folder, Path(home))
        led = (cells(name, gain_from_the_leader(stored, name)) for name in list(CALENDARS)[1:])
        print_table(["led by the S&P 500", *HEADINGS], led)
        print_table(
            ["portfolio", "breaches, 1 day", "Kupiec's p", "10 days", "loss/ES"], portfolio_rows(stored)
        )


if __name__ == "__main__":
    main()
