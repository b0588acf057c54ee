"""A consistent, unchanging view of the store, for reading."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from data_lake.errors import UserError
from data_lake.storage.files import file_digest
from data_lake.tables.schema import Table

# table -> symbol -> partition -> digest of the file. Parts that span symbols have the symbol "".
PartIndex = dict[str, dict[str, dict[str, str]]]
_MOST_ROWS_KEPT = 100_000


@dataclass(frozen=True)
class Part:
    """One immutable Parquet file, named by the digest of its bytes."""

    table: str
    symbol: str
    partition: str
    path: Path

    @property
    def digest(self) -> str:
        return self.path.stem

    def __str__(self) -> str:
        return f"{self.path} ({f'{self.table} {self.symbol}'.strip()})"

    def is_intact(self) -> bool:
        return self.path.is_file() and file_digest(self.path) == self.digest


class DamagedStoreError(UserError):
    def __init__(self, parts: list[Part]) -> None:
        files = "\n".join(f"  {part}" for part in parts)
        super().__init__(
            f"These files are damaged or missing:\n{files}\n"
            "Restore them from a backup, or run `volengine prune --damaged` to set them aside and then "
            "`volengine run`, which reads the sources again and refits what was lost."
        )


class Snapshot:
    def __init__(self, home: Path, index: PartIndex) -> None:
        self.home = home
        self.index = index
        self._recent: dict[str, tuple[list[Part], pl.DataFrame]] = {}

    def __reduce__(self) -> tuple[type["Snapshot"], tuple[Path, PartIndex]]:
        return Snapshot, (self.home, self.index)

    def symbols(self, table: Table) -> list[str]:
        return sorted(symbol for symbol in self.index.get(table.name, {}) if symbol)

    def parts(
        self, table: Table, symbol: str | None = None, partitions: Iterable[str] | None = None
    ) -> list[Part]:
        """The table's files, ordered by symbol and partition."""
        by_symbol = self.index.get(table.name, {})
        wanted = None if partitions is None else set(partitions)
        return [
            Part(table.name, name, partition, self.path(table.name, digest))
            for name in (sorted(by_symbol) if symbol is None else [symbol])
            for partition, digest in sorted(by_symbol.get(name, {}).items())
            if wanted is None or partition in wanted
        ]

    def all_parts(self) -> Iterator[Part]:
        for table, by_symbol in self.index.items():
            for symbol, by_partition in by_symbol.items():
                for partition, digest in by_partition.items():
                    yield Part(table, symbol, partition, self.path(table, digest))

    def scan(
        self, table: Table, symbol: str | None = None, partitions: Iterable[str] | None = None
    ) -> pl.LazyFrame:
        """The rows, lazily. Prefer `read`, which also names a damaged file."""
        return scan_files(table, [part.path for part in self.parts(table, symbol, partitions)])

    def read(
        self,
        table: Table,
        symbol: str | None = None,
        partitions: Iterable[str] | None = None,
        where: pl.Expr | None = None,
        without: Sequence[str] = (),
    ) -> pl.DataFrame:
        parts = self.parts(table, symbol, partitions)
        if symbol and (shared := self.parts(table, "", partitions)):
            is_own = pl.col("symbol") == symbol
            return _collect(table, shared + parts, is_own if where is None else is_own & where, without)
        if not parts:
            return table.empty().drop(without)
        if symbol and partitions is None and not without and "unit" not in table.schema:
            rows = self._whole(table, parts)
            return rows if where is None else rows.filter(where)
        return _collect(table, parts, where, without)

    def _whole(self, table: Table, parts: list[Part]) -> pl.DataFrame:
        """A step asks for an asset's table many times over, and each of its yearly files is slow to open."""
        recent = self._recent.get(table.name)
        if recent is None or recent[0] != parts:
            rows = _collect(table, parts, None)
            if rows.height > _MOST_ROWS_KEPT:
                return rows
            recent = self._recent[table.name] = parts, rows.rechunk()
        return recent[1].clone()

    def select(self, tables: Iterable[Table], symbols: Iterable[str]) -> "Snapshot":
        """The same state, cut down to some tables and symbols."""
        wanted = set(symbols)
        index = {
            table.name: {s: parts for s, parts in self.index.get(table.name, {}).items() if s in wanted}
            for table in tables
        }
        return Snapshot(self.home, index)

    def path(self, table: str, digest: str) -> Path:
        return self.home / f"data/{table}/{digest}.parquet"


def _collect(
    table: Table, parts: list[Part], where: pl.Expr | None, without: Sequence[str] = ()
) -> pl.DataFrame:
    rows = scan_files(table, [part.path for part in parts])
    with naming_damage(parts):
        return (rows if where is None else rows.filter(where)).drop(without).collect()


def check_intact(parts: Iterable[Part]) -> None:
    if damaged := [part for part in parts if not part.is_intact()]:
        raise DamagedStoreError(damaged)


@contextmanager
def naming_damage(parts: Iterable[Part]) -> Iterator[None]:
    """When a read fails because of a damaged file, say which."""
    try:
        yield
    except (Exception, pl.exceptions.PanicException):
        check_intact(parts)
        raise


def scan_files(table: Table, paths: list[Path]) -> pl.LazyFrame:
    if not paths:
        return table.empty().lazy()
    # The home folder's name may hold characters that mean something in globs and Hive paths.
    return pl.scan_parquet(
        paths,
        schema=table.schema,
        missing_columns="insert",  # the file is older than the column
        extra_columns="ignore",  # a later release wrote it
        glob=False,
        hive_partitioning=False,
    )
