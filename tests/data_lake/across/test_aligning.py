from datetime import date, timedelta

import polars as pl

from data_lake.across.aligning import Member, aligned

MONDAY = date(2019, 1, 7)


def member(returns, calendar=None, frequency="daily"):
    """`returns` is by days since the Monday."""
    rows = pl.DataFrame(
        {"date": [MONDAY + timedelta(day) for day in returns], "log_return": returns.values()}
    )
    return Member("X", frequency, calendar, False, rows.cast({"log_return": pl.Float64}))


def by_day(*members):
    common = aligned(members)
    return {(day - MONDAY).days: list(row) for day, row in zip(common.dates, common.returns, strict=True)}


def test_holidays_and_weekends_lose_no_return():
    index, coin = member({3: 1, 4: 2, 8: 3}), member(dict.fromkeys(range(2, 10), 10))
    assert by_day(index, coin) == {3: [1, 10], 4: [2, 10], 7: [0, 30], 8: [3, 10]}
    assert len(by_day(coin, coin)) == 8


def test_days_in_a_gap_are_not_taken_for_calm_ones():
    assert list(by_day(member({0: 1, 1: 1, 3: None, 4: 1}), member(dict.fromkeys(range(5), 1)))) == [0, 1, 4]


def test_only_a_calendar_tells_a_holiday_from_a_late_file():
    """Tokyo was shut on the second Monday, and open the day after."""
    other = member({3: 1, 4: 1, 7: 1, 8: 1})
    assert list(by_day(member({3: 1, 4: 1}, "XTKS"), other)) == [3, 4, 7]
    assert list(by_day(member({3: 1, 4: 1}), other)) == [3, 4]


def test_weeks_that_end_on_different_days_are_one_period():
    one, other = (member(weeks, frequency="weekly") for weeks in ({4: 1, 10: 2, 18: 3}, {3: 10, 11: 20}))
    assert by_day(one, other) == {4: [1, 10], 11: [2, 20]}


def test_beyond_its_calendar_a_missing_day_may_be_a_holiday_for_a_week():
    last = date(2040, 1, 24)
    indian = Member("X", "daily", "XBOM", False, pl.DataFrame({"date": [last], "log_return": [0.0]}))
    assert [indian.known_until(last + timedelta(days)) - last for days in (2, 20)] == [
        timedelta(2),
        timedelta(7),
    ]
