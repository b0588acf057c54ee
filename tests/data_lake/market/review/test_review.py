"""Holds, corrections and lateness, on the store alone."""

import json
from datetime import UTC, date, datetime

import polars as pl
import pytest

from data_lake.errors import UserError
from data_lake.market.review.correcting import correct_price
from data_lake.market.review.verdict import judge_data
from data_lake.reading.options import ReadOptions
from data_lake.reading.reader import read_file
from data_lake.tables import market
from data_lake.validation.contradictions import judge_closes
from data_lake.validation.lateness import why_late

ROW = 100


def spoiled(prices, by, last=ROW, name="close"):
    return prices.with_columns(prices[name].clone().scatter(ROW, prices[name][ROW] * by)).head(last + 1)


def used(lake):
    return lake.table(market.DAILY_PRICES)["close"].to_list()


def test_a_held_price_stays_out_as_later_ones_come_until_the_vendor_mends_it(lake, prices):
    right = prices["close"].to_list()
    lake.ingest(prices.head(ROW))
    assert lake.ingest(spoiled(prices, 0.1)).verdict.word == "held"
    assert lake.ingest(prices[ROW + 1 : ROW + 3]).verdict.word == "suspect"
    assert lake.ingest(spoiled(prices, 0.1, ROW + 9)).verdict.word == "ok"
    assert used(lake) == right[:ROW] + right[ROW + 1 : ROW + 10]
    assert lake.ingest(prices).status == "stored"
    assert (used(lake), lake.table(market.WITHHELD_PRICES).height) == (right, 0)


def test_accepting_covers_only_the_close_that_was_seen(lake, prices):
    lake.ingest(spoiled(prices, 0.88))
    correct_price(lake.store, "X", prices["date"][ROW], "accept")
    assert used(lake)[-1] == prices["close"][ROW] * 0.88
    assert lake.ingest(spoiled(prices, 0.88)).verdict.word == "ok"
    assert lake.ingest(spoiled(prices, 0.8)).verdict.word == "held"


def test_dropping_the_price_that_got_a_batch_rejected_lets_the_rest_in(lake, prices):
    closes = prices.select("date", "close")
    lake.ingest(closes.head(ROW - 2))
    assert "volengine correct" in lake.ingest(spoiled(closes, 10)).message
    correct_price(lake.store, "X", prices["date"][ROW], "drop")
    assert lake.ingest(spoiled(closes, 10)).status == "stored"
    assert used(lake) == closes["close"].head(ROW).to_list()


@pytest.mark.parametrize("adjusted_by", [1, 0.88])
def test_a_set_close_gives_the_right_returns_whichever_column_was_wrong(lake, prices, adjusted_by):
    adjusted = spoiled(prices.with_columns(adj_close=pl.col("close") / 2), adjusted_by, 120, "adj_close")
    lake.ingest(spoiled(adjusted, 0.88, 120))
    correct_price(lake.store, "X", prices["date"][ROW], "set", prices["close"][ROW])
    expected = prices["close"].head(121).log().diff().drop_nulls().to_list()
    assert lake.table(market.RETURNS)["log_return"].to_list() == pytest.approx(expected)


def test_a_set_close_follows_a_split_and_a_filled_day_can_be_undone(lake, prices):
    closes = prices.select("date", "close").head(120)
    day, gapped = closes["date"][ROW], closes.filter(pl.int_range(120) != ROW)
    lake.ingest(gapped)
    correct_price(lake.store, "X", day, "set", closes["close"][ROW])
    lake.ingest(gapped.with_columns(pl.col("close") / 4), replace=True)
    assert used(lake) == pytest.approx((closes["close"] / 4).to_list())
    correct_price(lake.store, "X", day, "undo")
    assert len(used(lake)) == 119


def test_slips_are_refused_and_change_nothing(lake, prices):
    lake.ingest(prices)
    day, before = prices["date"][ROW], lake.store.manifest_path.read_bytes()
    for arguments, cause in [
        (("Y", day, "drop"), "no asset 'Y'"),
        (("X", day, "undo"), "no correction"),
        (("X", day, "set", 25.5), "5 times"),
        (("X", day, "set", float("nan")), "above zero"),
        (("X", date(2018, 6, 2), "set", 2700.0), "not one of its trading days"),
        (("X", date(2019, 6, 3), "drop"), "no price on"),
    ]:
        with pytest.raises(UserError, match=cause):
            correct_price(lake.store, *arguments)
    assert lake.store.manifest_path.read_bytes() == before


@pytest.mark.parametrize(
    ("price_by", "bars_by", "word"), [(0.88, 1, "held"), (0.88, 0.88, "ok"), (1, 0.5, "ok")]
)
def test_the_bars_of_a_proxy_contradict_a_close_or_bear_it_out(lake, prices, price_by, bars_by, word):
    closes = prices.select("date", "close")
    days = spoiled(closes, bars_by).tail(3)
    minutes = pl.DataFrame({"minute": range(570, 960, 5)})
    bars = days.join(minutes, how="cross").select(
        timestamp=pl.col("date").cast(pl.Datetime) + pl.duration(minutes="minute"),
        close=pl.col("close") / 10 + pl.col("minute") % 7 / 100,
    )
    intraday = {"source": lake.write(bars, "bars.csv"), "timezone": "America/New_York", "label": "start"}
    outcome = lake.ingest(spoiled(closes, price_by), calendar="XNYS", intraday=intraday)
    assert outcome.verdict.word == word, outcome.message


def test_no_real_close_is_held_and_nearly_every_one_would_be_if_it_were_12_percent_off(market_data):
    vendors = {row["file"] for row in json.loads((market_data / "vendors/expected_daily.json").read_text())}
    paths = [*market_data.glob("daily/*"), *market_data.glob("hard/*")]
    for path in paths + [path for path in market_data.glob("vendors/*") if path.name in vendors]:
        rows = read_file(path, ReadOptions()).rows.filter(pl.col("close") > 0).unique("date")
        names = [name for name in ("open", "high", "low", "close", "adj_close") if name in rows.columns]
        rows = rows.select("date", *(pl.when(pl.col(n) > 0).then(n) for n in names), symbol=pl.lit("X"))
        rows = market.DAILY_PRICES.conform(rows)
        assert not judge_closes(rows, market.REALIZED.empty())["is_contradicted"].any(), path.name
        if path.name.startswith("sp100"):
            is_wrong = pl.int_range(pl.len()) % 20 == 19
            wrong = rows.with_columns(close=pl.when(is_wrong).then(0.88 * pl.col("low")).otherwise("close"))
            assert judge_closes(wrong, market.REALIZED.empty())["is_contradicted"].sum() == rows.height // 20


@pytest.mark.parametrize(
    ("calendar", "publisher", "now", "is_late"),
    [
        ("XNYS", "", datetime(2024, 1, 8, 22, 59), False),
        ("XNYS", "", datetime(2024, 1, 8, 23, 0), True),
        ("XHKG", "", datetime(2024, 1, 8, 10, 0), True),
        ("XNYS", "fred", datetime(2024, 1, 9, 2, 30), False),
        ("XNYS", "fred", datetime(2024, 1, 10, 2, 30), True),
        ("XNYS", "french", datetime(2024, 3, 1), False),
        ("XNYS", "french", datetime(2024, 5, 1), True),
        (None, "", datetime(2024, 1, 12), False),
        (None, "", datetime(2024, 1, 13), True),
    ],
)
def test_when_data_that_ends_on_a_friday_is_late(calendar, publisher, now, is_late):
    dates = pl.date_range(date(2024, 1, 2), date(2024, 1, 5), eager=True)
    assert bool(why_late(dates, now.date(), calendar, publisher, now.replace(tzinfo=UTC))) is is_late


def test_a_copy_of_a_french_file_is_not_stale_between_its_months(lake, market_data):
    lake.ingest(source=str(market_data / "french/F-F_Research_Data_Factors_daily.csv"), calendar="XNYS")
    days = date(2025, 5, 20), date(2025, 8, 1)
    words = [judge_data(lake.store.snapshot(), "X", day, date(2025, 3, 31)).word for day in days]
    assert words == ["ok", "stale"]


@pytest.mark.parametrize(
    ("wrong", "by", "is_kept"),
    [
        (["open", "high", "low", "close"], 0.8, False),
        (["low", "close"], 0.8, False),
        (["close"], 0.8, True),
        (["close"], 1.0001, True),
    ],
)
def test_a_corrected_close_keeps_the_range_only_if_that_was_right(lake, prices, wrong, by, is_kept):
    rows = prices.head(ROW + 1)
    for name in wrong:
        rows = spoiled(rows, by, name=name)
    lake.ingest(rows)
    correct_price(lake.store, "X", prices["date"][ROW], "set", prices["close"][ROW])
    right = prices["open", "high", "low"].row(ROW)
    assert lake.table(market.DAILY_PRICES)["open", "high", "low"].row(-1) == (
        right if is_kept else (None,) * 3
    )


def test_a_vendor_that_mends_a_close_to_the_corrected_value_is_no_news(lake, prices):
    lake.ingest(spoiled(prices, 0.8))
    correct_price(lake.store, "X", prices["date"][ROW], "set", round(prices["close"][ROW], 2))
    assert prices["close"][ROW] != round(prices["close"][ROW], 2)
    assert lake.ingest(prices.head(ROW + 1)).verdict.word == "ok"
    assert lake.ingest(spoiled(prices, 1.001)).verdict.word == "suspect"
