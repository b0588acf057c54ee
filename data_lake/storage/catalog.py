"""SQL over the store: views on the Parquet files, in memory or as `catalog.duckdb`."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import duckdb
import polars as pl
from pydantic_core import to_json

from data_lake.errors import DiskError, UserError
from data_lake.storage.files import content_digest, digest, write_atomically
from data_lake.storage.homes import storage_of
from data_lake.storage.migrations import FORMAT
from data_lake.storage.parts import Part, check_intact, download, is_intact, mend
from data_lake.storage.snapshot import Snapshot, connect
from data_lake.storage.store import Store
from data_lake.storage.views import SCHEMAS, definitions, no_rows, read_parquet, relations_of, rows_in
from data_lake.tables import all_tables
from data_lake.tables.schema import Table

CATALOG = "catalog.duckdb"
STAMP = "catalog.stamp"
_MOST_BYTES_CHECKED = 2**25
# The SQL for a table's rows in some files, with null for a declared column that a file lacks.
_RowsQuery = Callable[[Table, list[Path]], str]
_LISTS_VIEWS = re.compile(
    r"\b(show|tables|pragma|information_schema|duckdb_|pg_|sqlite_|export)|describe\W*$"
)


@contextmanager
def executing(snapshot: Snapshot, sql: str, **parameters: object) -> Iterator[duckdb.DuckDBPyRelation | None]:
    """Run SQL with the views that it names. One that lists views, or fails to find one, gets them all."""
    words = set(re.findall(r"\w+", sql.lower()))
    named = [table for table in all_tables() if table.name in words]
    is_remote, without_files = storage_of(snapshot.home).is_remote, Snapshot(snapshot.home, {})
    if _LISTS_VIEWS.search(sql.lower()):
        # To list the views, or to find that a name is mistyped, a bucket need not be downloaded.
        snapshot = without_files if is_remote and not named and "export" not in words else snapshot
        named = list(all_tables())
    with ExitStack() as stack:

        def run(tables: Sequence[Table], seen: Snapshot = snapshot) -> duckdb.DuckDBPyRelation | None:
            connection = stack.enter_context(connect())
            _create_views(connection, seen, rows_in, tables)
            return connection.sql(sql, params=parameters or None)

        try:
            try:
                result = run(named)
            except duckdb.CatalogException:
                if is_remote:
                    run(all_tables(), without_files)
                result = run(all_tables())
            yield result
        except (duckdb.CatalogException, duckdb.BinderException, duckdb.ParserException) as error:
            raise UserError(
                f"{error}\n`SHOW TABLES` lists the views, and `DESCRIBE fits` the columns of one."
            ) from error
        except BrokenPipeError:
            raise
        except (duckdb.Error, OSError) as error:  # Arrow reports a failure in mid-stream as an OSError
            if damaged := [
                part for part in snapshot.all_parts() if part.is_at_hand and not is_intact(part.path)
            ]:
                check_intact(damaged)
                raise UserError("A damaged file has been restored. Run the query again.") from error
            raise UserError(str(error)) from error


def query(store: Store, sql: str, **parameters: object) -> pl.DataFrame:
    with executing(store.snapshot(), sql, **parameters) as result:
        return pl.DataFrame() if result is None else result.pl()


def refresh(store: Store) -> str | None:
    """Bring `catalog.duckdb` up to date with the manifest and with where the home folder now is.

    Windows cannot replace a file that is open. It is then left for the next call, and a warning is returned.
    A bucket has no catalog, which would need every file on this machine.
    """
    if store.storage.is_remote:
        return None
    catalog, stamp = store.home / CATALOG, store.home / STAMP
    with store.lock() as scratch:
        snapshot = store.snapshot()
        setting, files = _setting(store), digest(to_json(snapshot.index)).encode()
        stamped = stamp.read_bytes() if catalog.exists() and stamp.exists() else b""
        if stamped.startswith(setting) and stamped.endswith(files):
            return None
        content = b""
        with suppress(OSError):
            content = catalog.read_bytes()
        is_as_written = stamped.startswith(setting + content_digest(content).encode())
        with _database(snapshot, _rows_for_any_client, content if is_as_written else None) as path:
            content = path.read_bytes()
        stamp.unlink(missing_ok=True)
        try:
            # An analyst's write-ahead log belongs to the file being replaced.
            catalog.with_name(f"{CATALOG}.wal").unlink(missing_ok=True)
            write_atomically(catalog, content, scratch)
        except PermissionError:
            return (
                f"{catalog} is open in another program, so it does not show the newest data yet. "
                "Everything is stored. Close it there, and the next run or `volengine sql` brings it up to date."
            )
        stamp.write_bytes(setting + content_digest(content).encode() + files)
    return None


def refresh_if_moved(store: Store) -> None:
    """For readers, which should not wait for the write lock unless the catalog points elsewhere
    or was written by a release with other tables."""
    stamp = store.home / STAMP
    is_in_place = stamp.exists() and stamp.read_bytes().startswith(_setting(store))
    if not (is_in_place and (store.home / CATALOG).exists()):
        with suppress(DiskError):  # a full or read-only disk can still be queried
            refresh(store)


def _setting(store: Store) -> bytes:
    """What the catalog depends on, apart from the list of files."""
    declared = digest(
        str(FORMAT), *_statements(Snapshot(store.home, {}), lambda table, _: no_rows(table), all_tables())
    )
    return f"{store.home}\n{declared}\n".encode()


def read_only(snapshot: Snapshot) -> duckdb.DuckDBPyConnection:
    with _database(snapshot, rows_in) as path:
        return connect(path)


@contextmanager
def _database(snapshot: Snapshot, rows: _RowsQuery, earlier: bytes | None = None) -> Iterator[Path]:
    """Made outside the home, since DuckDB cannot write under a path that holds a question mark.

    Of an `earlier` database only the views that name files are replaced: the others take ten times as long.
    """
    with TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        draft = Path(folder, CATALOG)
        if earlier:
            draft.write_bytes(earlier)
        # The oldest storage format, so that clients older than ours can open it.
        with duckdb.connect(draft, config={"storage_compatibility_version": "v1.0.0"}) as connection:
            _create_views(connection, snapshot, rows, all_tables(), only_of_files=bool(earlier))
        yield draft


def _create_views(
    connection: duckdb.DuckDBPyConnection,
    snapshot: Snapshot,
    rows: _RowsQuery,
    tables: Sequence[Table],
    only_of_files: bool = False,
) -> None:
    if tables:
        connection.execute(";".join(["BEGIN", *_statements(snapshot, rows, tables, only_of_files), "COMMIT"]))


def _statements(
    snapshot: Snapshot, rows: _RowsQuery, tables: Sequence[Table], only_of_files: bool = False
) -> list[str]:
    def files(table: Table) -> str:
        download(parts := snapshot.parts(table))
        check_intact(part for part in parts if not part.is_at_hand)
        if not table.recomputable:
            _check_if_small(parts)
        return rows(table, [part.path for part in parts])

    relations = (relation for table in tables for relation in relations_of(table))
    defined = definitions(relations, files, snapshot.scope)
    if only_of_files:
        defined = {
            name: defined[name] for table in tables if not table.query for name in relations_of(table)[:1]
        }
    schemas = [f"CREATE SCHEMA IF NOT EXISTS {schema}" for schema in SCHEMAS]
    return schemas + [f"CREATE OR REPLACE VIEW {name} AS {query}" for name, query in defined.items()]


def _check_if_small(parts: list[Part]) -> None:
    """A damaged file is mended before it is read, unless looking would hold up every query."""
    if sum(part.path.stat().st_size for part in parts if part.path.exists()) <= _MOST_BYTES_CHECKED:
        for part in parts:
            mend(part)


def _rows_for_any_client(table: Table, paths: list[Path]) -> str:
    """Early DuckDB releases cannot be told the columns by name, so files that differ are read apart."""
    declared = tuple(table.file_schema)
    groups: dict[tuple[str, ...], list[Path]] = {}
    for path in paths:
        groups.setdefault(_column_names(path) or declared, []).append(path)
    if list(groups) == [declared]:
        return read_parquet(paths)
    return " UNION ALL BY NAME ".join([no_rows(table), *map(read_parquet, groups.values())])


def _column_names(path: Path) -> tuple[str, ...] | None:
    import pyarrow.parquet as pq  # slow to import, and most queries do without

    try:
        with path.open("rb") as file:
            return tuple(pq.read_metadata(file).schema.names)
    except (OSError, ValueError):  # a damaged file is named by the first query that needs it
        return None
