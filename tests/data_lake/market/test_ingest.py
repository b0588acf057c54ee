"""Storing: repeats, revisions, partial files, dates in the past, and faults."""

import gzip
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from datetime import date
from pathlib import Path

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from data_lake.assets import Asset, sample_assets
from data_lake.market import describe_asset, ingest_asset, load_series
from data_lake.storage.catalog import query
from data_lake.storage.store import Store
from data_lake.tables import market
from data_lake.tables.observations import REVISIONS
from data_lake.validation.data_docs import build_data_docs

INGEST = """
import os, signal, sys
from data_lake.storage import storage, store
from data_lake.assets import Asset
from data_lake.market import ingest_asset
if sys.argv[3] == "killed":
    storage.write_atomically = lambda *_: os.kill(os.getpid(), signal.SIGKILL)
outcome = ingest_asset(store.Store(sys.argv[1]), Asset(symbol="X", source=sys.argv[2]))
print(outcome.status, "great_expectations" in sys.modules)
"""


def in_another_process(lake, path, fate="spared"):
    command = [sys.executable, "-c", INGEST, str(lake.store.home), path, fate]
    return subprocess.Popen(command, stdout=subprocess.PIPE, text=True)


def closes(rows):
    return rows.select("date", "close").rows()


def test_the_sample_data(lake):
    for asset in sample_assets():
        assert ingest_asset(lake.store, asset).status == "stored"
    snapshot = lake.store.snapshot()
    series = load_series(snapshot, "SP500")
    assert (series.height, series.columns) == (5030, ["date", "return", "range_variance", "implied"])
    assert series["implied"][-1] == pytest.approx(0.2542)
    assert describe_asset(snapshot, "NASDAQ")["is_sample"]
    assert query(lake.store, "SELECT DISTINCT method, rv FROM realized").rows() == [("range", None)]


def test_the_raw_bytes_are_kept_and_a_repeat_changes_nothing(lake, prices):
    assert lake.ingest(prices).added == 400
    raw = lake.store.home / lake.table(market.INPUTS)["raw_file"].item()
    assert gzip.decompress(raw.read_bytes()) == (lake.folder / "prices.csv").read_bytes()
    manifest, files = lake.store.manifest_path.read_bytes(), lake.data_files()
    assert in_another_process(lake, str(lake.folder / "prices.csv")).communicate()[0] == "unchanged False\n"
    assert lake.store.manifest_path.read_bytes() == manifest
    assert lake.ingest(prices.reverse()).status == "unchanged"
    assert lake.data_files() == files


def test_a_revision_replaces_the_value_and_is_recorded(lake, prices):
    lake.ingest(prices)
    day, old = closes(prices)[300]
    outcome = lake.ingest(prices.with_columns(prices["close"].clone().scatter(300, old + 1)))
    assert (outcome.status, outcome.added, outcome.revised) == ("stored", 0, 1)
    assert lake.table(REVISIONS).select("date", "field", "old_value", "new_value").rows() == [
        (day, "close", old, old + 1)
    ]
    assert closes(lake.table(market.DAILY_PRICES))[300] == (day, old + 1)


def test_a_partial_file_erases_nothing_and_one_day_rewrites_only_its_year(lake, prices):
    lake.ingest(prices.head(399))
    before = lake.data_files()
    assert lake.ingest(prices.tail(3).select("date", "close")).added == 1
    stored = lake.table(market.DAILY_PRICES)
    assert (closes(stored), stored["open"].null_count()) == (closes(prices), 1)
    assert len(lake.data_files() - before) == 2 == len(lake.data_files() & before)


def test_a_dividend_carries_older_adjusted_closes_to_the_new_basis(lake, prices):
    lake.ingest(prices.head(395).with_columns(adj_close="close"))
    factor = pl.when(pl.col("date") < prices["date"][397]).then(0.99).otherwise(1.0)
    restated = prices.with_columns(adj_close=pl.col("close") * factor)
    lake.ingest(restated.tail(10))
    expected = restated["adj_close"].log().diff().drop_nulls()
    assert load_series(lake.store.snapshot(), "X")["return"].to_list() == pytest.approx(expected.to_list())


def test_a_folder_and_a_glob_read_only_their_new_files(lake, prices):
    unfinished = prices.head(200).with_columns(
        prices["close"].head(200).scatter(199, prices["close"][199] * 1.02)
    )
    lake.write(unfinished, "parts [a]/b.csv")
    lake.write(prices[199:390], "parts [a]/a.csv")
    assert lake.ingest(source=str(lake.folder / "parts [a]")).added == 390
    lake.write(prices.tail(10), "parts [a]/c.csv")
    assert lake.ingest(source=str(lake.folder / "parts [a]/*.csv")).added == 10
    assert closes(lake.table(market.DAILY_PRICES)) == closes(prices)
    assert lake.table(market.INPUTS).height == 3


def test_a_past_date_sees_nothing_after_it(lake, prices, tmp_path):
    day = prices["date"][250]
    spoiled = prices.with_columns(pl.when(pl.col("date") > day).then(-1).otherwise("close").alias("close"))
    assert lake.ingest(spoiled, as_of=day).added == 251
    then = load_series(lake.store.snapshot(), "X")
    assert lake.ingest(prices).added == 149
    assert_frame_equal(load_series(lake.store.snapshot(), "X", day), then, check_exact=True)
    assert lake.ingest(prices, as_of=day).status == "unchanged"
    assert lake.table(market.DAILY_PRICES).height == 400


def test_awkward_symbols_stay_apart_and_inside_the_home(lake, prices):
    symbols = ["^GSPC", "BRK/B", "../x", "A'B", "abc", "ABC", "<b>日経</b>"]
    for count, symbol in enumerate(symbols, 10):
        lake.ingest(prices.head(count), symbol=symbol)
    counts = query(lake.store, "SELECT symbol, count(*) n FROM daily_prices GROUP BY 1 ORDER BY 2")
    assert counts.rows() == list(zip(symbols, range(10, 17), strict=True))
    assert {path.name for path in lake.folder.iterdir()} == {"home", "prices.csv"}
    assert build_data_docs(lake.store.home) is None
    pages = list((lake.store.home / "data_docs").rglob("*.html"))
    assert len({str(page).lower() for page in pages}) == 2 * len(symbols) + 1
    assert not any("<b>日経" in page.read_text() for page in pages)


def test_ingests_at_once_and_a_killed_one_lose_nothing(lake, prices):
    lake.ingest(prices.head(100))
    pieces = [lake.write(prices[start : start + 100], f"{start}.csv") for start in (100, 200, 300)]
    killed = in_another_process(lake, pieces[0], "killed")
    assert killed.wait() == -signal.SIGKILL
    assert lake.table(market.DAILY_PRICES).height == 100
    with ThreadPoolExecutor() as threads:
        list(
            threads.map(
                lambda path: ingest_asset(Store(lake.store.home), Asset(symbol="X", source=path)), pieces
            )
        )
    assert closes(lake.table(market.DAILY_PRICES)) == closes(prices)
    assert lake.table(market.RETURNS)["log_return"].count() == 399


def test_a_lost_file_is_restored_from_the_unchanged_source(lake, prices):
    lake.ingest(prices)
    stored = lake.table(market.DAILY_PRICES)
    with lake.store.transaction() as transaction:
        transaction.remove(
            market.DELIVERED_PRICES, "X", transaction.parts(market.DELIVERED_PRICES)[0].partition
        )
    assert lake.ingest(prices).status == "stored"
    assert lake.table(market.DAILY_PRICES).equals(stored)


def test_a_file_that_is_gone_leaves_the_data_in_use_until_it_returns(lake, prices):
    path = lake.write(prices)
    lake.ingest(source=path)
    Path(path).unlink()
    assert (lake.ingest(source=path).status, lake.verdicts()) == ("stale", {"source_down": "warning"})
    assert (lake.ingest(prices).status, lake.verdicts()) == ("unchanged", {})
    assert lake.ingest(source=f"{path}.missing", symbol="Y").status == "rejected"


def test_an_unchanged_file_is_found_stale_once_it_has_aged(lake, prices, monkeypatch):
    for module in ("collecting", "storing"):
        monkeypatch.setattr(f"data_lake.market.{module}.today", lambda: date(2019, 1, 2))
    assert lake.ingest(prices).warnings == ()
    monkeypatch.undo()
    assert lake.ingest(prices).warnings == ("The data ends on 2018-12-31.",)


def test_every_real_daily_file_ingests_whole(lake, market_data):
    for path in (market_data / "daily").iterdir():
        outcome = lake.ingest(source=str(path), symbol=path.name)
        assert (outcome.status, outcome.quarantined) == ("stored", 0), outcome.message
    crash = lake.table(market.RETURNS, "hangseng_yahoo_1986-2019.csv").filter(date=date(1987, 10, 26))
    assert crash["log_return"].exp().item() == pytest.approx(2 / 3, abs=1e-3)
    checks = lake.table(market.VALIDATIONS, "vix_1990-on.csv")
    assert checks.filter(check="ohlc_inconsistent")["failed_rows"].item() == 47
