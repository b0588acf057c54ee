"""A consistent, unchanging view of the store, for reading."""

import warnings
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from functools import cache
from pathlib import Path

import duckdb
import polars as pl

from data_lake.storage.parts import Part, reading
from data_lake.storage.versions import in_force
from data_lake.storage.views import Scope, definitions, in_order, named_in, one_of, quote_relations, rows_in
from data_lake.tables import all_tables
from data_lake.tables.schema import Table

# table -> symbol -> partition -> digest of the file. Parts that span symbols have the symbol "".
PartIndex = dict[str, dict[str, dict[str, str]]]
# A partition that is appended to has several files, each entered as the partition, this sign and a time.
APPENDED = "+"
_MOST_ROWS_KEPT, _MOST_ANSWERS_KEPT = 30_000, 48

# The copy that it warns of costs less than planning each query twice, as its other interface does.
warnings.filterwarnings("ignore", "Arrow output on a DB-API result")


class Snapshot:
    """The files that the manifest named at one moment. `staged` maps a file's place to where it is until then."""

    def __init__(
        self, home: Path, index: PartIndex, scope: Scope | None = None, staged: dict[Path, Path] | None = None
    ) -> None:
        self.home, self.index, self.scope = home, index, scope or Scope()
        self.staged = {} if staged is None else staged
        self._answers: dict[object, pl.DataFrame] = {}

    def __getstate__(self) -> dict[str, object]:
        return self.__dict__ | {"_answers": {}}

    def at(self, moment: datetime, tables: Iterable[Table] | None = None) -> "Snapshot":
        """With these tables, by default all, as they were known at a moment."""
        known_at = {**self.scope.known_at, **dict.fromkeys(tables or all_tables(), moment)}
        return Snapshot(self.home, self.index, replace(self.scope, known_at=known_at), self.staged)

    def where(self, conditions: Mapping[Table, str]) -> "Snapshot":
        """With only the rows of these tables that meet a condition in SQL, also in every view that uses them."""
        scope = replace(self.scope, conditions={**self.scope.conditions, **conditions})
        return Snapshot(self.home, self.index, scope, self.staged)

    def only(self, symbols: Collection[str]) -> "Snapshot":
        """Without the files of other symbols, so that it is quick to send to a worker."""
        index = {
            table: {symbol: by_symbol[symbol] for symbol in ("", *symbols) if symbol in by_symbol}
            for table, by_symbol in self.index.items()
        }
        return Snapshot(self.home, index, self.scope, dict(self.staged))

    def symbols(self, table: Table) -> list[str]:
        return sorted(symbol for symbol in self.index.get(table.name, {}) if symbol)

    def parts(
        self, table: Table, symbol: str | None = None, partitions: Iterable[str] | None = None
    ) -> list[Part]:
        """The table's files, ordered by symbol and then as they were written."""
        by_symbol = self.index.get(table.name, {})
        wanted = None if partitions is None else set(partitions)
        return [
            Part(table.name, name, partition, self.path(table.name, digest))
            for name in (sorted(by_symbol) if symbol is None else [symbol])
            for partition, digest in sorted(by_symbol.get(name, {}).items())
            if wanted is None or partition.partition(APPENDED)[0] in wanted
        ]

    def partitions(self, table: Table, symbol: str) -> list[str]:
        return sorted({part.partition.partition(APPENDED)[0] for part in self.parts(table, symbol)})

    def all_parts(self) -> Iterator[Part]:
        for table, by_symbol in self.index.items():
            for symbol, by_partition in by_symbol.items():
                for partition, digest in by_partition.items():
                    yield Part(table, symbol, partition, self.path(table, digest))

    def read(
        self,
        table: Table,
        symbol: str | None = None,
        partitions: Iterable[str] | None = None,
        where: pl.Expr | None = None,
        without: Sequence[str] = (),
    ) -> pl.DataFrame:
        """The rows of `stored.<table>`."""
        parts, where = self.parts(table, symbol, partitions), pl.lit(True) if where is None else where
        if symbol and (shared := self.parts(table, "", partitions)):
            parts, where = shared + parts, (pl.col("symbol") == symbol) & where
        if not (parts or table.query):
            return table.empty().drop(without)
        moment = self.scope.known_at.get(table)
        if table.query or table in self.scope.conditions or (moment and not table.versioned):
            query = f"SELECT * FROM stored.{table.name}{in_order(table, table.columns)}"
            return (
                self.sql(query, [symbol] if symbol else None).cast(table.schema).filter(where).drop(without)
            )
        rows = scan_files(table, [part.path for part in parts])
        if table.versioned:  # planning a query would take five times as long as reading these few files
            current = self._once((table, moment, *parts), parts, lambda: in_force(rows, table.key, moment))
            return current.filter(where).drop(without)
        with reading(parts):
            return rows.filter(where).drop(without).collect()

    def has_rows(self, table: Table, symbol: str) -> bool:
        return not self.read(table, symbol).is_empty()

    def view(
        self,
        table: Table,
        symbols: Collection[str] | None = None,
        where: str = "true",
        order: Sequence[str] = (),
        instead: Mapping[Table, pl.DataFrame] | None = None,
        schema: str = "main",
    ) -> pl.DataFrame:
        """The rows of the table's view. `instead` gives some tables' rows in place of their files."""
        columns = table.shown_columns
        ordering = f" ORDER BY {', '.join(order)}" if order else in_order(table, columns)
        rows = self.sql(
            f"SELECT * FROM {schema}.{table.name} WHERE <where>{ordering}", symbols, instead, where
        )
        return rows.cast({column.name: column.dtype for column in columns})

    def sql(
        self,
        query: str,
        symbols: Collection[str] | None = None,
        instead: Mapping[Table, pl.DataFrame] | None = None,
        where: str = "",
    ) -> pl.DataFrame:
        """A query on relations such as `stored.runs`, with only the files and rows of `symbols`, if given.

        Text from users belongs in `where`, which takes the place of `<where>` once the relations are resolved.
        """
        used: list[Part] = []
        frames: dict[str, pl.DataFrame] = {}

        def files(table: Table) -> str:
            if (given := (instead or {}).get(table)) is not None:
                frames[f"given_{table.name}"] = given
                return f"SELECT * FROM given_{table.name}"
            if symbols is None or "symbol" not in table.schema:
                used.extend(parts := self.parts(table))
                return rows_in(table, [part.path for part in parts])
            used.extend(parts := [part for name in ("", *symbols) for part in self.parts(table, name)])
            rows = rows_in(table, [part.path for part in parts])
            return f"SELECT * FROM ({rows}) WHERE {one_of('symbol', symbols)}"

        defined = definitions(named_in(query), files, self.scope, quoted=True)
        steps = ", ".join(f'"{name}" AS ({rows})' for name, rows in defined.items())
        statement = f"WITH {steps} {quote_relations(query).replace('<where>', where)}"

        def answer() -> pl.DataFrame:
            with _database().cursor() as cursor:
                for name, frame in frames.items():
                    cursor.register(name, frame.to_arrow())
                return pl.DataFrame(cursor.execute(statement).to_arrow_table())

        return self._once(object() if frames else statement, used, answer)

    def _once(self, question: object, parts: list[Part], answer: Callable[[], pl.DataFrame]) -> pl.DataFrame:
        """A step asks for an asset's table many times over, and the same files give the same answer."""
        if (rows := self._answers.pop(question, None)) is None:
            with reading(parts):
                rows = answer()
            for least_recent in list(self._answers)[:-_MOST_ANSWERS_KEPT]:
                self._answers.pop(least_recent, None)
        if rows.height <= _MOST_ROWS_KEPT:
            self._answers[question] = rows
        return rows.clone()

    def path(self, table: str, digest: str) -> Path:
        path = part_path(self.home, table, digest)
        return self.staged.get(path, path) if self.staged else path


def part_path(home: Path, table: str, digest: str) -> Path:
    return home / f"data/{table}/{digest}.parquet"


def connect(file: Path | None = None) -> duckdb.DuckDBPyConnection:
    """A file, read-only. Or a private database in memory, so that no other reader or writer can be in the way."""
    connection = duckdb.connect(
        file or ":memory:", read_only=bool(file), config={"autoinstall_known_extensions": False}
    )
    connection.execute("SET GLOBAL TimeZone = 'UTC'")
    return connection


@cache
def _database() -> duckdb.DuckDBPyConnection:
    """On one thread, since the pipeline's queries are small and its workers have the other cores."""
    connection = connect()
    connection.execute("SET threads = 1")
    return connection


def scan_files(table: Table, paths: list[Path]) -> pl.LazyFrame:
    if not paths:
        return pl.LazyFrame(schema=table.file_schema)
    # The home folder's name may hold characters that mean something in globs and Hive paths.
    return pl.scan_parquet(
        paths,
        schema=table.file_schema,
        missing_columns="insert",  # the file is older than the column
        extra_columns="ignore",  # a later release wrote it
        glob=False,
        hive_partitioning=False,
    )
