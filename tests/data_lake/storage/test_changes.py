"""New columns, new tables and migrations, on the committed store of format 1."""

import json
import os
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import duckdb
import polars as pl
import pytest

from data_lake.errors import UserError
from data_lake.runs import reader
from data_lake.storage import catalog, migrations
from data_lake.storage.migrations import Migration
from data_lake.storage.store import Store
from data_lake.tables import all_tables, market, results
from data_lake.tables.schema import SYMBOL, Column, Table
from flows.cli import main

FORMAT_1 = Path(__file__).parents[2] / "flows/pipeline/format_1"
ASSET = "SIMULATED"
EXTRA = Column("extra", pl.Float64, "A new column.")
NOTES = Table("notes", "A new table.", (SYMBOL, EXTRA))
DOUBLING = Migration(
    2, {"daily_prices": lambda rows: {"daily_prices": rows.with_columns(pl.col("close") * 2)}}
)
# The same migration in a process of its own, which is killed at one of its steps.
KILLED = """
import os, signal, sys
import polars as pl
from data_lake.storage import migrations, store

def kill(*_):
    os.kill(os.getpid(), signal.SIGKILL)

def double(rows):
    return {"daily_prices": rows.with_columns(pl.col("close") * 2)}

write = store.write_atomically
migrations.MIGRATIONS.append(migrations.Migration(2, {"daily_prices": double}))
if sys.argv[2] == "between two files":
    migrations.MIGRATIONS[0].rewrites["volatility"] = kill
elif sys.argv[2] == "before the manifest":
    store.write_atomically = kill
else:
    store.write_atomically = lambda *arguments: kill(write(*arguments))
store.Store(sys.argv[1]).snapshot()
"""


@pytest.fixture
def home(tmp_path):
    return shutil.copytree(FORMAT_1, tmp_path / "it's [a] home")


@pytest.fixture
def closes(home):
    return Store(home).snapshot().read(market.DAILY_PRICES)["close"]


@pytest.fixture
def register(monkeypatch):
    return lambda *steps: monkeypatch.setattr(migrations, "MIGRATIONS", list(steps))


def declare(monkeypatch):
    """As a release would that adds a table, and a column in the middle of two others."""
    prices, diagnostics = (
        replace(table, columns=(*table.columns[:2], EXTRA, *table.columns[2:]))
        for table in (market.DAILY_PRICES, results.DIAGNOSTICS)
    )
    shown = replace(diagnostics.history, columns=(*diagnostics.history.columns, EXTRA))
    diagnostics = replace(diagnostics, history=shown)
    tables = {table.name: table for table in (*all_tables(), prices, diagnostics, NOTES)}
    monkeypatch.setattr(catalog, "all_tables", lambda: list(tables.values()))
    return prices, diagnostics


def directly(home, query):
    with duckdb.connect(home / "catalog.duckdb", read_only=True) as connection:
        return connection.sql(query).fetchall()


def stored_format(home):
    return json.loads((home / "manifest.json").read_text())["format"]


def test_old_files_read_a_new_column_as_null_and_a_new_table_as_empty(home, monkeypatch, capsys):
    catalog.refresh(Store(home))
    count = directly(home, "SELECT count(*) FROM diagnostics")[0][0]
    manifest = (home / "manifest.json").read_bytes()
    prices, diagnostics = declare(monkeypatch)
    query = "SELECT count(*), count(extra), (SELECT count(*) FROM notes) FROM diagnostics"
    assert main(["sql", query, "--format", "csv", "--home", str(home)]) == 0
    assert capsys.readouterr().out.splitlines()[1] == f"{count},0,0" and count
    assert directly(home, query) == [(count, 0, 0)]
    snapshot = Store(home).snapshot()
    assert snapshot.read(prices)["extra"].null_count() == 260 and snapshot.read(NOTES).is_empty()
    assert snapshot.read(diagnostics)["extra"].null_count() == count
    assert reader.load_run(home).series(ASSET).height == 259
    assert (home / "manifest.json").read_bytes() == manifest


def test_a_catalog_from_the_first_release_is_brought_up_to_date(home, monkeypatch):
    catalog.refresh(Store(home))
    (home / catalog.STAMP).write_text(f"{home}\n{'0' * 64}")
    declare(monkeypatch)
    catalog.refresh_if_moved(Store(home))
    assert directly(home, "SELECT count(*), count(extra) FROM daily_prices") == [(260, 0)]


@pytest.mark.parametrize("symbol", ["A", "Z"])  # the new file comes first, or last
def test_old_and_new_files_mix_in_one_table(home, closes, monkeypatch, symbol):
    store, (prices, _) = Store(home), declare(monkeypatch)
    with store.transaction() as transaction:
        rows = transaction.read(prices).head(2).with_columns(symbol=pl.lit(symbol), extra=1.5)
        transaction.put(prices, rows, symbol, "2021")
    catalog.refresh(store)
    query = "SELECT symbol, count(*), max(extra), min(close) FROM daily_prices GROUP BY ALL ORDER BY ALL"
    expected = sorted([(symbol, 2, 1.5, closes[:2].min()), (ASSET, 260, None, closes.min())])
    assert catalog.query(store, query).rows() == directly(home, query) == expected
    assert store.snapshot().read(prices)["extra"].sum() == 3
    assert store.snapshot().read(market.DAILY_PRICES).height == 262  # as a release without the column


def test_migrations_run_in_order_once_and_reach_past_runs(home, closes, register):
    catalog.refresh(Store(home))
    calls = []

    def split(rows):
        calls.append(rows.height)
        return {
            "daily_prices": rows.with_columns(pl.col("close") + 1),
            "notes": rows.select("symbol", extra="close"),
        }

    register(DOUBLING, Migration(3, {"daily_prices": split}))
    with ThreadPoolExecutor(3) as pool:
        snapshots = list(pool.map(lambda _: Store(home).snapshot(), range(3)))
    assert (stored_format(home), calls) == (3, [260])
    for snapshot in (*snapshots, reader.load_run(home).market(ASSET)):
        assert snapshot.read(market.DAILY_PRICES)["close"].equals(2 * closes + 1)
        assert snapshot.read(NOTES)["extra"].equals(2 * closes)
    catalog.refresh_if_moved(Store(home))
    assert directly(home, "SELECT max(close) FROM daily_prices") == [(2 * closes.max() + 1,)]


def test_only_the_migrations_that_are_due_run(home, closes, register):
    register(DOUBLING)
    with Store(home).transaction() as transaction:
        assert transaction.read(market.DAILY_PRICES)["close"].equals(2 * closes)
    register(DOUBLING, replace(DOUBLING, number=3))
    assert Store(home).snapshot().read(market.DAILY_PRICES)["close"].equals(4 * closes)
    register(DOUBLING)
    with pytest.raises(UserError, match=r"format 3.*Upgrade volengine"):
        Store(home).snapshot()


@pytest.mark.skipif(os.name == "nt", reason="needs SIGKILL")
@pytest.mark.parametrize(
    ("moment", "left"), [("between two files", 1), ("before the manifest", 1), ("after the manifest", 2)]
)
def test_a_killed_migration_leaves_the_store_whole(home, closes, register, moment, left):
    killed = subprocess.run([sys.executable, "-c", KILLED, home, moment], cwd=Path(__file__).parents[3])
    assert (killed.returncode, stored_format(home)) == (-signal.SIGKILL, left)
    if left == 1:
        assert all(part.is_intact() for part in Store(home).snapshot().all_parts())
        assert Store(home).snapshot().read(market.DAILY_PRICES)["close"].equals(closes)
    register(DOUBLING)
    assert catalog.query(Store(home), "SELECT close FROM daily_prices")["close"].equals(2 * closes)


def test_a_damaged_file_stops_a_migration_and_is_named(home, register):
    (part,) = Store(home).snapshot().parts(market.DAILY_PRICES)
    part.path.write_bytes(b"damaged")
    register(DOUBLING)
    with pytest.raises(UserError, match=f"{part.digest}.*Nothing was changed"):
        Store(home).snapshot()
    assert stored_format(home) == 1


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX permissions")
def test_a_read_only_home_is_explained(register):
    with TemporaryDirectory() as folder:
        home = shutil.copytree(FORMAT_1, Path(folder, "home"))
        for path in (Path(folder), *Path(folder).rglob("*")):
            path.chmod(0o555)
        user = os.geteuid()
        os.seteuid(user or 65534)  # permissions do not bind the superuser
        try:
            assert Store(home).snapshot().symbols(market.RETURNS) == [ASSET]
            register(DOUBLING)
            with pytest.raises(UserError, match=r"format 1, and must be brought up to format 2.*permissions"):
                Store(home).snapshot()
        finally:
            os.seteuid(user)


def test_a_gap_in_the_numbers_is_refused(register):
    register(replace(DOUBLING, number=3))
    with pytest.raises(ValueError, match="numbered"):
        migrations.current_format()
