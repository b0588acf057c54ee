"""Writes the manual's table reference from the declarations: python -m data_lake.reference docs/sql.md"""

import sys
from pathlib import Path

from data_lake.tables import all_tables
from data_lake.tables.runs import RUN, WINDOW_COLUMNS
from data_lake.tables.schema import SYMBOL, Column, Table

HEADING = "## Table reference\n"
_SHARED = (RUN, SYMBOL, *WINDOW_COLUMNS)


def with_reference(page: str) -> str:
    """The page, with everything after its heading written anew."""
    shared = f"Every result view begins with these columns.\n\n{_columns(_SHARED)}"
    tables = (_section(table) for table in all_tables() if table.public)
    return "\n".join([page.partition(HEADING)[0] + HEADING, shared, *tables])


def _section(table: Table) -> str:
    columns = table.shown_columns
    is_result = columns[: len(_SHARED)] == _SHARED
    description = f"A result view. {table.description}" if is_result else table.description
    return f"### `{table.name}`\n\n{description}\n\n{_columns(columns[len(_SHARED) :] if is_result else columns)}"


def _columns(columns: tuple[Column, ...]) -> str:
    rows = (
        (f"`{column.name}`", column.sql_type, column.description.replace("|", r"\|")) for column in columns
    )
    return "".join(f"| {' | '.join(row)} |\n" for row in (("column", "type", "meaning"), ("---",) * 3, *rows))


if __name__ == "__main__":
    path = Path(sys.argv[1])
    path.write_text(with_reference(path.read_text(encoding="utf-8")), encoding="utf-8")
