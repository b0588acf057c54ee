"""Dates in every container, the series aligned by them, and series that are all positive."""

from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import volengine as ve
from tests.volengine.series import shipped, sp500
from volengine.fitting.samples.inputs import as_sample

RETURNS, DAYS = sp500()[-400:], shipped()["date"][-400:].to_numpy()
INDEX = pd.DatetimeIndex(DAYS)
TOKYO, NEW_YORK = INDEX.tz_localize("Asia/Tokyo"), INDEX.tz_localize("America/New_York")
SPELLINGS = ("%Y-%m-%d", "%Y%m%d", "%Y/%m/%d", "%m/%d/%Y", "%d/%m/%Y", "%d.%m.%y", "%b %d, %Y", "%d-%b-%y")
LABELS = {
    **{spelling: INDEX.strftime(spelling) for spelling in SPELLINGS},
    "objects": INDEX.astype(object),
    "dates": pd.Index(INDEX.date),
    "periods": INDEX.to_period("D"),
    "categories": pd.CategoricalIndex(INDEX),
    "zoned": TOKYO,
    "zoned objects": TOKYO.astype(object),
    "zoned text": NEW_YORK.astype(str),
    "zoned text, day first": NEW_YORK.strftime("%d/%m/%Y %H:%M %z"),
    "zoned arrow": pd.Index(pd.arrays.ArrowExtensionArray(pa.array(TOKYO))),
}
INDEXES = LABELS | {
    "asset, date": pd.MultiIndex.from_product([["SPX"], INDEX]),
    "text, asset": pd.MultiIndex.from_product([INDEX.astype(str), ["SPX"]]),
    "expiry, date": pd.MultiIndex.from_product([[pd.Timestamp("2030-01-01")], INDEX]),
}
COLUMNS = LABELS | {
    "polars": pl.Series(DAYS),
    "polars text": pl.Series(DAYS).cast(pl.String),
    "polars zoned": pl.Series(TOKYO),
    "pandas zoned": pd.Series(TOKYO),
    "arrow zoned": pa.array(TOKYO),
    "list zoned": [datetime(d.year, d.month, d.day, tzinfo=ZoneInfo("Asia/Tokyo")) for d in INDEX],
}


def same_days(sample):
    assert sample.dates.dtype == DAYS.dtype
    np.testing.assert_array_equal(sample.dates, DAYS)


@pytest.mark.parametrize("kind", INDEXES)
def test_an_index_gives_the_local_days_and_must_be_in_order(kind):
    returns = pd.Series(RETURNS, INDEXES[kind])
    same_days(as_sample(returns))
    for wrong in (returns[::-1], returns[::-1].to_frame(), returns.sample(frac=1, random_state=0)):
        with pytest.raises(ValueError, match="oldest to newest"):
            ve.fit(wrong)
    with pytest.raises(ValueError, match="oldest to newest"):
        ve.fit(returns[::-1], dates=DAYS)


@pytest.mark.parametrize("kind", COLUMNS)
def test_dates_give_the_local_days_and_must_be_in_order(kind):
    same_days(as_sample(RETURNS, COLUMNS[kind]))
    with pytest.raises(ValueError, match="oldest to newest"):
        ve.fit(RETURNS, dates=COLUMNS[kind][::-1])


@pytest.mark.parametrize("table", [pl.DataFrame, pd.DataFrame, pa.table])
def test_a_table_may_hold_its_dates_in_a_column(table):
    same_days(as_sample(table({"day": DAYS, "r": RETURNS})))
    with pytest.raises(ValueError, match="oldest to newest"):
        ve.fit(table({"day": DAYS[::-1].astype(str), "r": RETURNS}))


MONTHS = pd.period_range("1980-01", periods=400, freq="M")


@pytest.mark.parametrize(
    "index",
    [
        INDEX.strftime("%Y%m%d").astype(int),
        INDEX.as_unit("s").astype(int),
        MONTHS.strftime("%Y%m").astype(int),
        *(MONTHS.strftime(spelling) for spelling in ("%Y%m", "%Y-%m", "%b %Y", "01/%m/%Y")),
        pd.period_range("1900Q1", periods=400, freq="Q").astype(str),
        pd.MultiIndex.from_product([INDEX[:100], range(4)]),
    ],
    ids=lambda index: str(index[0]),
)
def test_other_marks_of_time_must_not_run_backwards(index):
    returns = pd.Series(RETURNS, index)
    assert len(as_sample(returns)) == 400
    with pytest.raises(ValueError, match="oldest to newest"):
        as_sample(returns[::-1])


@pytest.mark.parametrize("index", [range(400, 0, -1), [f"trade {i}" for i in range(400, 0, -1)]])
def test_labels_that_are_no_dates_may_have_any_order(index):
    assert as_sample(pd.Series(RETURNS, index)).dates is None


def test_a_panel_is_not_one_series():
    with pytest.raises(ValueError, match="one asset"):
        ve.fit(pd.Series(RETURNS, pd.MultiIndex.from_product([INDEX[:200], ["A", "B"]])))


def test_dates_that_read_two_ways_are_not_guessed():
    with pytest.raises(ValueError, match="day or the month first"):
        as_sample(RETURNS, MONTHS.strftime("01/%m/%Y"))


@pytest.mark.parametrize("kind", ["zoned", "zoned objects", "%d/%m/%Y", "periods", "asset, date"])
def test_side_series_are_aligned_by_date(kind):
    side = pd.Series(np.arange(400.0), INDEXES[kind]).sample(frac=1, random_state=0)
    dated = [
        (RETURNS[9:], DAYS[9:]),
        (pd.Series(RETURNS[9:]), NEW_YORK[9:]),
        (pd.Series(RETURNS[9:], INDEX[9:] + pd.Timedelta(hours=16)), None),
        (pl.DataFrame({"date": DAYS[9:], "r": RETURNS[9:]}), None),
    ]
    for returns, dates in dated:
        for exog in ({"x": side}, side.rename("x"), side.to_frame("x")):
            sample = as_sample(returns, dates, exog, side)
            assert sample.exog["x"].tolist() == sample.realized.tolist() == list(range(9, 400))


def test_a_polars_table_of_regressors_is_aligned_by_its_dates():
    table = pl.DataFrame({"date": DAYS, "x": RETURNS**2})
    aligned = ve.fit(RETURNS, dates=DAYS, exog=table.reverse())
    assert aligned.params == ve.fit(RETURNS, exog={"x": RETURNS**2}).params


@pytest.mark.parametrize(
    ("rows", "dates", "cause"),
    [
        (np.arange(400)[::-1], None, "oldest to newest"),
        (np.r_[0:400, 7], DAYS, f"more than one value for {DAYS[7]}"),
        (np.r_[0:7, 8:400], DAYS, "fill or drop the gaps"),
        (np.arange(400), DAYS + 5000, "none of the dates"),
    ],
)
def test_a_regressor_that_cannot_be_aligned_is_refused(rows, dates, cause):
    with pytest.raises(ValueError, match=cause):
        ve.fit(RETURNS, dates=dates, exog={"x": pd.Series(RETURNS**2, INDEX).iloc[rows]})


@pytest.mark.parametrize("held", [pd.Index, pd.Series, pl.Series, list, lambda hours: hours.astype(str)])
@pytest.mark.parametrize("first", ["2023-10-20", "2023-03-20"])
def test_hours_run_across_a_change_of_clocks(held, first):
    hours = pd.date_range(first, periods=400, freq="h", tz="Europe/London")
    side = pd.Series(np.arange(400.0), hours.tz_convert("Asia/Tokyo"))[::-1]
    sample = as_sample(RETURNS, held(hours), {"x": side})
    np.testing.assert_array_equal(sample.dates, hours.tz_localize(None))
    assert sample.exog["x"].tolist() == list(range(400))


def rate(persistence):
    noise, values = np.random.default_rng(0).normal(0, 0.3, 600), np.zeros(600)
    for t in range(1, 600):
        values[t] = persistence * values[t - 1] + noise[t]
    return 5 + values


def test_a_positive_series_that_is_no_price_is_fitted():
    assert ve.fit(rate(0.5)).loglik == pytest.approx(ve.fit(rate(0.5) - 5).loglik, abs=1e-4)


def test_a_persistent_positive_series_needs_an_autoregressive_mean():
    with pytest.raises(ValueError, match=r"prices.*ar=1"):
        ve.fit(rate(0.97))
    fit = ve.fit(rate(0.97), ar=1)
    assert fit.params["phi1"] == pytest.approx(0.97, abs=0.03)
    assert ve.filter(rate(0.97), "garch", fit.params, ar=1).loglik == pytest.approx(fit.loglik)
    assert ve.roll(rate(0.97), window=600, ar=1)["loglik"][0] == pytest.approx(fit.loglik)


@pytest.mark.parametrize("length", [50, 120, 500, 5000])
def test_prices_and_gross_returns_are_refused(length):
    for first in range(0, len(sp500()) - length, length):
        logs = sp500()[first : first + length] / 100
        with pytest.raises(ValueError, match="like prices"):
            ve.fit(40 * np.exp(logs.cumsum()))
        with pytest.raises(ValueError, match="gross returns"):
            ve.fit(np.exp(logs), ar=1)
