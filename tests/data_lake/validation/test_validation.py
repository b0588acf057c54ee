"""Each check fires on the fault that it is for, and on nothing else."""

from datetime import date, timedelta

import polars as pl
import pytest

from data_lake.storage import catalog
from data_lake.tables import market
from data_lake.validation import expectations

PRICE_COLUMNS = pl.col("open", "high", "low", "close")


def changed(rows, where, **values):
    is_there = pl.int_range(pl.len()).is_in(list(where))
    return rows.with_columns(
        **{name: pl.when(is_there).then(value).otherwise(name) for name, value in values.items()}
    )


def scaled(rows, factor):
    return rows.with_columns(PRICE_COLUMNS * factor)


FAULTS = {
    "non_positive_close": lambda rows, where: changed(rows, where, close=0),
    "future_dates": lambda rows, where: changed(rows, where, date=pl.col("date").dt.offset_by("100y")),
    "conflicting_duplicates": lambda rows, where: pl.concat([rows, scaled(rows[list(where)], 1.01)]),
    "unreadable_rows": lambda rows, where: changed(rows.cast(pl.String), where, close=pl.lit("12x")),
}


@pytest.mark.parametrize("check", FAULTS)
def test_a_few_bad_rows_are_quarantined_with_their_lines(lake, prices, check):
    outcome = lake.ingest(FAULTS[check](prices, [7, 100]))
    assert (outcome.status, outcome.added, lake.verdicts()) == ("stored", 398, {check: "quarantined"})
    rows = lake.table(market.QUARANTINE)
    assert set(rows["reason"]) == {check} and {9, 102} <= set(rows["line"])
    assert set(rows["source"]) == {str(lake.folder / "prices.csv")}
    lake.ingest(FAULTS[check](prices, [7, 100]).reverse())
    assert lake.table(market.QUARANTINE).height == rows.height


@pytest.mark.parametrize("check", FAULTS)
def test_many_bad_rows_hold_the_batch_back(lake, prices, check, monkeypatch):
    lake.ingest(prices.head(50))
    before = lake.data_files()
    monkeypatch.setattr(expectations, "SLICE_ROWS", 150)
    outcome = lake.ingest(FAULTS[check](prices, range(100, 400, 10)))
    assert (outcome.status, lake.verdicts(), lake.data_files()) == ("rejected", {check: "failed"}, before)
    assert "line 102" in outcome.message


def test_another_scale_or_instrument_is_held_back_unless_it_replaces(lake, prices, nasdaq):
    lake.ingest(prices.head(300))
    before = lake.data_files()
    lookalike = scaled(prices, 1 + 0.02 * (-1) ** pl.int_range(pl.len()))
    for rows, check in [
        (scaled(prices, 100), "change_of_scale"),
        (scaled(prices, 0.5), "change_of_scale"),
        (scaled(prices[300:301], 0.01), "change_of_scale"),
        (pl.concat([prices.head(350), scaled(prices.tail(50), 100)]), "change_of_scale"),
        (nasdaq, "change_of_instrument"),
        (nasdaq.tail(100), "change_of_instrument"),
        (lookalike, "change_of_instrument"),
        (prices.with_columns(pl.col("date").shift()).slice(1), "change_of_instrument"),
    ]:
        assert (lake.ingest(rows).status, lake.verdicts()) == ("rejected", {check: "failed"})
    assert lake.data_files() == before
    assert lake.ingest(nasdaq.tail(100), replace=True).status == "stored"
    assert lake.table(market.DAILY_PRICES)["close"].equals(nasdaq["close"].tail(100))


def test_a_crash_that_arrives_alone_is_stored(lake, prices):
    lake.ingest(prices.head(300))
    assert lake.ingest(scaled(prices[300:301], 2 / 3)).status == "stored"


def test_prices_and_returns_do_not_mix(lake, prices):
    lake.ingest(prices)
    returns = prices.select("date", log_return=pl.col("close").log().diff())
    assert "stored as prices" in lake.ingest(returns).message
    assert lake.ingest(returns, replace=True).added == 399
    assert lake.ingest(returns.with_columns(pl.col("log_return") * 2)).status == "rejected"


@pytest.mark.parametrize(
    ("checks", "spoil"),
    [
        ([], lambda rows: rows),
        (["missing_days"], lambda rows: pl.concat([rows.head(100), rows.slice(101)])),
        (["missing_days", "long_gaps"], lambda rows: pl.concat([rows.head(100), rows.slice(120)])),
        (
            ["missing_days", "mixed_frequency"],
            lambda rows: pl.concat([rows.head(100).gather_every(5), rows.slice(100)]),
        ),
        (["closed_days"], lambda rows: pl.concat([rows, rows[20:21].with_columns(date=date(2017, 7, 4))])),
        (["repeated_rows"], lambda rows: pl.concat([rows, rows.tail(1)])),
        (["stale_runs"], lambda rows: changed(rows.select("date", "close"), range(50, 55), close=2450.0)),
        (["ohlc_inconsistent"], lambda rows: changed(rows, [9], high=pl.col("low") - 1)),
        (
            ["reversing_spike"],
            lambda rows: changed(rows.select("date", "close"), [99], close=pl.col("close") * 10),
        ),
    ],
)
def test_warnings(lake, prices, checks, spoil):
    assert lake.ingest(spoil(prices), calendar="NYSE").status == "stored"
    assert lake.verdicts() == dict.fromkeys(checks, "warning")


def test_dates_a_day_early_are_noticed_without_a_calendar(lake, prices):
    lake.ingest(prices.with_columns(pl.col("date") - timedelta(1)))
    assert lake.verdicts() == {"closed_days": "warning"}


def test_the_latest_checks_are_those_of_each_inputs_newest_batch(lake, prices):
    rates = lake.write(prices.select("date", DTB3=pl.lit(1.5)), "rates.csv")
    lake.ingest(prices.head(390), risk_free=rates)
    lake.ingest(prices, risk_free=rates)
    latest = lake.store.snapshot().view(market.VALIDATIONS, ["X"]).sort("input", "check")
    assert set(latest["input"]) == {"prices", "risk_free"}
    assert latest.equals(catalog.query(lake.store, 'SELECT * FROM validations ORDER BY input, "check"'))
