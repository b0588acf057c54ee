"""SQL over the store: views on the Parquet files, in memory or as `catalog.duckdb`."""

import glob
import hashlib
from collections.abc import Iterator

import duckdb
import polars as pl

from data_lake.files import sync
from data_lake.schema import Table
from data_lake.snapshot import Snapshot
from data_lake.store import Store
from data_lake.tables import all_tables

CATALOG = "catalog.duckdb"


def connect(snapshot: Snapshot) -> duckdb.DuckDBPyConnection:
    """A private in-memory database with every view, so no other reader or writer can be in the way."""
    connection = duckdb.connect(config={"autoinstall_known_extensions": False})
    connection.execute("SET TimeZone = 'UTC'")
    for statement in _statements(snapshot):
        connection.execute(statement)
    return connection


def query(store: Store, sql: str) -> pl.DataFrame:
    with connect(store.snapshot()) as connection:
        return connection.sql(sql).pl()


def refresh(store: Store) -> None:
    """Bring `catalog.duckdb` up to date with the manifest and with where the home folder now is."""
    catalog, stamp = store.home / CATALOG, store.home / "catalog.stamp"
    with store.lock() as scratch:
        statements = list(_statements(store.snapshot()))
        fingerprint = hashlib.sha256("\n".join(statements).encode()).hexdigest()
        if catalog.exists() and stamp.exists() and stamp.read_text() == fingerprint:
            return
        draft = scratch / CATALOG
        # The oldest storage format, so that clients older than ours can open it.
        with duckdb.connect(draft, config={"storage_compatibility_version": "v1.0.0"}) as connection:
            connection.execute(";".join(["BEGIN", *statements, "COMMIT"]))
        sync(draft)
        stamp.unlink(missing_ok=True)
        # An analyst's write-ahead log belongs to the file being replaced.
        catalog.with_name(f"{CATALOG}.wal").unlink(missing_ok=True)
        draft.replace(catalog)
        stamp.write_text(fingerprint)


def _statements(snapshot: Snapshot) -> Iterator[str]:
    yield "CREATE SCHEMA stored"
    yield "CREATE SCHEMA history"
    for table in all_tables():
        yield f"CREATE VIEW stored.{table.name} AS {_stored_rows(snapshot, table)}"
        if table.public:
            yield f"CREATE VIEW history.{table.name} AS SELECT * FROM stored.{table.name}"
            yield f"CREATE VIEW main.{table.name} AS {table.latest or f'SELECT * FROM stored.{table.name}'}"


def _stored_rows(snapshot: Snapshot, table: Table) -> str:
    files = ", ".join(_text(glob.escape(str(part.path))) for part in snapshot.parts(table))
    if files:
        return f"SELECT * FROM read_parquet([{files}], hive_partitioning = false)"
    nulls = ", ".join(f'NULL::{column.sql_type} AS "{column.name}"' for column in table.columns)
    return f"SELECT {nulls} WHERE false"


def _text(value: str) -> str:
    return "'" + value.replace("'", "''") + "'"
