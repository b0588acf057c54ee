"""The SQL that defines each table and view. Python code, `volengine sql` and `catalog.duckdb` all read through it.

A table has up to four relations:

    versions.<name>   every version of the rows, for a versioned table
    stored.<name>     the rows in force, or those of its query
    history.<name>    what users see of them
    main.<name>       the part of that which counts today
"""

import glob
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from datetime import date, datetime
from functools import cache
from pathlib import Path

from data_lake.tables import all_tables
from data_lake.tables.runs import RUN, RUNS
from data_lake.tables.schema import KNOWN_AT, Column, Table

SCHEMAS = ("versions", "stored", "history", "main")
_RELATION = re.compile(rf"\b({'|'.join(SCHEMAS)})\.(\w+)")


@dataclass(frozen=True)
class Scope:
    """Which rows a reader sees: those `known_at` a time, that meet a condition in SQL."""

    known_at: Mapping[Table, datetime] = field(default_factory=dict)
    conditions: Mapping[Table, str] = field(default_factory=dict)


def definitions(
    relations: Iterable[str], files: Callable[[Table], str], scope: Scope, quoted: bool = False
) -> dict[str, str]:
    """The SQL of these relations and of all that they need, those first.

    `files` gives the SQL for the rows in a table's files. With `quoted`, `stored.x` is written `"stored.x"`.
    """
    tables, found = {table.name: table for table in all_tables()}, dict[str, str]()

    def define(relation: str) -> None:
        if relation not in found:
            schema, _, name = relation.partition(".")
            table = tables[name]
            template = _template(schema, table, scope)
            if not quoted and schema in ("history", "main") and (table.versioned or table.query):
                template += in_order(table, table.shown_columns)  # as users would find rows in a file
            for needed in named_in(template):
                define(needed)
            # The files come in last, since a path or a symbol could look like the name of a relation.
            before, slot, after = (quote_relations(template) if quoted else template).partition("<files>")
            found[relation] = before + (files(table) if slot else "") + after

    for relation in relations:
        define(relation)
    return found


def named_in(query: str) -> list[str]:
    return [".".join(match) for match in _RELATION.findall(query)]


def quote_relations(query: str) -> str:
    return _RELATION.sub(r'"\1.\2"', query)


def relations_of(table: Table) -> list[str]:
    has = (table.versioned, True, table.public, table.public)
    return [f"{schema}.{table.name}" for schema, exists in zip(SCHEMAS, has, strict=True) if exists]


def _template(schema: str, table: Table, scope: Scope) -> str:
    if schema == "main":
        return _select(table.shown_columns, table.latest or _history(table))
    if schema == "history":
        return _select(table.shown_columns, _history(table))
    if schema == "versions":
        return _known(table, scope)
    rows = table.query or (_in_force(table) if table.versioned else _known(table, scope))
    return f"{_select(table.columns, rows)} WHERE {scope.conditions.get(table, 'true')}"


def _history(table: Table) -> str:
    return table.history.sql if table.history else f"SELECT * FROM stored.{table.name}"


def _known(table: Table, scope: Scope) -> str:
    moment, column = scope.known_at.get(table), KNOWN_AT.name if table.versioned else table.time
    if moment and column:
        return f"SELECT * FROM (<files>) WHERE {column} <= {literal(moment)}"
    if moment and RUN in table.columns:
        return f"SELECT * FROM (<files>) WHERE run_id IN (SELECT run_id FROM stored.{RUNS.name})"
    return "<files>"


def _in_force(table: Table) -> str:
    """Few versions replace another, so looking only among those is far quicker than ranking them all."""
    same_row = " AND ".join(f'later."{name}" = v."{name}"' for name in dict.fromkeys(("symbol", *table.key)))
    return f"""
        SELECT * FROM versions.{table.name} v
        ANTI JOIN (SELECT * FROM versions.{table.name} WHERE change <> 'added') later
        ON {same_row} AND later.known_at > v.known_at
        WHERE change <> 'removed'"""


def _select(columns: Iterable[Column], rows: str) -> str:
    names = ", ".join(f'"{column.name}"' for column in columns)
    return f"SELECT {names} FROM ({rows})"


def in_order(table: Table, columns: Iterable[Column]) -> str:
    present = {column.name for column in columns}
    names = [f'"{name}"' for name in dict.fromkeys(("symbol", *table.key)) if name in present]
    return f" ORDER BY {', '.join(names)}" if table.key and names else ""


def rows_in(table: Table, paths: list[Path]) -> str:
    """DuckDB is told the columns, so it opens no file until it must, and a column that a file lacks is null."""
    return read_parquet(paths, _schema_option(table)) if paths else no_rows(table)


@cache
def _schema_option(table: Table) -> str:
    columns = ", ".join(
        f"{name}: {{name: {name}, type: '{column.sql_type}', default_value: NULL}}"
        for column in table.file_columns
        for name in [literal(column.name)]
    )
    return f", schema = MAP {{{columns}}}"


def read_parquet(paths: list[Path], options: str = "") -> str:
    files = ", ".join(literal(_pattern(path)) for path in paths)
    return f"SELECT * FROM read_parquet([{files}], hive_partitioning = false{options})"


def _pattern(path: Path) -> str:
    """DuckDB takes a path for a glob. No glob matches a name with a backslash, and it then tries the path as it is."""
    return path.as_posix() if "\\" in path.as_posix() else glob.escape(path.as_posix())


def no_rows(table: Table) -> str:
    nulls = ", ".join(f'NULL::{column.sql_type} AS "{column.name}"' for column in table.file_columns)
    return f"SELECT {nulls} WHERE false"


def literal(value: str | date) -> str:
    if isinstance(value, date):
        return f"{'TIMESTAMPTZ' if isinstance(value, datetime) else 'DATE'} '{value}'"
    return "'" + value.replace("'", "''") + "'"


def one_of(column: str, values: Iterable[str]) -> str:
    listed = ", ".join(map(literal, values))
    return f"{column} IN ({listed})" if listed else "false"
