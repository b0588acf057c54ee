from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

from data_lake.across.aligning import Member, Members, aligned, portfolio_series
from data_lake.across.positions import Portfolio

MONDAY = date(2019, 1, 7)


def member(returns, calendar=None, frequency="daily"):
    """`returns` is by days since the Monday."""
    rows = pl.DataFrame(
        {"date": [MONDAY + timedelta(day) for day in returns], "log_return": returns.values()}
    )
    return Member("X", frequency, calendar, False, rows.cast({"log_return": pl.Float64}))


def by_day(*members, traded=None):
    common = aligned(members, traded or len(members))
    return {(day - MONDAY).days: list(row) for day, row in zip(common.dates, common.returns, strict=True)}


def test_holidays_and_weekends_lose_no_return():
    index, coin = member({3: 1, 4: 2, 8: 3}), member(dict.fromkeys(range(2, 10), 10))
    assert by_day(index, coin) == {3: [1, 10], 4: [2, 10], 7: [0, 30], 8: [3, 10]}
    assert len(by_day(coin, coin)) == 8


def test_an_exchange_rate_adds_no_dates_and_its_earlier_history_is_left_out():
    rate = member(dict.fromkeys(range(-7, 5), 10))
    assert by_day(member({0: 1, 1: 2, 4: 3}), rate, traded=1) == {1: [2, 10], 4: [3, 30]}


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


@pytest.mark.parametrize("is_inverted", [False, True])
def test_the_return_is_the_profit_of_the_amounts_in_the_home_currency(lake, prices, nasdaq, is_inverted):
    rate = prices.select("date", close=1.2 * np.exp(np.random.default_rng(0).normal(0, 0.005, 400).cumsum()))
    files = {
        "A": prices,
        "B": nasdaq,
        "FX": rate.with_columns(pl.col("close") ** (-1.0 if is_inverted else 1.0)),
    }
    for symbol, rows in files.items():
        lake.ingest(symbol=symbol, source=lake.write(rows, f"{symbol}.csv"))
    positions = [
        {"symbol": "B", "amount": -100, "fx": "FX", "invert_fx": is_inverted},
        {"symbol": "A", "amount": 300},
    ]
    portfolio = Portfolio(name="P", positions=positions)
    series = portfolio_series(portfolio, Members(lake.store.snapshot(), None).gains(portfolio))
    profit = 300 * prices["close"].pct_change() - 100 * (nasdaq["close"] * rate["close"]).pct_change()
    assert portfolio.exposure == 400
    assert (400 * series["return"]).to_list() == pytest.approx(profit[1:].to_list())
