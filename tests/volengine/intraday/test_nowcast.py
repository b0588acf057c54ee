from datetime import time, timedelta

import numpy as np
import pandas as pd
import polars as pl
import pytest
from arch.data import sp500
from polars.testing import assert_frame_equal

import volengine as ve
from tests.volengine.bars import MINUTES, NIGHT, SHAPE, VARIANCE, daily_of, outlooks_of, simulated
from volengine.intraday.nowcast import FAR_ABOVE_FORECAST, nowcast_rows
from volengine.intraday.pattern import daily_pattern

PRICES = pl.col("open", "high", "low", "close")
TODAY = pl.col("date") == pl.col("date").max()
CLOCK = pl.col("time").dt.time()
LUNCH = CLOCK.is_between(time(11), time(12), closed="left")


def today(bars, outlooks=None, **options):
    outlooks = outlooks_of(bars) if outlooks is None else outlooks
    return nowcast_rows(bars, outlooks, first=bars["date"].max(), **options)


def true_rest(minutes):
    return VARIANCE * (1 - NIGHT) * (1 - SHAPE.cumsum()[minutes - 1 :: minutes])


def untidy(minutes, sessions=25):
    """With a lunch break, missing bars, a half day, a missing day and spikes."""
    bars = simulated(sessions, minutes)
    days, rng = bars["date"].unique().sort(), np.random.default_rng(1)
    half = (pl.col("date") == days[7]) & (time(12) <= CLOCK)
    kept = bars.filter(~LUNCH, ~half, pl.col("date") != days[11], rng.random(len(bars)) > 0.15)
    spike = pl.when(pl.int_range(pl.len()) % 53 == 52).then(1.04).otherwise(1.0)
    return kept.with_columns(pl.col("close") * spike).with_columns(PRICES / 10), daily_of(bars)


@pytest.mark.parametrize("minutes", [1, 15, 60])
def test_cutting_off_later_bars_and_days_changes_no_row(minutes):
    bars, daily = untidy(minutes)
    whole = ve.nowcast(bars, daily)
    assert len(whole) == len(bars) and np.isfinite(whole.drop("date", "time").to_numpy()).all()
    at_spikes = range(53, len(bars), 53)[:10]
    for count in [1, 2, 3, *at_spikes, *np.random.default_rng(0).integers(4, len(bars), 25)]:
        known = daily.filter(pl.col("date") < bars["date"][int(count) - 1])
        assert_frame_equal(ve.nowcast(bars[:count], known), whole[:count], check_exact=True)


def test_it_starts_from_the_outlook_and_knows_no_later_day():
    daily = pl.from_pandas(sp500.load()[-600:].reset_index()).rename(str.lower).cast({"date": pl.Date})
    bars = simulated(8, 30)
    day = pl.col("date").replace_strict(bars["date"].unique().sort(), daily["date"][-8:])
    bars = bars.with_columns(date=day, time=day.dt.combine(CLOCK))
    rows = ve.outlook(
        np.diff(np.log(daily["close"])), **daily["high", "low", "close"][1:].to_dict(), horizons=[1]
    )
    stored = daily[-len(rows) :].with_columns(rows["var_1pct"], variance=rows["cumulative_variance"])
    whole = ve.nowcast(bars, daily)
    assert_frame_equal(whole, nowcast_rows(bars, stored).drop("volatility_ratio"))
    assert_frame_equal(ve.nowcast(bars[:41], daily[:-5]), whole[:41], check_exact=True)


def test_todays_rows_are_those_of_the_whole_history():
    bars = simulated(300, 60)
    assert_frame_equal(today(bars), nowcast_rows(bars, outlooks_of(bars)).filter(TODAY), check_exact=True)


@pytest.mark.parametrize("minutes", [1, 5, 60])
def test_it_finds_the_true_variance(minutes):
    bars = simulated(60, minutes)
    rows = nowcast_rows(bars, outlooks_of(bars), first=bars["date"][len(bars) // 3])
    means, last = rows.group_by(CLOCK).mean().sort("time"), rows.group_by("date").last()
    # The nowcast leaves an eighth for bursts, and these prices have none.
    assert means["rest_variance"].to_numpy() == pytest.approx(1.12 * true_rest(minutes), rel=0.2, abs=1e-18)
    assert rows["next_variance"].mean() == pytest.approx(VARIANCE, rel=0.1)
    assert (last["volatility_ratio"] ** 2).mean() ** 0.5 == pytest.approx(1, abs=0.07)


@pytest.mark.parametrize("sessions", [1, 2, 15])
@pytest.mark.parametrize("minutes", [1, 60])
def test_little_history_gives_a_sane_answer(sessions, minutes):
    ratios = today(simulated(sessions, minutes))["rest_variance"].to_numpy() / (true_rest(minutes) + 1e-12)
    assert 0.5 < ratios[: len(ratios) // 2].min() < ratios[: len(ratios) // 2].max() < 2.5


@pytest.mark.parametrize("minutes", [5, 60])
def test_a_wild_day_raises_every_figure(minutes):
    calm, wild = (today(simulated(30, minutes, last_volatility=scale)) for scale in (1, 4))
    middle = len(calm) * 2 // 3
    assert wild["rest_variance"][middle] > 2.5 * calm["rest_variance"][middle]
    assert wild["next_variance"][middle] > 2 * calm["next_variance"][middle]
    assert wild["volatility_ratio"][middle] > FAR_ABOVE_FORECAST > calm["volatility_ratio"].max()


@pytest.mark.parametrize("minutes", [1, 5, 60])
@pytest.mark.parametrize("factor", [0.1, 0.95, 0.985, 1.1])
@pytest.mark.parametrize("place", [0, 2])
@pytest.mark.parametrize("fault", ["close", "close and next open", "whole bar", "wick", "open"])
def test_one_bad_bar_raises_no_alarm_and_is_forgotten(minutes, factor, place, fault):
    bars = simulated(12, minutes)
    bad, row = bars.clone(), len(bars) - MINUTES // minutes + place
    wick = "low" if factor < 1 else "high"
    cells = {
        "close": [(row, "close")],
        "close and next open": [(row, "close"), (row, wick), (row + 1, "open"), (row + 1, wick)],
        "whole bar": [(row, name) for name in ("open", "high", "low", "close")],
        "wick": [(row, wick)],
        "open": [(row, "open")],
    }
    for cell in cells[fault]:
        bad[cell] *= factor
    clean, found = today(bars), today(bad, outlooks_of(bars))
    ratios = (found["rest_variance"] / clean["rest_variance"])[:-1]
    assert found["volatility_ratio"].max() < FAR_ABOVE_FORECAST
    assert ratios.max() < 4 and ratios[place + 1 :].max() < 2


def test_a_proxy_gives_the_same_rows_after_its_first_day():
    bars = simulated()
    own, proxy = (ve.nowcast(table, daily_of(bars)) for table in (bars, bars.with_columns(PRICES / 10)))
    assert_frame_equal(own[72:], proxy[72:])
    assert own["move"][-1] == pytest.approx(np.diff(np.log(daily_of(bars)["close"]))[-1])
    assert proxy["move"][0] == pytest.approx(np.log(bars["close"][0] / bars["open"][0]))


@pytest.mark.parametrize("level", [1, 0.1])
def test_the_move_is_from_yesterdays_close_when_its_bars_are_missing_or_bad(level):
    bars = simulated()
    outlooks, expected = outlooks_of(bars), today(bars)["move"]
    bars = bars.with_columns(PRICES * level)
    spoiled = bars.clone()
    spoiled[len(bars) - 73, "close"] *= 0.9
    for table in (pl.concat([bars[:-110], bars[-72:]]), pl.concat([bars[:-144], bars[-72:]]), spoiled):
        assert today(table, outlooks)["move"].to_numpy() == pytest.approx(expected.to_numpy())
    assert today(bars, outlooks[:-2])["move"].to_numpy() == pytest.approx(expected.to_numpy())


def test_breaks_and_missing_bars_are_no_burst_of_volatility():
    bars = simulated(60)
    is_missing = CLOCK.is_between(time(13), time(14)) | (time(9, 20) > CLOCK)
    holes = bars.filter(~LUNCH, ~(is_missing & (pl.col("date").dt.weekday() == 3)))
    found, whole = (nowcast_rows(table, outlooks_of(bars)) for table in (holes, bars))
    both = found.join(whole, on="time").filter(pl.col("date").dt.weekday() == 3)[50:].group_by(CLOCK).mean()
    for name in ("rest_variance", "volatility_ratio"):
        assert both[name].to_numpy() == pytest.approx(both[f"{name}_right"].to_numpy(), rel=0.2)


def test_a_scheduled_half_day_has_less_to_come():
    bars = simulated().with_columns(pl.col("time").dt.replace_time_zone("Asia/Tokyo"))
    hours = bars.filter(TODAY).select(pl.first("date"), open=pl.first("time").dt.convert_time_zone("UTC"))
    hours = hours.with_columns(close=pl.col("open") + timedelta(hours=3))
    half, full = today(bars[:-36], hours=hours), today(bars[:-36])
    assert half["rest_variance"][-1] == 0 < full["rest_variance"][-1]
    assert half["rest_variance"][0] / full["rest_variance"][0] == pytest.approx(SHAPE[:180].sum(), abs=0.05)
    assert half["time"].equals(bars["time"][-72:-36])


def test_an_unfinished_bar_leaves_the_rest_of_itself_to_come():
    bars = simulated(minutes=60)
    begun = pl.concat([bars[:-1], simulated(minutes=20)[-3]])
    early = today(begun, now=bars["time"][-1] + timedelta(minutes=20))
    assert 0 == today(bars)["rest_variance"][-1] < early["rest_variance"][-1] < early["rest_variance"][-2]
    quote = bars[-3].with_columns(
        pl.col("time") + timedelta(minutes=59, seconds=7), open="close", high="close", low="close"
    )
    rest = today(pl.concat([bars[:-2], quote]))["rest_variance"]
    assert rest[-1] == pytest.approx(rest[-2], rel=0.1)


def test_summer_time_does_not_move_the_pattern_of_bars_in_utc():
    bars = simulated(45, 30)
    utc = pl.col("time").dt.replace_time_zone("America/New_York").dt.convert_time_zone("UTC")
    rows = ve.nowcast(bars.with_columns(utc), daily_of(bars))
    assert_frame_equal(rows.drop("time"), ve.nowcast(bars, daily_of(bars)).drop("time"))


def test_pandas_text_and_any_order_give_the_same_rows():
    bars = simulated(6, 30)
    expected, daily = ve.nowcast(bars, daily_of(bars)), daily_of(bars).to_pandas().rename(columns=str.title)
    for table in (bars.to_pandas().set_index("time"), bars.reverse().cast({"date": str, "time": str})):
        assert_frame_equal(ve.nowcast(table, daily.set_index("Date")), expected)


def test_a_session_without_recent_daily_prices_has_nulls():
    bars = simulated(15, 60)
    rows = ve.nowcast(bars, daily_of(bars)[1:3])
    assert rows["rest_variance"].is_null().to_list() == [True] * 6 + [False] * 66 + [True] * 18


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda bars, daily: (bars.drop("open"), daily), "bars lacks open: pass"),
        (lambda bars, daily: (bars, daily["close"]), "daily lacks date"),
        (lambda bars, daily: (bars[:0], daily), "at least one bar"),
        (lambda bars, daily: (pl.concat([bars, bars[3]]), daily), "2021-02-01T12:00 appears more than once"),
        (lambda bars, daily: (bars.with_columns(CLOCK), daily), "give dates and times"),
        (lambda bars, daily: (bars.with_columns(pl.col("close") - 100), daily), "pass prices"),
        (lambda bars, daily: (bars.with_columns(pl.col("date").reverse()), daily), "date of another session"),
        (lambda bars, daily: (daily.with_columns(time="date", open="close"), daily), "one row a day"),
        (lambda bars, daily: (bars, pl.concat([daily, daily[1]])), "more than one row for 2021-02-01"),
        (lambda bars, daily: (bars, daily[-1]), "pass daily prices up to the day before"),
    ],
)
def test_bad_input_is_refused_with_a_remedy(spoil, message):
    bars = simulated(5, 60)
    with pytest.raises(ValueError, match=message):
        ve.nowcast(*spoil(bars, daily_of(bars)))


def test_the_daily_pattern_is_the_true_one():
    pattern, night = daily_pattern(simulated(250, 30)[:-5])
    assert pattern["time"].to_list() == [time(9 + i // 2, 30 * (i % 2)) for i in range(12)]
    assert pattern["share"].to_numpy() == pytest.approx(SHAPE.reshape(12, -1).sum(axis=1), rel=0.15)
    assert night == pytest.approx(NIGHT, abs=0.05)
    assert daily_pattern(simulated(1))[1] is None


def test_on_spy_it_beats_standing_still_and_its_var_holds(market_data):
    bars = pd.read_csv(market_data / "intraday/SPY_1min_20231103_20251103.csv.gz", parse_dates=["caldt"])
    rule = {"open": "first", "high": "max", "low": "min", "close": "last"}
    bars = bars.resample("5min", on="caldt").agg(rule).dropna().rename_axis("time").reset_index()
    bars = bars.assign(date=bars.time.dt.normalize()).groupby("date").filter(lambda day: len(day) == 78)
    rows = ve.nowcast(bars, pd.read_csv(market_data / "daily/sp500_yfinance_1927-2026.csv")[-3500:])
    move, rest, risk = (
        rows[name].to_numpy().reshape(-1, 78) for name in ("move", "rest_variance", "rest_var_1pct")
    )
    came = (np.diff(move) ** 2)[:, ::-1].cumsum(axis=1)[:, ::-1]
    still = rest[:, :1] * (came / rest[:, :1]).mean(axis=0)
    updated, standing = (np.mean(np.log(f) + came / f) for f in (rest[:, :-1], still))
    assert updated < standing - 0.04
    assert 0.007 < np.mean((move - move[:, -1:] > risk)[:, :-1]) < 0.014
