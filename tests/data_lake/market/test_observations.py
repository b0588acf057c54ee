"""Whatever changes a price leaves a trace, and a night writes only what is new."""

import polars as pl
import pytest

from data_lake.market.review.correcting import correct_price
from data_lake.storage.catalog import query
from data_lake.tables import market
from data_lake.tables.observations import OBSERVATIONS, REVISIONS


def revised_closes(lake):
    return lake.table(REVISIONS).filter(field="close")["date", "old_value", "new_value"].rows()


def test_one_new_price_writes_one_row_to_each_table_and_changes_no_file(lake, prices):
    lake.ingest(prices.head(399))
    correct_price(lake.store, "X", prices["date"][50], "drop")
    before = lake.data_files()
    lake.ingest(prices)
    assert before < lake.data_files()
    written = {path.parent.name: pl.read_parquet(path).height for path in lake.data_files() - before}
    assert written == {"delivered_prices": 1, "returns": 1}


def test_a_late_row_is_a_revision_and_earlier_history_is_not(lake, prices):
    day, close = prices["date", "close"].row(200)
    lake.ingest(prices.slice(100).filter(pl.col("date") != day))
    lake.ingest(prices)
    assert revised_closes(lake) == [(day, None, close)]


def test_replacing_the_history_keeps_what_it_replaced(lake, prices):
    closes = prices["date", "close"]
    lake.ingest(closes)
    (first_known,) = lake.table(market.INPUTS)["checked_at"]
    lake.ingest(closes.slice(1).with_columns(pl.col("close").clip(upper_bound=2930)), replace=True)
    (gone, was), (highest, peak) = closes.row(0), closes.filter(pl.col("close") > 2930).row()
    assert revised_closes(lake) == [(gone, was, None), (highest, peak, 2930)]
    assert (
        lake.store.snapshot().at(first_known).read(market.DAILY_PRICES, "X")["date", "close"].equals(closes)
    )
    lake.ingest(closes)
    assert revised_closes(lake)[2:] == [(gone, None, was), (highest, 2930, peak)]


def test_the_observations_of_a_day_say_when_and_whence_each_came(lake, prices):
    closes, (day, close) = prices["date", "close"], prices["date", "close"].row(-1)
    lake.ingest(closes)
    lake.ingest(closes.with_columns(pl.col("close").replace(close, 2510.0)))
    correct_price(lake.store, "X", day, "set", 2505.0, "From the exchange")
    rows = lake.table(OBSERVATIONS).filter(date=day)
    source = str(lake.folder / "prices.csv")
    assert rows["origin", "change", "close", "source"].rows() == [
        ("vendor", "added", close, source),
        ("vendor", "revised", 2510.0, source),
        ("correction", "set", 2505.0, "From the exchange"),
    ]
    known = (lake.store.snapshot().at(time).read(market.DAILY_PRICES, "X") for time in rows["known_at"])
    assert [rows["close"][-1] for rows in known] == [close, 2510.0, 2505.0]


@pytest.mark.parametrize(
    ("sql", "count"),
    [
        ("SELECT 1 FROM duckdb_settings() LIMIT 1", 1),
        ("FROM History.Daily_Prices", 400),
        ("FROM query_table('daily_' || 'prices')", 400),
        ("SELECT name FROM (SHOW TABLES) WHERE name LIKE 'outlook_rec%'", 1),
    ],
)
def test_a_query_finds_its_views_however_it_names_them(lake, prices, sql, count):
    lake.ingest(prices)
    assert query(lake.store, sql).height == count
