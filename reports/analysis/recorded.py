"""The stored record of an asset or a portfolio, as in the SQL views of the same names."""

from functools import cached_property

import polars as pl

from data_lake.runs.reader import Run
from reports.model import words
from reports.model.plain_names import plain_name


class RecordedResults:
    """`record` is its row of `run_assets` or of `portfolios`."""

    return_name = "log return"

    def __init__(self, run: Run, symbol: str) -> None:
        self.run, self.symbol, self.record = run, symbol, run.results[symbol]
        self.frequency: str = self.record["frequency"]
        self.period = words.PERIODS[self.frequency]

    @cached_property
    def outlook(self) -> pl.DataFrame:
        return self.run.table("outlook", self.symbol)

    @cached_property
    def outlook_record(self) -> pl.DataFrame:
        """Its one-period rows."""
        return self.run.outlook_record(self.symbol)

    @cached_property
    def outlook_backtests(self) -> pl.DataFrame:
        return self.run.table("outlook_backtests", self.symbol)

    @cached_property
    def exceptions(self) -> pl.DataFrame:
        return self.run.exceptions(self.symbol)

    @cached_property
    def editions(self) -> pl.DataFrame:
        """The one-period rows of `outlook_editions`."""
        return self.run.table("outlook_editions", self.symbol).filter(horizon=1, frequency=self.frequency)

    def name(self, model: str) -> str:
        return plain_name(model)


class PortfolioResults(RecordedResults):
    return_name = "return"

    @cached_property
    def contributions(self) -> pl.DataFrame:
        return self.run.portfolio_table("risk_contributions", self.symbol)

    @cached_property
    def stress(self) -> pl.DataFrame:
        return self.run.portfolio_table("portfolio_stress", self.symbol)

    @cached_property
    def desks(self) -> pl.DataFrame:
        """Its own row of the view `books`, and those of the books within it."""
        is_within = (pl.col("symbol") == self.symbol) | pl.col("symbol").str.starts_with(f"{self.symbol}/")
        return self.run.books.filter(is_within, pl.col("currency").eq_missing(self.record["currency"]))
