"""Some calendars know the holidays only up to a year's end."""

from datetime import date

import pandas as pd
import polars as pl
from exchange_calendars.exchange_calendar_xses import XSESExchangeCalendar

from data_lake.tables import market


def test_past_its_end_a_calendar_gives_way_to_weekdays_with_a_warning(lake, prices, monkeypatch):
    monkeypatch.setattr(XSESExchangeCalendar, "bound_max", classmethod(lambda _: pd.Timestamp("2017-12-31")))
    day = pl.col("date")
    rows = prices.filter(day.dt.year() == 2018, ~day.is_between(date(2018, 6, 4), date(2018, 6, 8)))
    outcome = lake.ingest(rows, calendar="XSES")
    assert lake.verdicts() == {"calendar_ended": "warning", "missing_days": "warning"}
    assert "XSES ends on 2017-12-29" in " ".join(outcome.warnings)
    assert not lake.table(market.VALIDATIONS)["message"].str.contains("Every session").any()
