"""Printing a query's result as a table, CSV or JSON."""

import csv
import json
import math
import shutil
import sys
from collections.abc import Iterator
from datetime import date, time
from decimal import Decimal
from typing import Any

from duckdb import DuckDBPyRelation

ROWS_IN_A_TABLE = 1000
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def print_table(result: DuckDBPyRelation) -> None:
    width = shutil.get_terminal_size().columns if sys.stdout.isatty() else 10_000
    result.show(max_rows=ROWS_IN_A_TABLE, max_width=width)


def print_csv(result: DuckDBPyRelation) -> None:
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(result.columns)
    writer.writerows(map(_csv_cell, row) for row in _rows(result))


def print_json(result: DuckDBPyRelation) -> None:
    names = _distinct(result.columns)
    separator = "["
    for row in _rows(result):
        print(
            separator,
            json.dumps(plain(dict(zip(names, row, strict=True))), ensure_ascii=False),
            sep="\n",
            end="",
        )
        separator = ","
    print("[]" if separator == "[" else "\n]")


PRINTERS = {"table": print_table, "csv": print_csv, "json": print_json}


def plain(value: Any) -> Any:
    """The value in terms that strict JSON has: dates as text, NaN and infinities as null."""
    match value:
        case float() | Decimal():
            return float(value) if math.isfinite(value) else None
        case None | bool() | int() | str():
            return value
        case date() | time():
            return value.isoformat()
        case dict():
            return {str(key): plain(item) for key, item in value.items()}
        case list() | tuple():
            return [plain(item) for item in value]
    return str(value)


def _rows(result: DuckDBPyRelation) -> Iterator[tuple[Any, ...]]:
    for batch in result.to_arrow_reader(10_000):
        yield from zip(*(column.to_pylist() for column in batch.columns), strict=True)


def _csv_cell(value: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets the apostrophe that keeps it text."""
    return f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA_STARTS) else value


def _distinct(names: list[str]) -> list[str]:
    """A join can repeat a column's name, and a JSON object would keep only the last."""
    return [f"{name}_{names[:i].count(name)}" if name in names[:i] else name for i, name in enumerate(names)]
