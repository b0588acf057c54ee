"""The numbers on a table's lines, and their currency."""

import re
from typing import Literal

import polars as pl

from data_lake.reading.books.currencies import CURRENCY, currency_of
from data_lake.reading.books.table import Table
from data_lake.reading.numbers import looks_like_number, parse_numbers, settle_decimal

Decimal = Literal[".", ","]


def read_numbers(table: Table, roles: list[str], decimal: Decimal | None) -> None:
    """Fills in each line's `numbers` and `currency`, or its `problem`. The first role is the amount."""
    filled = [(line, role) for line in table.lines for role in roles if line[role] and not line.problem]
    filled = [(line, role) for line, role in filled if re.sub(r"[-–\s]", "", CURRENCY.sub("", line[role]))]
    cells = _bare([line[role] for line, role in filled])
    # A workbook's numbers come with a point, whatever the locale of the files beside it.
    if not cells.str.contains("[.,]" if table.is_text else ",").any():
        decimal = "."
    others = (cell for line in table.lines for cell in line.row if looks_like_number(cell))
    samples = (_bare(list(texts)) for texts in (cells, others))
    numbers = parse_numbers(cells, decimal or settle_decimal(samples, table.delimiter))
    for (line, role), number in zip(filled, numbers, strict=True):
        if number is None or "%" in line[role]:
            line.problem = f"{line[role]!r} under {table.names[role]} is not a number"
        else:
            line.numbers[role] = number
    for line in table.lines:
        line.currency = currency_of(line[roles[0]], table.names.get(roles[0], ""), line["currency"])


def _bare(texts: list[str]) -> pl.Series:
    cells = pl.Series([CURRENCY.sub("", text).strip() for text in texts], dtype=pl.String)
    return cells.str.replace(r"^(.*\d)\s*[-−–]$", "-$1")
