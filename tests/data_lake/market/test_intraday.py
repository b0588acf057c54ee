"""Bars and realized measures, against a plain loop and the published table."""

import math
from datetime import UTC, date, datetime, timedelta
from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from data_lake.assets import Asset
from data_lake.calendars import sessions
from data_lake.market import ingest_asset, load_series
from data_lake.tables import market

NEW_YORK = {"timezone": "America/New_York", "calendar": "XNYS"}
# Around the start of summer time, and around a month's end with a holiday and a half day.
HOURS = {
    date(2024, 3, 8): 16,
    date(2024, 3, 11): 16,
    date(2024, 11, 27): 16,
    date(2024, 11, 29): 13,
    date(2024, 12, 2): 16,
}


def simulate(days, first_hour=8, last_hour=17):
    random = np.random.default_rng(7)
    minutes = range(first_hour * 60, last_hour * 60)
    times = [
        datetime(day.year, day.month, day.day) + timedelta(minutes=minute)
        for day in days
        for minute in minutes
    ]
    close = 100 * np.exp(random.normal(0, 4e-4, len(times)).cumsum())
    volume = [random.integers(100, 200) * (30 if f"{time:%H:%M}" >= "09:30" else 1) for time in times]
    return pl.DataFrame(
        {"time": times, "open": close * random.normal(1, 1e-4, len(times)), "close": close, "volume": volume}
    )


BARS = simulate(HOURS)


def regular(bars, day):
    opens, closes = (
        datetime(day.year, day.month, day.day, 9, 30),
        datetime(day.year, day.month, day.day, HOURS[day]),
    )
    return bars.filter(pl.col("time").is_between(opens, closes, "left"))


def coarsened(bars, every):
    return bars.group_by_dynamic("time", every=every).agg(
        pl.col("open").first(), pl.col("close").last(), pl.col("volume").sum()
    )


def plain_measures(bars):
    prices = [bars["open"][0], *bars["close"].to_list()[4::5]]
    returns = [math.log(new / old) for old, new in pairwise(prices)]
    weights = [bars["volume"][i : i + 5].sum() / bars["volume"].sum() for i in range(0, bars.height, 5)]
    mean = sum(w * r for w, r in zip(weights, returns, strict=True))
    return {
        "n_returns": len(returns),
        "rv": sum(r * r for r in returns),
        "volume_weighted": len(returns)
        * sum(w * (r - mean) ** 2 for w, r in zip(weights, returns, strict=True)),
        "bipower": math.pi / 2 * sum(abs(a * b) for a, b in pairwise(returns)),
        "semivariance_up": sum(r * r for r in returns if r > 0),
        "semivariance_down": sum(r * r for r in returns if r < 0),
        "close": prices[-1],
    }


@pytest.mark.parametrize("minutes", [1, 5])
@pytest.mark.parametrize("label", ["start", "end"])
def test_measures_match_a_plain_loop_and_the_label_is_found(lake, minutes, label):
    bars = coarsened(BARS, f"{minutes}m").with_columns(
        pl.col("time") + timedelta(minutes=minutes * (label == "end"))
    )
    assert f"are labelled by their {label}" in lake.ingest(bars, **NEW_YORK).message
    assert lake.table(market.INTRADAY_BARS)["timestamp"][0] == datetime(2024, 3, 8, 13, tzinfo=UTC)
    days = lake.table(market.REALIZED)
    assert days["date"].to_list() == list(HOURS) and days["is_complete"].all()
    for row in days.iter_rows(named=True):
        expected = plain_measures(regular(BARS, row["date"]))
        assert {name: row[name] for name in expected} == pytest.approx(expected)
    assert lake.table(market.DAILY_PRICES)["close"].equals(days["close"])
    overnight = math.log(regular(BARS, date(2024, 12, 2))["open"][0] / days["close"][3])
    assert days["overnight_return"].is_null().to_list() == [True, False, True, False, False]
    assert load_series(lake.store.snapshot(), "X")["realized"][-1] == pytest.approx(
        days["rv"][4] + overnight**2
    )


def test_a_day_in_progress_is_flagged_and_then_completed_without_rewriting_history(lake):
    lake.ingest(BARS.head(-200), **NEW_YORK)
    assert lake.table(market.REALIZED)["is_complete"].to_list() == [True] * 4 + [False]
    assert lake.verdicts()["incomplete_days"] == "warning" and lake.table(market.DAILY_PRICES).height == 4
    before = lake.store.snapshot().parts(market.INTRADAY_BARS)
    assert lake.ingest(BARS.tail(220), **NEW_YORK).added == 200
    assert lake.store.snapshot().parts(market.INTRADAY_BARS)[:2] == before[:2]
    lake.ingest(BARS, symbol="whole", **NEW_YORK)
    assert_frame_equal(
        lake.table(market.REALIZED).drop("symbol"), lake.table(market.REALIZED, "whole").drop("symbol")
    )


def test_finer_bars_take_the_place_of_coarser_ones_and_never_the_reverse(lake):
    for bars in (coarsened(BARS, "15m"), BARS, coarsened(BARS, "5m")):
        assert lake.ingest(bars, **NEW_YORK).revised == 0
    assert lake.table(market.INTRADAY_BARS)["close"].equals(BARS["close"])


def test_a_zone_is_asked_for_and_a_wrong_one_is_noticed(lake):
    bars = pl.concat(regular(BARS, day) for day in HOURS)
    assert "--timezone" in lake.ingest(bars).message and not lake.store.home.exists()
    assert "outside the sessions" in lake.ingest(bars, timezone="Asia/Tokyo", calendar="XNYS").message
    assert "hours of XNYS" in lake.ingest(bars, timezone="America/New_York").message
    assert "not the series" in lake.ingest(bars, timezone="America/Chicago").message


def test_a_lunch_break_is_left_out(lake):
    lake.ingest(simulate([date(2023, 6, 1)]), timezone="Asia/Tokyo", calendar="XTKS", label="start")
    assert lake.table(market.REALIZED).select("n_returns", "is_complete").rows() == [(60, True)]


def test_without_a_calendar_days_end_at_midnight_until_one_is_given(lake):
    lake.ingest(simulate(list(HOURS)[:2], 0, 24), timezone="America/New_York")
    assert lake.table(market.REALIZED)["n_returns"].to_list() == [288, 288]
    assert lake.verdicts() == {"no_calendar": "warning"}
    assert lake.ingest(calendar="XNYS").status == "stored"
    assert lake.table(market.REALIZED)["n_returns"].to_list() == [78, 78]


def test_daily_prices_outrank_closes_from_bars(lake):
    lake.ingest(BARS, **NEW_YORK)
    built = lake.table(market.DAILY_PRICES).select("date", "close").head(4)
    lake.ingest(built.with_columns(pl.col("close") + 0.01))
    assert lake.table(market.DAILY_PRICES)["from_bars"].to_list() == [False] * 4 + [True]
    index = built.with_columns(pl.col("close") * 10)
    lake.ingest(
        index,
        symbol="index",
        intraday={"source": lake.write(BARS, "fund.csv"), "timezone": "America/New_York"},
    )
    assert lake.table(market.DAILY_PRICES, "index")["close"].equals(index["close"])
    assert lake.table(market.REALIZED, "index").height == 5


def test_the_hourly_ingest_reads_only_bars(lake):
    bars = {"source": lake.write(BARS, "bars.csv"), "timezone": "America/New_York"}
    asset = Asset(symbol="X", source=str(lake.folder / "never read.csv"), intraday=bars)
    outcome = ingest_asset(lake.store, asset, intraday_only=True)
    assert (outcome.status, outcome.added) == ("stored", BARS.height)


def test_a_past_date_keeps_that_days_evening_and_nothing_later(lake):
    lake.ingest(simulate(HOURS, 4, 21), as_of=date(2024, 3, 8), label="start", **NEW_YORK)
    last = lake.table(market.INTRADAY_BARS)["timestamp"][-1]
    assert last == datetime(2024, 3, 8, 20, 59, tzinfo=ZoneInfo("America/New_York"))


def test_sessions_go_on_beyond_the_years_that_the_library_knows():
    early = sessions("XTKS", date(1995, 1, 9), date(1995, 1, 15))
    assert early.height == 5 and early["open"][0] == datetime(1995, 1, 9, tzinfo=UTC)


@pytest.mark.parametrize(
    ("name", "table"),
    [
        (
            "SPY_1min_20231103_20251103.csv.gz",
            {
                "2024-03-11": (78, 3.188074e-05, 3.923869e-05),
                "2024-11-29": (42, 5.142449e-06, 9.325858e-06),
                "2025-04-09": (78, 2.059135e-03, 4.455256e-03),
            },
        ),
        (
            "SPY_15min_2021-2023.csv",
            {"2021-11-26": (14, 4.751146e-05, 5.265637e-05), "2022-06-13": (26, 1.801779e-04, 1.747150e-04)},
        ),
    ],
)
def test_the_reference_table(lake, market_data, name, table):
    lake.ingest(source=str(market_data / "intraday" / name), **NEW_YORK)
    days = lake.table(market.REALIZED)
    for day, expected in table.items():
        found = days.filter(date=date.fromisoformat(day)).select("n_returns", "rv", "volume_weighted").row(0)
        assert found == pytest.approx(expected, rel=1e-6)


def test_a_lunch_break_that_the_calendar_lacks_is_learnt_and_an_outage_is_not(lake):
    days = sessions("XSES", date(2024, 3, 4), date(2024, 3, 22))["date"]
    minutes = pl.Series("minute", [*range(9 * 60, 12 * 60, 5), *range(13 * 60, 17 * 60, 5)])
    bars = days.to_frame().join(minutes.to_frame(), how="cross")
    bars = bars.filter((pl.col("date") != days[5]) | ~pl.col("minute").is_between(14 * 60, 16 * 60))
    closes = 3000 * np.exp(np.random.default_rng(0).normal(0, 0.001, bars.height).cumsum())
    bars = bars.select(time=pl.col("date").cast(pl.Datetime) + pl.duration(minutes="minute"), close=closes)
    lake.ingest(bars, timezone="Asia/Singapore", calendar="XSES", label="start")
    assert lake.table(market.REALIZED).filter(~pl.col("is_complete"))["date"].to_list() == [days[5]]
