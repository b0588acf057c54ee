"""Returns, against plain pandas and the papers' definitions."""

import json
import math
from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

from data_lake.errors import UserError
from data_lake.market import describe_asset, load_series, read_returns
from data_lake.tables import market


def series(lake):
    return load_series(lake.store.snapshot(), "X")


def test_log_returns_never_bridge_a_long_gap(lake, prices):
    holed = pl.concat([prices.head(100), prices.slice(130)])
    lake.ingest(holed)
    expected = np.delete(np.diff(np.log(holed["close"].to_numpy())), 99)
    assert series(lake)["return"].to_numpy() == pytest.approx(expected)
    assert lake.table(market.RETURNS).filter(pl.col("log_return").is_null())["days"].item() > 40
    from_file = read_returns(lake.folder / "prices.csv")
    assert from_file.rows.equals(series(lake).select("date", "return")) and "gap" in from_file.notes[0]


@pytest.mark.parametrize(("frequency", "period"), [("weekly", "W"), ("monthly", "M")])
def test_longer_periods_leave_out_the_unfinished_one(lake, prices, frequency, period):
    lake.ingest(prices.head(-3))
    assert lake.ingest(prices.head(-3), frequency=frequency).status == "stored"
    closes = prices.head(-3).to_pandas().set_index("date")["close"]
    expected = np.log(closes.groupby(closes.index.to_period(period)).last()).diff().iloc[1:-1]
    assert series(lake)["return"].to_numpy() == pytest.approx(expected.to_numpy())


def test_monthly_data_keeps_its_frequency_and_cannot_be_made_daily(lake, prices):
    monthly = prices.group_by(pl.col("date").dt.month_start(), maintain_order=True).last()
    assert "cannot give daily" in lake.ingest(monthly, frequency="daily").message
    lake.ingest(monthly)
    assert describe_asset(lake.store.snapshot(), "X")["frequency"] == "monthly"
    assert series(lake).height == monthly.height - 1


def test_a_discount_rate_accrues_over_calendar_days_from_the_previous_close(lake, prices):
    rates = prices.select("date", DTB3=pl.int_range(pl.len()) / 100)
    lake.ingest(prices, risk_free=lake.write(rates.slice(10), "bills.csv"))
    bill_prices = 1 - rates["DTB3"].to_numpy()[:-1] / 100 * 91 / 360
    earned = -np.log(bill_prices) / 91 * prices["date"].diff().dt.total_days().to_numpy()[1:]
    plain = np.diff(np.log(prices["close"].to_numpy()))
    assert series(lake)["return"].to_numpy() == pytest.approx((plain - earned)[10:], abs=1e-12)
    lake.ingest(prices)
    assert series(lake)["return"].to_numpy() == pytest.approx(plain)


def test_a_rate_per_period_and_the_french_market_return(lake, prices):
    french = prices.select(
        pl.col("date").dt.strftime("%Y%m%d").alias(""),
        **{"Mkt-RF": pl.col("close").pct_change() * 100},
        RF=0.02,
    )
    path = lake.write(french, "factors.csv")
    lake.ingest(prices, risk_free=path)
    assert series(lake)["return"].to_numpy() == pytest.approx(
        np.diff(np.log(prices["close"].to_numpy())) - math.log(1.0002)
    )
    lake.ingest(source=path, symbol="M")
    expected = np.log((1.0002 + french["Mkt-RF"].to_numpy()[1:] / 100) / 1.0002)
    assert load_series(lake.store.snapshot(), "M")["return"].to_numpy() == pytest.approx(expected)
    assert read_returns(path).rows["return"].to_numpy() == pytest.approx(expected)


def test_a_rate_of_unknown_kind_is_refused_and_a_rate_alone_cannot_be_fitted(lake, prices):
    path = lake.write(prices.select("date", bills=2.5), "bills.csv")
    assert "--values discount-rate" in lake.ingest(prices, risk_free=path).message
    lake.ingest(source=path, symbol="R", values="annual-rate")
    with pytest.raises(UserError, match="risk_free"):
        load_series(lake.store.snapshot(), "R")


def test_the_range_estimate_recovers_a_simulated_variance(lake):
    random, days = np.random.default_rng(1), 1500
    steps = np.hstack([random.normal(0, 0.005, (days, 1)), random.normal(0, 0.01 / 2000**0.5, (days, 2000))])
    paths = 100 * np.exp(steps.cumsum().reshape(days, -1))
    dates = pl.date_range(date(2015, 1, 1), date(2020, 1, 1), eager=True).head(days)
    lake.ingest(
        pl.DataFrame(
            {
                "date": dates,
                "open": paths[:, 0],
                "high": paths.max(1),
                "low": paths.min(1),
                "close": paths[:, -1],
            }
        )
    )
    assert series(lake)["range_variance"].mean() == pytest.approx(0.005**2 + 0.01**2, rel=0.06)


def test_ready_made_variance_gains_the_overnight_return_from_the_assets_prices(lake, prices):
    lake.ingest(prices, realized=lake.write(prices.select("date", measure=0.8), "rv.csv"))
    overnight = np.log(prices["open"].to_numpy()[1:] / prices["close"].to_numpy()[:-1])
    assert series(lake)["realized"].to_numpy() == pytest.approx(0.8e-4 + overnight**2)
    assert set(lake.table(market.REALIZED)["method"]) == {"supplied"}


def test_a_file_is_screened_as_an_ingest_would(lake, prices):
    closes = prices.select("date", "close")
    found = read_returns(lake.write(closes.with_columns(closes["close"].clone().scatter(5, -1))))
    assert found.rows.height == 398 and "line 7" in found.notes[0]
    for rows, cause in [
        (pl.concat([closes, closes.with_columns(pl.col("close") + 1)]), "different values"),
        (pl.concat([closes.head(200), closes.tail(200).with_columns(pl.col("close") / 100)]), "scale"),
    ]:
        with pytest.raises(UserError, match=cause):
            read_returns(lake.write(rows))


def test_real_return_files(market_data):
    for name, size, first in [
        ("dmbp", 1974, 0.12533286),
        ("nikkei", 4246, 0.201268),
        ("sp500ret", 5523, 0.0088404471),
    ]:
        returns = read_returns(market_data / f"benchmarks/{name}.csv").rows["return"]
        assert (len(returns), returns[0]) == (size, pytest.approx(first))
    for case in json.loads((market_data / "family_optima.json").read_text()):
        dates = read_returns(market_data / case["file"]).rows["date"].cast(pl.String)
        assert ((dates >= case["start"]) & (dates <= case["end"])).sum() in (case["n"], case["n"] + 1)


def test_the_oxford_man_variances_fall_on_their_own_days(lake, market_data):
    daily, realized = (
        market_data / "daily/sp500_yfinance_1927-2026.csv",
        market_data / "benchmarks/oxfordman_spx.csv",
    )
    lake.ingest(source=str(daily), realized=str(realized))
    both = lake.table(market.REALIZED).join(lake.table(market.DAILY_PRICES), on="date")
    assert both.height > 5010 and (both["close"] / both["close_right"] - 1).abs().quantile(0.95) < 0.002


def test_the_last_bill_rate_is_carried_for_100_days_and_no_further(lake, prices):
    rates = prices.head(50).select("date", DTB3=pl.lit(1.5))
    lake.ingest(prices, risk_free=lake.write(rates, "rates.csv"))
    covered = prices.filter(pl.col("date") <= rates["date"][-1] + timedelta(100))
    assert series(lake)["date"].equals(covered["date"].slice(1))


def test_without_an_open_the_range_is_parkinsons_and_reaches_the_previous_close(lake, prices):
    lake.ingest(prices.drop("open"))
    high, low, close = (prices[name].to_numpy() for name in ("high", "low", "close"))
    ratio = np.maximum(high[1:], close[:-1]) / np.minimum(low[1:], close[:-1])
    assert series(lake)["range_variance"].to_numpy() == pytest.approx(np.log(ratio) ** 2 / math.log(16))
