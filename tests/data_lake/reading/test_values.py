"""Splits, codes, filled days, and columns that are not prices."""

from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from data_lake.assets import Asset
from data_lake.market import ingest_asset, read_returns
from data_lake.reading.options import ReadOptions
from data_lake.reading.reader import read_file
from data_lake.storage.store import Store
from data_lake.tables import market
from tests.data_lake.reading.samples import CLOSES, DAYS, RETURNS, ROWS, SPLIT, SPLITS, table


@pytest.fixture
def returns(tmp_path):
    def returns(content, **options):
        (tmp_path / "file").write_text(content, "utf-8")
        return read_returns(tmp_path / "file", ReadOptions(**options))

    return returns


def stored(tmp_path, source, wanted=market.RETURNS):
    store = Store(tmp_path / "home")
    assert ingest_asset(store, Asset(symbol="ZZ", source=str(source))).status != "rejected"
    return store.snapshot().read(wanted, "ZZ")


def walk(days, seed=1, start=1000):
    moves = np.random.default_rng(seed).normal(0, 0.01, len(days))
    return pd.Series((start * np.exp(moves.cumsum())).round(2), days.rename("date"), name="close")


@pytest.mark.parametrize("name", SPLITS)
def test_a_split_is_adjusted_by_what_the_file_holds(returns, name):
    found = returns(SPLITS[name])
    assert found.rows["return"].to_numpy() == pytest.approx(RETURNS, abs=1e-6)
    assert not any("jumps" in note for note in found.notes)


def test_adjusting_can_be_turned_off(returns):
    found = returns(SPLITS["previous close"], adjust_by="none")
    assert found.rows["return"][SPLIT - 1] == pytest.approx(RETURNS[SPLIT - 1] - np.log(4))
    assert f"{DAYS[SPLIT]}" in found.notes[0] and "4 for 1" in found.notes[0]


def test_dividends_come_from_the_total_return(returns):
    paid = np.isin(np.arange(len(ROWS)), [10, 11, 13, 60]) * 0.01
    found = returns(table("date,prc,retx,ret", lambda r: f"{r.d},{r.c},{r.r:.6f},{r.r + paid[r.i]:.6f}"))
    assert found.rows["return"].to_numpy() == pytest.approx(np.log(np.exp(RETURNS) + paid[1:]), abs=1e-6)


def test_adjusted_files_join_without_a_false_return(tmp_path):
    header, *lines = SPLITS["multiplying factor"].splitlines()
    (tmp_path / "parts").mkdir()
    for number, part in enumerate((lines[:25], lines[25:55], lines[50:])):
        (tmp_path / "parts" / f"{number}.csv").write_text("\n".join([header, *part, ""]))
        rows = stored(tmp_path, tmp_path / "parts")
    assert rows["log_return"].to_numpy() == pytest.approx(RETURNS, abs=1e-9)


@pytest.mark.parametrize(
    ("ratio", "name"), [(1.5, "3 for 2"), (2, "2 for 1"), (7, "7 for 1"), (0.1, "1 for 10")]
)
def test_a_split_that_nothing_explains_is_named(read, ratio, name):
    (note,) = read(table("date,close", lambda r: f"{r.d},{r.c * (ratio if r.i < SPLIT else 1):.2f}")).notes
    assert "split" in note and name in note and str(DAYS[SPLIT]) in note


def test_a_bad_tick_and_a_crash_are_no_splits(read):
    assert not read(table("date,close", lambda r: f"{r.d},{r.c / (2 if r.i == SPLIT else 1):.2f}")).notes
    after = {SPLIT + 1: 1.2, SPLIT + 2: 0.95, SPLIT + 3: 1.1}
    assert not read(
        table("date,close", lambda r: f"{r.d},{r.c * (2 if r.i < SPLIT else after.get(r.i, 1)):.2f}")
    ).notes


def test_real_markets_get_no_warning(market_data):
    for path in [*(market_data / "daily").iterdir(), *(market_data / "hard").iterdir()]:
        assert not read_file(path, ReadOptions()).notes, path.name
        assert not read_file(
            path, ReadOptions(columns="close=5") if "yahoo" in path.name else ReadOptions()
        ).notes


def test_codes_for_missing_returns(returns, read):
    codes = {0: "C", 20: "-66.0", 21: "-99", **dict.fromkeys(range(40, 70), "B")}
    found = returns(table("permno,date,shrout,DlyRet", lambda r: f"14001,{r.d},500,{codes.get(r.i, r.r)}"))
    assert found.rows["return"].to_list() == pytest.approx([np.log1p(r.r) for r in ROWS if r.i not in codes])
    points = read(table("date,x", lambda r: f"{r.d},{-66 if r.i == 9 else round(r.r * 1e4)}"))
    assert (points.rows.height, points.unit) == (len(ROWS), "basis-points")


def test_one_wild_return_does_not_set_the_unit(read):
    assert read(table("date,ret", lambda r: f"{r.d},{12 if r.i == 9 else r.r}")).unit == "fraction"


def test_returns_are_stored_beside_their_realized_variance(tmp_path):
    (tmp_path / "file").write_text(table("date,logret,rv", lambda r: f"{r.d},{100 * np.log1p(r.r)},0.00015"))
    rows = stored(tmp_path, tmp_path / "file")
    assert rows["log_return"][1:].to_numpy() == pytest.approx(RETURNS)
    assert rows["realized"].drop_nulls().unique().to_list() == [0.00015]


@pytest.mark.parametrize(
    ("name", "spell", "words"),
    [
        ("10y yield", lambda r: r.c / 15, "interest rate"),
        ("x", lambda r: round(r.c / 60, 2), "interest rate"),
        ("x", lambda r: 1 + r.r, "returns or a variance"),
        ("x", lambda r: r.r**2 + 1e-6, "variance"),
        ("x", lambda r: r.r, "simple-returns"),
    ],
)
def test_a_doubtful_column_names_the_option(read, name, spell, words):
    content = table(f"date,{name}", lambda r: f"{r.d},{spell(r)}")
    (note,) = read(content).notes
    assert words in note and "--values" in note
    assert not read(content, values="annual-rate").notes


@pytest.mark.parametrize(
    ("week", "fill"),
    [
        *(
            ("Mon Tue Wed Thu Fri", fill)
            for fill in (pd.Series.ffill, pd.Series.bfill, pd.Series.interpolate)
        ),
        ("Sun Mon Tue Wed Thu", pd.Series.ffill),
    ],
)
def test_filled_weekends_are_left_out(read, week, fill):
    true = walk(pd.bdate_range("2015-01-05", periods=99, freq="C", weekmask=week))
    content = fill(true.asfreq("D")).to_csv()
    reading = read(content)
    assert reading.rows["date"].to_list() == list(true.index.date)
    assert "--filled-days" in reading.notes[0]
    assert read(content, filled_days="keep").rows.height == len(true.asfreq("D"))


def test_zero_returns_on_weekends_are_left_out(read):
    true = walk(pd.bdate_range("2015-01-05", periods=99))
    content = np.log(true.asfreq("D").ffill()).diff().dropna().rename("log return").to_csv()
    assert read(content).rows["date"].to_list() == list(true.index.date)[1:]


def test_filled_holidays_are_left_out_if_they_can_be_told(read):
    weekdays = pd.bdate_range("2018-06-01", "2020-06-01")
    days = weekdays[~weekdays.strftime("%m%d").isin(["0101", "0501", "0704", "1225", "1226"])]
    assert read(walk(days, start=30_000).reindex(weekdays).ffill().to_csv()).rows["date"].to_list() == list(
        days.date
    )
    coarse = walk(days, start=2).reindex(weekdays).ffill().rename("close").to_csv()
    reading = read(coarse)
    assert reading.rows.height == len(weekdays) and "--filled-days drop" in reading.notes[0]
    assert (read(coarse, filled_days="drop").rows["close"].diff() != 0).all()


@pytest.mark.parametrize("start", [1000, 0.3])
@pytest.mark.parametrize("week", ["Mon Tue Wed Thu Fri Sat Sun", "Sun Mon Tue Wed Thu"])
def test_markets_that_trade_at_weekends_keep_them(read, week, start):
    days = pd.bdate_range("2015-01-05", periods=400, freq="C", weekmask=week)
    assert read(walk(days, start=start).to_csv()).rows.height == len(days)


def test_a_rate_keeps_its_weekends(read):
    lines = (f"{DAYS[0] + timedelta(i)},{CLOSES[i - max((i + 3) % 7 - 4, 0)] / 20}" for i in range(70))
    assert read("date,DFF", *lines).rows.height == 70


@pytest.mark.parametrize(("week", "is_joined"), [("1111101", True), ("1111001", False), ("1111111", False)])
def test_a_short_sunday_joins_its_monday_in_a_week_of_six_days(read, week, is_joined):
    days = np.busday_offset("2024-01-07", np.arange(60), weekmask=week).tolist()
    sizes = np.array([0.1 if day.weekday() == 6 else 1.0 for day in days])
    closes = 100 + (sizes * np.random.default_rng(0).normal(size=60)).cumsum()
    lines = [f"{day},{c - s / 2},{c + s},{c - s},{c}" for day, c, s in zip(days, closes, sizes, strict=True)]
    rows = read("Date,Open,High,Low,Close", *lines).rows
    assert rows["date"].to_list() == [day for day in days if not (is_joined and day.weekday() == 6)]
    assert rows["open"][0] == pytest.approx(closes[0] - 0.05)
    assert read("Date,Open,High,Low,Close", *lines, filled_days="keep").rows.height == 60
