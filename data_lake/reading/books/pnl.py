"""Reads a P&L file: what each book made on each date."""

from pathlib import Path

import polars as pl

from data_lake.errors import UserError
from data_lake.reading.books.amounts import Decimal, read_numbers
from data_lake.reading.books.dating import DateOrder, read_dates
from data_lake.reading.books.table import naming, read_table
from data_lake.reading.books.totals import without_totals


def read_pnl(path: Path, date_order: DateOrder | None = None, decimal: Decimal | None = None) -> pl.DataFrame:
    """Lines of one book and date are added up. An empty cell is a day without a figure, not a zero."""
    with naming(path):
        table = read_table(path, [{"pnl"}, {"date", "book", "identifier", "description"}], "date,book,pnl")
        read_numbers(table, ["pnl"], decimal)
        if table.lines:
            read_dates(table, path.name, date_order)
        lines = without_totals(table, ["pnl"])
        if bad := next((line for line in lines if line.problem), None):
            raise UserError(f"On line {bad.number}, {bad.problem}. Correct that line.")
        if len(currencies := {line.currency for line in lines if line.currency}) > 1:
            raise UserError(
                f"It mixes {' and '.join(sorted(currencies))}. Give all P&L in the books' currency."
            )
    rows = [(line.day, line.book, line.numbers["pnl"]) for line in lines if line.numbers]
    pnl = pl.DataFrame(rows, {"date": pl.Date, "book": pl.String, "pnl": pl.Float64}, orient="row")
    return pnl.group_by("date", "book", maintain_order=True).sum()
