"""New columns and new tables, which need no migration."""

import shutil
from dataclasses import replace
from pathlib import Path

import duckdb
import polars as pl
import pytest

from data_lake.runs import reader
from data_lake.storage import catalog, views
from data_lake.storage.store import Store
from data_lake.tables import all_tables, market, results
from data_lake.tables.schema import SYMBOL, Column, Table
from flows.cli import main

FORMAT_1 = Path(__file__).parents[2] / "flows/pipeline/format_1"
ASSET = "SIMULATED"
EXTRA = Column("extra", pl.Float64, "A new column.")
NOTES = Table("notes", "A new table.", (SYMBOL, EXTRA))


@pytest.fixture
def home(tmp_path):
    return shutil.copytree(FORMAT_1, tmp_path / "it's [a] home")


@pytest.fixture
def closes(home):
    return Store(home).snapshot().read(market.DAILY_PRICES)["close"]


def declare(monkeypatch):
    """As a release would that adds a table, and a column in the middle of two others."""
    prices, diagnostics = (
        replace(table, columns=(*table.columns[:2], EXTRA, *table.columns[2:]))
        for table in (market.DELIVERED_PRICES, results.DIAGNOSTICS)
    )
    prices = replace(prices, public=True)
    shown = replace(diagnostics.history, columns=(*diagnostics.history.columns, EXTRA))
    diagnostics = replace(diagnostics, history=shown)
    tables = {table.name: table for table in (*all_tables(), prices, diagnostics, NOTES)}
    for module in (catalog, views):
        monkeypatch.setattr(module, "all_tables", lambda: list(tables.values()))
    return prices, diagnostics


def directly(home, query):
    with duckdb.connect(home / "catalog.duckdb", read_only=True) as connection:
        return connection.sql(query).fetchall()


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
    assert directly(home, "SELECT count(*), count(extra) FROM delivered_prices") == [(260, 0)]


@pytest.mark.parametrize("symbol", ["A", "Z"])  # the new file comes first, or last
def test_old_and_new_files_mix_in_one_table(home, closes, monkeypatch, symbol):
    store, (prices, _) = Store(home), declare(monkeypatch)
    with store.transaction() as transaction:
        rows = transaction.read(prices).head(2).with_columns(symbol=pl.lit(symbol), extra=1.5)
        transaction.update(prices, rows, symbol)
    catalog.refresh(store)
    query = "SELECT symbol, count(*), max(extra), min(close) FROM delivered_prices GROUP BY ALL ORDER BY ALL"
    expected = sorted([(symbol, 2, 1.5, closes[:2].min()), (ASSET, 260, None, closes.min())])
    assert catalog.query(store, query).rows() == directly(home, query) == expected
    assert store.snapshot().read(prices)["extra"].sum() == 3
    assert store.snapshot().read(market.DAILY_PRICES).height == 262  # as a release without the column


@pytest.mark.parametrize("is_changed_by_hand", [False, True])
def test_a_catalog_that_is_brought_up_to_date_shows_the_new_rows_in_every_view(home, is_changed_by_hand):
    catalog.refresh(store := Store(home))
    if is_changed_by_hand:
        with duckdb.connect(home / "catalog.duckdb") as connection:
            connection.execute("DROP VIEW daily_prices")
    with store.transaction() as transaction:
        transaction.update(market.DELIVERED_PRICES, transaction.read(market.DELIVERED_PRICES).head(2), "Z")
    catalog.refresh(store)
    assert directly(home, "SELECT count(*) FROM daily_prices") == [(262,)]
    assert directly(home, "SELECT count(*) FROM observations WHERE symbol = 'Z'") == [(2,)]
