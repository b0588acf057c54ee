"""Reads a position file: a row for each line that holds something."""

import re
from pathlib import Path
from typing import Any

import polars as pl

from data_lake.reading.books.amounts import Decimal, read_numbers
from data_lake.reading.books.currencies import CURRENCY, currency_of
from data_lake.reading.books.dating import DateOrder, read_dates
from data_lake.reading.books.table import Line, Table, naming, read_table
from data_lake.reading.books.totals import without_totals

_SCHEMA = pl.Schema(
    {"date": pl.Date, "line": pl.Int64}
    | dict.fromkeys(("book", "identifier", "isin", "description"), pl.String)
    | {"amount": pl.Float64, "quantity": pl.Float64, "currency": pl.String}
    | {"is_cash": pl.Boolean, "problem": pl.String}
)
_NUMBERS = ["amount", "notional", "quantity"]
_LONG = ("long", "l", "buy", "b", "bought")
_CASH = re.compile(
    r"(?i)((net|held in|us dollar) )?(cash|money market|barbestand)"
    r"( (and|or|cash|equivalents?|investments?|balances?|collateral|margins?|money market|at bank|account|sweep))*"
)


def read_positions(
    path: Path, date_order: DateOrder | None = None, decimal: Decimal | None = None
) -> pl.DataFrame:
    """Lines stay in the file's order. One that cannot be read has a `problem`; an empty book has a zero row."""
    with naming(path):
        needs = [{"identifier", "isin", "description"}, set(_NUMBERS)]
        table = read_table(path, needs, "date,book,symbol,amount")
        read_numbers(table, _NUMBERS, decimal)
        day = read_dates(table, path.name, date_order)
    has_books = any(line.book for line in table.lines)
    rows = [_position(line, table, has_books) for line in without_totals(table, _NUMBERS)]
    return pl.DataFrame(
        rows or [{"date": day, "line": table.header, "amount": 0.0, "is_cash": False}], _SCHEMA
    )


def _position(line: Line, table: Table, has_books: bool) -> dict[str, Any]:
    amount, notional, quantity = map(line.numbers.get, _NUMBERS)
    currency, is_future, is_cash = line.currency, "future" in line["asset_class"].lower(), _is_cash(line)
    problem = line.problem or (None if is_cash else _problem(line, has_books))
    # A future's market value is zero or its open gain, neither of which is what is at risk.
    if notional and (not amount or is_future):
        amount, currency = notional, currency_of(line["notional"], table.names["notional"], line["currency"])
    elif is_future and quantity and amount is not None and not amount:
        amount, problem = None, problem or "it is a future with no market value and no notional"
    elif quantity and not amount:
        amount = None
    elif amount is None:
        amount = notional
    if line.is_short:
        amount, quantity = amount and -abs(amount), quantity and -abs(quantity)
    return {
        "date": line.day,
        "line": line.number,
        "book": line.book,
        **{role: line[role] or None for role in ("identifier", "isin", "description")},
        "amount": amount,
        "quantity": quantity,
        "currency": currency,
        "is_cash": is_cash,
        "problem": problem,
    }


def _problem(line: Line, has_books: bool) -> str | None:
    side = line["side"].lower()
    if not line.numbers:
        return "it has neither an amount nor a quantity"
    if not any(line.numbers.values()):
        return None
    if not (line["identifier"] or line["isin"] or line["description"]):
        return "it names no security"
    if side in _LONG and min(line.numbers.values()) < 0:
        return f"its side is {line['side']}, but it is negative"
    if side and side not in _LONG and not line.is_short:
        return f"its side, {line['side']!r}, is neither long nor short"
    if line["currency"] and not re.fullmatch(rf"(?i)[a-z]{{3}}|{CURRENCY.pattern}", line["currency"]):
        return f"{line['currency']!r} is not a currency code"
    return "it names no book, though other lines do" if has_books and not line.book else None


def _is_cash(line: Line) -> bool:
    """CASH alone is a ticker, unless the description or the asset class says otherwise."""
    texts = [
        line["description"],
        line["asset_class"],
        "" if line["identifier"] == "CASH" else line["identifier"],
    ]
    return any(_CASH.fullmatch(" ".join(re.findall(r"[^\W_]+", CURRENCY.sub("", text)))) for text in texts)
