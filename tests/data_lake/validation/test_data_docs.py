"""The results that are kept in the home, and the pages that Great Expectations builds from them."""

import json
import re
import subprocess
import sys

import polars as pl

from data_lake.storage.store import Store
from data_lake.tables import market
from data_lake.validation.data_docs import build_data_docs
from flows.cli import main


def spoiled(rows, position):
    return rows.with_columns(close=pl.when(pl.int_range(pl.len()) == position).then(0).otherwise("close"))


def built(lake):
    """The pages that the index lists, by their input and status."""
    assert build_data_docs(lake.store.home) is None
    site = lake.store.home / "data_docs"
    index = (site / "index.html").read_text()
    links = re.findall(r'<li><a href="(validations/.*?)">.*-(\w+)-\w+</a>: (\w+)', index)
    # The library's own table must have the same pages as the plain list.
    assert all(index.count(link) > 1 for link, *_ in links)
    assert len(links) == len(list(site.glob("validations/**/*.html")))
    return [(kind, status, site / link) for link, kind, status in links]


def files(lake, *folders):
    return [path for name in folders for path in (lake.store.home / name).rglob("*") if path.is_file()]


def test_a_page_shows_each_check_and_what_it_found(lake, prices):
    own = {"type": "expect_column_values_to_not_be_null", "column": "volume"}
    lake.ingest(spoiled(prices, 7), expectations=[own])
    page = built(lake)[0][2].read_text()
    assert "Great Expectations" in page and "must never be null" in page
    assert "Closes are above zero" in page and "line 9" in page
    assert "1 unexpected values found. 0.25% of 400 total rows" in re.sub("<.*?>", "", page)
    assert "amazonaws" not in page + (lake.store.home / "data_docs/index.html").read_text()
    assert (built(lake)[0][2].parent / re.search(r'src="(.*logo-long.png)"', page)[1]).exists()
    result = json.loads(files(lake, "gx/validations")[0].read_text())
    assert len(result["results"]) == lake.table(market.VALIDATIONS).height


def test_each_input_keeps_only_its_newest_result_and_only_new_ones_are_rendered(lake, prices):
    rates = lake.write(prices.select("date", DTB3=pl.lit(1.5)), "rates.csv")
    lake.ingest(prices.head(390), risk_free=rates)
    rates_page = built(lake)[1][2]
    count, written = len(files(lake, "gx", "data_docs")), rates_page.stat().st_mtime_ns
    lake.ingest(prices.head(391), risk_free=rates)
    lake.ingest(spoiled(prices, 395), risk_free=rates)
    # The rates end in 2018.
    assert [page[:2] for page in built(lake)] == [("prices", "quarantined"), ("risk_free", "warning")]
    assert (len(files(lake, "gx", "data_docs")), rates_page.stat().st_mtime_ns) == (count, written)


def test_awkward_text_stays_text_in_a_home_that_moves(lake, prices):
    lake.store = Store(lake.folder / "a $HOME ${x} \\$y #%é [1]")
    symbols = ["../x", "abc", "ABC", "<b>日経</b>", "$HOME'\"</script><b>"]
    own = {"type": "expect_table_row_count_to_equal", "value": 10, "description": "<b>日経 $value"}
    listed = {"type": "expect_column_values_to_not_be_in_set", "column": "close", "value_set": ["<b>日経"]}
    absent = {"type": "expect_column_to_exist", "column": "<b>日経", "severity": "info", "notes": "<b>日経"}
    for symbol in symbols:
        assert lake.ingest(prices.head(10), symbol=symbol, expectations=[own, listed, absent]).added == 10
    assert len({str(page).lower() for *_, page in built(lake)}) == len(symbols)
    lake.store = Store(lake.store.home.rename(lake.folder / "moved"))
    lake.ingest(prices.head(11), symbol="abc")
    assert len(built(lake)) == len(symbols)
    assert {path.name for path in lake.folder.iterdir()} == {"moved", "prices.csv"}
    text = "".join(page.read_text() for page in (lake.store.home / "data_docs").rglob("*.html"))
    assert "<b>日経" not in text and "</script><b>" not in text and "&lt;b&gt;日経 &#36;value" in text


def test_pages_of_another_making_are_replaced(lake, prices):
    lake.ingest(prices)
    site = lake.store.home / "data_docs"
    site.mkdir()
    for name in ("index.html", "X-0123abcd-prices.html"):
        (site / name).write_text("earlier")
    assert len(built(lake)) == 1 and [page.name for page in site.glob("*.html")] == ["index.html"]


def test_pages_that_cannot_be_written_cost_only_a_warning(lake, prices):
    lake.ingest(prices.head(100))
    (blocker := lake.store.home / "data_docs").touch()
    assert "could not be built" in build_data_docs(lake.store.home)
    outcome = lake.ingest(prices, symbol="Y")
    assert outcome.added == 400 and "could not be saved" in outcome.warnings[-1]
    blocker.unlink()
    assert len(built(lake)) == 1


INGEST = """
import sys
sys.addaudithook(lambda event, details: event in ("socket.connect", "socket.getaddrinfo") and print(details))
from data_lake.assets import Asset
from data_lake.market import ingest_asset
from data_lake.storage.store import Store
from data_lake.validation.data_docs import build_data_docs
store, file, own = Store(sys.argv[1]), *sys.argv[2:]
for symbol in ("shared", own):
    ingest_asset(store, Asset(symbol=symbol, source=file))
    assert build_data_docs(store.home) is None
"""


def test_two_processes_share_one_site_without_output_or_network(lake, prices):
    commands = [
        [sys.executable, "-c", INGEST, lake.store.home, lake.write(prices.head(rows), f"{own}.csv"), own]
        for own, rows in (("A", 100), ("B", 101))
    ]
    running = [subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) for line in commands]
    assert [process.communicate()[0] for process in running] == [b"", b""]
    assert len(built(lake)) == 3


def test_the_ingest_command_builds_the_site(lake, prices):
    assert main(["ingest", lake.write(prices), "--symbol", "X", "--home", str(lake.store.home)]) == 0
    assert "X-prices" in (lake.store.home / "data_docs/index.html").read_text()
