"""No price is stored for a session that has not ended."""

from datetime import UTC, date, datetime, timedelta

import polars as pl
import pytest

from data_lake.errors import UserError
from data_lake.market.review.correcting import correct_price
from data_lake.tables import market
from data_lake.timing import has_ended
from data_lake.validation.measures import today


@pytest.mark.parametrize(
    ("now", "calendar", "last"),
    [
        ("2024-07-02 19:59", "XNYS", 1),
        ("2024-07-02 20:00", "XNYS", 2),
        ("2024-07-03 17:00", "XNYS", 3),  # a half day
        ("2024-07-04 12:00", "XNYS", 3),  # a holiday
        ("2024-07-02 06:30", "XTKS", 2),
        ("2024-07-02 02:30", None, 1),
        ("2024-07-02 12:00", None, 2),
    ],
)
def test_the_last_session_that_has_ended(now, calendar, last):
    days = pl.date_range(date(2024, 6, 24), date(2024, 7, 12), eager=True)
    ended = has_ended(days, calendar, datetime.fromisoformat(now).replace(tzinfo=UTC))
    assert days.filter(ended).equals(days.filter(days <= date(2024, 7, last)))


def test_a_row_dated_tomorrow_waits_and_is_read_again(lake, prices, monkeypatch):
    tomorrow = today() + timedelta(1)
    rows = prices.with_columns(date=pl.date_range(tomorrow - timedelta(399), tomorrow))
    outcome = lake.ingest(rows, calendar="24/7")
    assert outcome.status == "stored" and "has not ended" in outcome.warnings[0]
    assert lake.table(market.DAILY_PRICES)["date"][-1] < today()
    with pytest.raises(UserError, match="has not ended"):
        correct_price(lake.store, "X", tomorrow, "set", 2500.0)

    later = datetime.now(UTC) + timedelta(1)
    monkeypatch.setattr("data_lake.market.storing.has_ended", lambda *given: has_ended(*given, later))
    assert lake.ingest(rows[:-1], calendar="24/7").added == 1


def test_a_close_cannot_be_set_far_beyond_the_prices(lake, prices):
    lake.ingest(prices, calendar="XNYS")
    with pytest.raises(UserError, match="end on 2018-12-31, 31 days before 2019-01-31"):
        correct_price(lake.store, "X", date(2019, 1, 31), "set", 2500.0)
    for day in (3, 8):
        correct_price(lake.store, "X", date(2019, 1, day), "set", 2500.0)
    assert lake.table(market.DAILY_PRICES).height == 402
