"""Each of New York's returns is the day of the month in basis points, so a value tells which sessions it came from."""

from datetime import date

import numpy as np
import polars as pl
import pytest

from data_lake.across.leaders import leader_prices
from data_lake.calendars import sessions
from data_lake.market import load_series

FIRST, LAST = date(2018, 11, 1), date(2019, 1, 31)


def january(day):
    return date(2019, 1, day)


def telling(calendar, last=LAST, without=None):
    days = sessions(calendar, FIRST, last)["date"]
    rows = pl.DataFrame({"date": days, "close": 100 * np.exp(days.dt.day().cast(int).cum_sum() / 1e4)})
    return rows.filter(pl.col("date").ne_missing(without))


def add(lake, symbol, calendar, rows=None, **settings):
    source = lake.write(telling(calendar) if rows is None else rows, f"{symbol}.csv")
    outcome = lake.ingest(symbol=symbol, source=source, calendar=calendar, **settings)
    assert outcome.status == "stored", outcome.message


def lead(lake, symbol="TOKYO", leader="NY", as_of=None):
    dates = load_series(lake.store.snapshot(), symbol, as_of)["date"]
    found = leader_prices(lake.store.snapshot(), symbol, dates, leader, as_of)
    values = (
        []
        if found.rows is None
        else (1e4 * (found.rows["close"] / found.rows["previous_close"]).log()).round(4)
    )
    return dict(zip(dates, values, strict=False)), found.lack


@pytest.fixture
def tokyo(lake):
    add(lake, "TOKYO", "XTKS")
    return lake


def test_a_forecast_gets_what_closed_before_the_next_open_and_nothing_later(tokyo):
    add(tokyo, "NY", "XNYS")
    values, lack = lead(tokyo)
    assert lack is None
    assert values[january(9)] == 9
    assert values[january(11)] == 11 + 14  # Tokyo is shut on Monday
    assert values[january(21)] is None  # New York is
    assert values[date(2018, 12, 28)] == 28 + 31 + 2 + 3
    assert lead(tokyo, "NY", "TOKYO")[0][january(9)] == 10  # the other way round, it is the next day's


def test_a_session_after_the_runs_day_is_not_used_although_it_is_stored(tokyo):
    add(tokyo, "NY", "XNYS")
    assert lead(tokyo, as_of=january(11))[0][january(11)] == 11
    values, lack = lead(tokyo, "NY", "TOKYO", january(9))
    assert values[january(9)] is None
    assert "TOKYO on 2019-01-10" in lack


def test_a_day_that_the_calendar_takes_for_a_holiday_ends_the_interval(lake):
    add(lake, "TOKYO", "XTKS", telling("XNYS"))
    add(lake, "NY", "XNYS")
    assert [lead(lake)[0][january(day)] for day in (11, 14)] == [11, 14]


def test_a_late_or_missing_session_is_never_taken_for_a_calm_one(tokyo):
    add(tokyo, "NY", "XNYS", telling("XNYS", january(30), without=january(14)))
    values, lack = lead(tokyo)
    assert [values[january(day)] for day in (10, 11, 30, 31)] == [10, None, 30, None]
    assert lack == "the close of NY on 2019-01-31 is not there yet"


def test_a_leader_that_cannot_be_timed_is_explained(tokyo):
    add(tokyo, "BARE", None, telling("XNYS"))
    add(tokyo, "WEEKLY", "XNYS", frequency="weekly")
    assert "no returns are stored for NY" in lead(tokyo)[1]
    assert "Set `calendar` for BARE" in lead(tokyo, leader="BARE")[1]
    assert "needs daily returns" in lead(tokyo, leader="WEEKLY")[1]


def test_several_sessions_make_one_range_and_a_market_can_lead_itself(tokyo):
    rows = telling("XNYS").with_columns(high=pl.col("close") * 1.01, low=pl.col("close") * 0.98)
    quotes = tokyo.write(rows.select("date", close=20.0 + pl.col("date").dt.day()), "vix.csv")
    add(tokyo, "NY", "XNYS", rows, implied=quotes)
    add(tokyo, "WELLINGTON", "XNZE")
    friday, monday = rows.filter(pl.col("date").is_in([january(11), january(14)])).to_dicts()

    def on_friday(symbol):
        dates = load_series(tokyo.store.snapshot(), symbol)["date"]
        found = leader_prices(tokyo.store.snapshot(), symbol, dates, "NY", None).rows
        return found["high", "low", "close", "implied"].row(dates.index_of(january(11)))

    assert on_friday("TOKYO") == pytest.approx((monday["high"], friday["low"], monday["close"], 34))
    assert on_friday("NY") == pytest.approx((friday["high"], friday["low"], friday["close"], 31))
    dates = load_series(tokyo.store.snapshot(), "WELLINGTON")["date"]
    wednesday = leader_prices(tokyo.store.snapshot(), "WELLINGTON", dates, "NY", None).rows[
        dates.index_of(january(9))
    ]
    assert (
        wednesday["close"].item() and wednesday["implied"].item() is None
    )  # it opens before the VIX has closed


def implied(lake, calendar, as_of=None, **settings):
    quotes = sessions("XCBF", FIRST, LAST).select("date", close=20.0 + pl.col("date").dt.day())
    source = lake.write(quotes.filter(pl.col("date") != january(24)), "vix.csv")
    add(lake, "X", calendar, telling(calendar or "XTKS"), implied=source, **settings)
    rows = load_series(lake.store.snapshot(), "X", as_of)
    return dict(rows.select("date", (100 * pl.col("implied") - 20).round(6)).rows())


def test_implied_volatility_follows_the_same_rule(lake):
    days = implied(lake, "XTKS", implied_calendar="XCBF")
    assert [days[january(day)] for day in (9, 11, 21, 24)] == [9, 14, 18, None]


def test_a_quote_after_the_runs_day_is_not_used(lake):
    assert implied(lake, "XTKS", january(11), implied_calendar="XCBF")[january(11)] == 11


def test_a_quote_of_the_same_date_is_not_used_where_the_next_session_opens_before_it(lake):
    """In January, Wellington opens a quarter of an hour before Chicago's close."""
    assert implied(lake, "XNZE", implied_calendar="XCBF")[january(9)] == 8


def test_with_no_calendar_a_quote_goes_by_its_date(lake):
    days = implied(lake, None)
    assert [days[january(day)] for day in (11, 21)] == [11, None]
