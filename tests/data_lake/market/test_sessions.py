from datetime import date, timedelta

import polars as pl

from data_lake.market.sessions import trading_days


def weekdays(first, last, *among):
    days = pl.date_range(first, last, eager=True)
    return days.filter(days.dt.weekday().is_in(among))


def test_without_a_calendar_the_week_is_inferred_and_no_later_date_changes_a_coming_month():
    old, new = (7, 1, 2, 3, 4), (1, 2, 3, 4, 5)
    dates = weekdays(date(2024, 1, 1), date(2024, 12, 31), *old)
    dates = dates.append(weekdays(date(2025, 1, 1), date(2025, 12, 31), *new))
    whole = trading_days(dates, None)
    assert set(whole.filter(whole.dt.year() == 2024).dt.weekday()) == set(old)
    assert set(whole.filter(whole.dt.year() == 2026).dt.weekday()) == set(new)
    for count in range(250, len(dates), 10):
        known, month = trading_days(dates[:count], None), dates[count - 1] + timedelta(40)
        assert known.filter(known <= month).equals(whole.filter(whole <= month))


def test_a_calendar_knows_the_coming_holidays():
    days = trading_days(weekdays(date(1989, 1, 2), date(2018, 12, 21), 1, 2, 3, 4, 5), "XETR")
    assert days.filter(days > date(2018, 12, 21))[0] == date(2018, 12, 27)
    assert days.is_sorted() and days.is_unique().all() and days[0] == date(1989, 1, 2)
