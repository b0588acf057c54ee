"""SQL over the store: views on the Parquet files, in memory or as `catalog.duckdb`."""

import glob
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import duckdb
import polars as pl
import pyarrow.parquet as pq

from data_lake.errors import DiskError, UserError
from data_lake.storage.files import digest, write_atomically
from data_lake.storage.migrations import current_format
from data_lake.storage.snapshot import Snapshot, check_intact, naming_damage
from data_lake.storage.store import Store
from data_lake.tables import all_tables
from data_lake.tables.schema import Table

CATALOG = "catalog.duckdb"
STAMP = "catalog.stamp"
# The SQL for a table's rows in some files, with null for a declared column that a file lacks.
_RowsQuery = Callable[[Table, list[Path]], str]


@contextmanager
def executing(store: Store, sql: str, **parameters: object) -> Iterator[duckdb.DuckDBPyRelation | None]:
    """Run SQL in a private in-memory database, so that no other reader or writer can be in the way."""
    snapshot = store.snapshot()
    with duckdb.connect(config={"autoinstall_known_extensions": False}) as connection:
        connection.execute("SET TimeZone = 'UTC'")
        _create_views(connection, snapshot, _rows_by_name)
        try:
            yield connection.sql(sql, params=parameters or None)
        except (duckdb.CatalogException, duckdb.BinderException, duckdb.ParserException) as error:
            raise UserError(
                f"{error}\n`SHOW TABLES` lists the views, and `DESCRIBE fits` the columns of one."
            ) from error
        except BrokenPipeError:
            raise
        except (duckdb.Error, OSError) as error:  # Arrow reports a failure in mid-stream as an OSError
            check_intact(snapshot.all_parts())
            raise UserError(str(error)) from error


def query(store: Store, sql: str, **parameters: object) -> pl.DataFrame:
    with executing(store, sql, **parameters) as result:
        return pl.DataFrame() if result is None else result.pl()


def refresh(store: Store) -> str | None:
    """Bring `catalog.duckdb` up to date with the manifest and with where the home folder now is.

    Windows cannot replace a file that is open. It is then left for the next call, and a warning is returned.
    """
    catalog, stamp = store.home / CATALOG, store.home / STAMP
    with store.lock() as scratch:
        snapshot = store.snapshot()
        wanted = _setting(store) + digest(*_statements(snapshot, _rows_by_name)).encode()
        if catalog.exists() and stamp.exists() and stamp.read_bytes() == wanted:
            return None
        content = _database(snapshot)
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
        stamp.write_bytes(wanted)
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
    declared = digest(str(current_format()), *_statements(Snapshot(store.home, {}), _rows_by_name))
    return f"{store.home}\n{declared}\n".encode()


def _database(snapshot: Snapshot) -> bytes:
    """Made outside the home, since DuckDB cannot write under a path that holds a question mark."""
    with TemporaryDirectory() as folder:
        draft = Path(folder, CATALOG)
        # The oldest storage format, so that clients older than ours can open it.
        with duckdb.connect(draft, config={"storage_compatibility_version": "v1.0.0"}) as connection:
            _create_views(connection, snapshot, _rows_for_any_client)
        return draft.read_bytes()


def _create_views(connection: duckdb.DuckDBPyConnection, snapshot: Snapshot, rows: _RowsQuery) -> None:
    with naming_damage(snapshot.all_parts()):
        connection.execute(";".join(["BEGIN", *_statements(snapshot, rows), "COMMIT"]))


def _statements(snapshot: Snapshot, rows: _RowsQuery) -> Iterator[str]:
    tables = all_tables()
    yield "CREATE SCHEMA stored"
    yield "CREATE SCHEMA history"
    for table in tables:
        paths = [part.path for part in snapshot.parts(table)]
        yield f"CREATE VIEW stored.{table.name} AS {rows(table, paths) if paths else _no_rows(table)}"
    for table in (table for table in tables if table.public):
        columns = ", ".join(f'"{column.name}"' for column in table.shown_columns)
        source = f"({table.history.sql})" if table.history else f"stored.{table.name}"
        yield f"CREATE VIEW history.{table.name} AS SELECT {columns} FROM {source}"
        latest = table.latest or f"SELECT * FROM history.{table.name}"
        yield f"CREATE VIEW main.{table.name} AS SELECT {columns} FROM ({latest})"


def _rows_by_name(table: Table, paths: list[Path]) -> str:
    """DuckDB is told the columns, and so opens no file until a query needs it."""
    columns = ", ".join(
        f"{name}: {{name: {name}, type: '{column.sql_type}', default_value: NULL}}"
        for column in table.columns
        for name in [_text(column.name)]
    )
    return _reading(paths, f", schema = MAP {{{columns}}}")


def _rows_for_any_client(table: Table, paths: list[Path]) -> str:
    """Early DuckDB releases cannot be told the columns by name, so files that differ are read apart."""
    declared = tuple(table.schema)
    groups: dict[tuple[str, ...], list[Path]] = {}
    for path in paths:
        groups.setdefault(_column_names(path) or declared, []).append(path)
    if list(groups) == [declared]:
        return _reading(paths)
    return " UNION ALL BY NAME ".join([_no_rows(table), *map(_reading, groups.values())])


def _column_names(path: Path) -> tuple[str, ...] | None:
    try:
        with path.open("rb") as file:
            return tuple(pq.read_metadata(file).schema.names)
    except (OSError, ValueError):  # a damaged file is named by the first query that needs it
        return None


def _reading(paths: list[Path], options: str = "") -> str:
    files = ", ".join(_text(glob.escape(str(path))) for path in paths)
    return f"SELECT * FROM read_parquet([{files}], hive_partitioning = false{options})"


def _no_rows(table: Table) -> str:
    nulls = ", ".join(f'NULL::{column.sql_type} AS "{column.name}"' for column in table.columns)
    return f"SELECT {nulls} WHERE false"


def _text(value: str) -> str:
    return "'" + value.replace("'", "''") + "'"
