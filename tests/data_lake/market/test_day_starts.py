"""Yahoo's rows for a currency have the day's own range, and as their close the price at its start."""

from datetime import date

import numpy as np
import polars as pl
import pytest

from data_lake.market.review.verdict import judge_data
from data_lake.tables import market

DATES = np.busday_offset("2016-03-01", np.arange(120))
FALL = date(2016, 6, 24)
_steps = (
    np.random.default_rng(3).normal(0, 0.001, (120, 24)) - 0.001 * (np.datetime64(FALL) == DATES)[:, None]
)
_hours = 1.1 * np.exp(_steps.cumsum()).reshape(120, 24)
_opens = np.append(1.1, _hours[:-1, -1])
TRUE = pl.DataFrame(
    {
        "Date": DATES,
        "Open": _opens,
        "High": np.maximum(_hours.max(axis=1), _opens),
        "Low": np.minimum(_hours.min(axis=1), _opens),
        "Close": _hours[:, -1],
    }
)
YAHOO = TRUE.with_columns(Close=pl.col("Open") * 1.00003, Volume=0)


def closes(lake):
    return lake.table(market.DAILY_PRICES)["close"].to_list()


@pytest.mark.parametrize(
    ("rows", "name"),
    [
        (YAHOO, "prices.csv"),
        (YAHOO["Date", "Close"], "EURUSD=X.csv"),
        (YAHOO.select("Date", pl.col("Close").alias("EURUSD=X")), "prices.csv"),
    ],
)
def test_a_fall_lands_on_its_own_day(lake, rows, name):
    assert "--close-at" in lake.ingest(source=lake.write(rows, name)).message
    assert closes(lake) == pytest.approx(TRUE["Close"][:-1].to_list(), rel=4e-5)
    assert lake.table(market.RETURNS).sort("log_return")["date"][0] == FALL


@pytest.mark.parametrize(
    ("rows", "options"),
    [
        (TRUE, {}),
        (TRUE.with_columns(Open="Close"), {}),
        (YAHOO, {"close_at": "end"}),
        (TRUE, {"symbol": "EUR=X"}),
    ],
)
def test_true_closes_stay(lake, rows, options):
    lake.ingest(rows, **options)
    assert lake.table(market.DAILY_PRICES, options.get("symbol", "X"))["close"].equals(rows["Close"])


def test_rates_that_were_stored_late_are_pointed_out_and_dated_again(lake, monkeypatch):
    with monkeypatch.context() as earlier_release:
        earlier_release.setattr("data_lake.reading.interpreting._date_closes", lambda *_: None)
        lake.ingest(YAHOO)
    last = TRUE["Date"][-1]
    verdict = judge_data(lake.store.snapshot(), "X", last, last)
    assert verdict.word == "suspect" and "a day late" in verdict.message
    assert "are now dated rightly" in lake.ingest(YAHOO).verdict.message
    assert closes(lake)[:-1] == TRUE["Close"][:-1].to_list()
    assert judge_data(lake.store.snapshot(), "X", last, last).word == "ok"
    assert lake.ingest(YAHOO).status == "unchanged"
