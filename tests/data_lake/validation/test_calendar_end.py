"""Some calendars know the holidays only up to a year's end."""

from datetime import date

import pandas as pd
import polars as pl
import pytest
from exchange_calendars.exchange_calendar_xses import XSESExchangeCalendar

from data_lake import calendars
from data_lake.calendars import sessions
from data_lake.tables import market


def test_past_its_end_a_calendar_gives_way_to_weekdays_with_a_warning(lake, prices, monkeypatch):
    monkeypatch.setattr(XSESExchangeCalendar, "bound_max", classmethod(lambda _: pd.Timestamp("2017-12-31")))
    monkeypatch.setattr(
        calendars, "_schedule", calendars._schedule.__wrapped__
    )  # past what other tests cached
    day = pl.col("date")
    rows = prices.filter(day.dt.year() == 2018, ~day.is_between(date(2018, 6, 4), date(2018, 6, 8)))
    outcome = lake.ingest(rows, calendar="XSES")
    assert lake.verdicts() == {"calendar_ended": "warning", "missing_days": "warning"}
    assert "XSES ends on 2017-12-29" in " ".join(outcome.warnings)
    assert not lake.table(market.VALIDATIONS)["message"].str.contains("Every session").any()


@pytest.mark.parametrize("code", ["XIDX", "XKAR"])
def test_a_year_is_known_only_if_it_has_its_movable_holidays(code):
    days = sessions(code, date(2024, 1, 1), date(2035, 12, 31))
    years = days.group_by(pl.col("date").dt.year()).agg(pl.len(), pl.col("is_known").all()).sort("date")
    assert years["is_known"][0] and not years["is_known"][-1]
    assert years.filter("is_known")["len"].max() < 254


@pytest.mark.parametrize(
    ("code", "year", "week"),
    [
        ("XSAU", 2010, "12367"),
        ("XSAU", 2018, "12347"),
        ("XSAU", 2035, "12347"),
        ("XDFM", 2020, "12347"),
        ("XDFM", 2035, "12345"),
    ],
)
def test_the_gulfs_weeks_hold_beyond_their_calendars(code, year, week):
    weekdays = sessions(code, date(year, 1, 1), date(year, 12, 31))["date"].dt.weekday()
    assert sorted(set(weekdays)) == [*map(int, week)]
