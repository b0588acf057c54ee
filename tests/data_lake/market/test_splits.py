"""A split must leave the realized measures as they would be without it."""

from datetime import datetime, time, timedelta

import numpy as np
import polars as pl
import pytest

from data_lake.tables import market

PRICES = pl.col("open", "high", "low", "close")


def as_traded(rows, day):
    return rows.with_columns(PRICES * pl.when(pl.col("date") < day).then(2).otherwise(1))


def bars_of(days):
    """Half-hour bars that go from each day's open to its close."""
    bars = []
    for day in days.iter_rows(named=True):
        path, start = np.linspace(day["open"], day["close"], 14), datetime.combine(day["date"], time(9, 30))
        bars += [(start + timedelta(minutes=30 * i), path[i], path[i + 1]) for i in range(13)]
    return pl.DataFrame(bars, ["time", "open", "close"], orient="row")


@pytest.mark.parametrize("measure", ["bars", "restated bars", "bars and restated closes", "rv"])
def test_the_overnight_return_across_a_split(lake, prices, measure):
    days = prices.slice(230, 30)
    traded = as_traded(days, days["date"][20])
    daily = days if "closes" in measure else traded.with_columns(adj_close=days["close"])
    if measure == "rv":
        inputs = {"realized": lake.write(days.select("date", rv=pl.col("close") / 3e7), "rv.csv")}
    else:
        bars = lake.write(bars_of(days if measure == "restated bars" else traded), "bars.csv")
        inputs = {"intraday": {"source": bars, "timezone": "America/New_York", "label": "start"}}
    assert lake.ingest(daily, calendar="XNYS", **inputs).status == "stored"
    realized = lake.table(market.REALIZED)
    expected = (days["open"] / days["close"].shift()).log()
    np.testing.assert_allclose(realized["overnight_return"][1:], expected[1:], atol=1e-9)
    assert realized["total_variance"].max() < 1e-3
