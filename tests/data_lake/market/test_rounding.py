"""A dividend leaves the earlier returns as they were, and a real revision does not."""

import numpy as np
import polars as pl
import pytest

from data_lake.tables import market

DIVIDEND = 0.9953
ROUNDINGS = {
    "none": lambda price: price,
    "single precision": lambda price: price.cast(pl.Float32).cast(pl.Float64),
    "six decimals": lambda price: price.round(6),
}


def adjusted(prices, factor, rounding="none"):
    """A fund that costs about a dollar once adjusted, and paid a dividend on row 390."""
    basis = pl.when(pl.int_range(pl.len()) < 390).then(factor).otherwise(1.0) / 2999
    return prices.with_columns(ROUNDINGS[rounding](pl.col("close") * basis).alias("adj close"))


def revised(prices, column, row, step):
    return prices.with_columns(pl.col(column) + step * (pl.int_range(pl.len()) == row))


def moved(lake, before, column):
    after = lake.table(market.RETURNS).head(before.height)
    return after[column].ne_missing(before[column]).arg_true().to_list()


@pytest.mark.parametrize(
    ("rounding", "frequency"), [*((name, "daily") for name in ROUNDINGS), ("six decimals", "weekly")]
)
def test_a_dividend_leaves_earlier_returns_bit_for_bit(lake, prices, rounding, frequency):
    rates = lake.write(prices.select("date", DTB3=pl.lit(1.5)), "rates.csv")
    settings = {"frequency": frequency, "risk_free": rates}
    lake.ingest(adjusted(prices, 1.0, rounding).head(390), **settings)
    before = lake.table(market.RETURNS)
    assert before["excess_return"].count() and before["range_variance"].count()
    for days in (395, 400):  # the night of the dividend, and a later one
        assert lake.ingest(adjusted(prices, DIVIDEND, rounding).head(days), **settings).added == 5
        assert lake.table(market.RETURNS).head(before.height).equals(before)
    if frequency == "daily":
        exact = np.diff(np.log(adjusted(prices, DIVIDEND)["adj close"]))
        assert lake.table(market.RETURNS)["log_return"].to_numpy() == pytest.approx(exact, abs=2e-6)


@pytest.mark.parametrize("tick", [0.01, 0.0001])
def test_one_tick_gets_through_even_on_the_night_of_a_dividend(lake, prices, tick):
    lake.ingest(adjusted(prices, 1.0).head(390))
    before = lake.table(market.RETURNS)
    prices = revised(prices, "close", 100, tick)
    lake.ingest(adjusted(prices, DIVIDEND))
    assert moved(lake, before, "log_return") == [99, 100]
    prices = revised(revised(prices, "close", 200, tick), "high", 300, tick)
    lake.ingest(adjusted(prices, DIVIDEND))
    assert moved(lake, before, "log_return") == [99, 100, 199, 200]
    assert 299 in moved(lake, before, "range_variance")


def test_a_dividend_reported_late_changes_the_return_of_its_day_alone(lake, prices):
    lake.ingest(adjusted(prices, 1.0))
    before = lake.table(market.RETURNS)
    lake.ingest(adjusted(prices, 0.9999))
    assert moved(lake, before, "log_return") == [389]


def test_a_revised_bill_rate_gets_through(lake, prices):
    rates = prices.select("date", DTB3=pl.lit(1.5))
    lake.ingest(adjusted(prices, 1.0), risk_free=lake.write(rates, "rates.csv"))
    before = lake.table(market.RETURNS)
    lake.ingest(adjusted(prices, 1.0), risk_free=lake.write(revised(rates, "DTB3", 50, 0.01), "rates.csv"))
    assert moved(lake, before, "excess_return") == [50]


def test_closes_that_are_all_rescaled_keep_their_returns(lake, prices):
    lake.ingest(prices.select("date", "close"))
    before = lake.table(market.RETURNS)
    assert lake.ingest(prices.select("date", pl.col("close") * DIVIDEND)).revised == 400
    assert lake.table(market.RETURNS).equals(before)
