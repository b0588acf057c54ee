"""Tall headers, security ids, unusual dates and JSON."""

import json
from datetime import date, timedelta

import pandas as pd
import pytest

from data_lake.errors import UserError
from data_lake.reading.grid import NotATableError
from tests.data_lake.reading.samples import CLOSES, DAYS, LAYOUTS, ROWS, selection, table


@pytest.mark.parametrize("name", LAYOUTS)
def test_layout(read, name):
    reading = read(LAYOUTS[name], **selection(name))
    assert reading.rows.select("date", "close").rows() == list(zip(DAYS, CLOSES, strict=True))
    assert (reading.values, reading.unreadable.height) == ("prices", 0)


@pytest.mark.parametrize("name", [name for name in LAYOUTS if ": " in name])
def test_one_of_several_is_never_taken_unasked(read, name):
    with pytest.raises(UserError, match="--select"):
        read(LAYOUTS[name])


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (table("Date,Return,VIX", lambda r: f"{r.d},{r.r:.6f},{r.x}"), "Return, VIX.*--select"),
        (table("Date,Gold Price,SPX", lambda r: f"{r.d},{r.c},{r.x}"), "Gold Price, SPX.*--select"),
        (table("permno,date,shrout", lambda r: f"14001,{r.d},{5000 + r.i // 30}"), "--columns"),
        (table("date,rv,ret_a,ret_b", lambda r: f"{r.d},1.5,{r.r},{-r.r}"), "--values variance"),
        (LAYOUTS["days by months"].replace("2007", ""), "year"),
        (json.dumps({name: {str(r.d): r.c for r in ROWS} for name in "AB"}), "A, B.*--select"),
        (json.dumps({name: [[str(r.d), r.c] for r in ROWS] for name in "AB"}), "A, B.*--sheet"),
        ('{"2020-01-02": 1.5, "2020-01-03": 1.6, "2020-01-02": 1.7}', "twice"),
    ],
    ids=range(8),
)
def test_doubt_ends_in_a_question(read, content, words):
    with pytest.raises(UserError, match=words):
        read(content)


def test_a_ticker_that_two_securities_have_had(read):
    content = table("permno,date,ticker,prc", lambda r: f"{14001 + (r.i > 30)},{r.d},ZZ,{r.c}")
    with pytest.raises(UserError, match="14001, 14002"):
        read(content, select="ZZ")
    assert read(content, select="14001").rows["date"].to_list() == DAYS[:31]


@pytest.mark.parametrize("spell", ["{:.2f}", "{:g}", "{:.13f}"])
def test_year_dot_month(read, spell):
    months = pd.date_range("1871-01-31", periods=30, freq="ME")
    lines = (f"{spell.format(m.year + m.month / 100)},{c}" for m, c in zip(months, CLOSES, strict=False))
    assert read("Date,P", *lines).rows["date"].to_list() == list(months.date)


def test_years_by_months(read):
    lines = (
        f"{year},{year - 1990}.1,{year - 1990}.2,{year - 1990}.3" + ",5.5" * 9 + ",99"
        for year in (2001, 2002)
    )
    reading = read("Year,Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep,Oct,Nov,Dec,Annual", *lines)
    assert (reading.rows.height, reading.rows.row(13)[1:]) == (24, (date(2002, 2, 28), 12.2))


def test_taiwan_across_its_year_100(read):
    days = list(pd.bdate_range("2010-12-01", "2011-01-31").date)
    lines = (f"{day.year - 1911}/{day:%m/%d},5.5" for day in days)
    assert read("Date,Close", *lines).rows["date"].to_list() == days
    assert (
        read("Date,Close", *(f"{day.year - 1911}{day:%m%d},5.5" for day in days[-20:])).rows["date"][-1]
        == days[-1]
    )


@pytest.mark.parametrize("pattern", ["%y/%m/%d", "%d/%m/%y"])
@pytest.mark.parametrize("week", ["Mon Tue Wed Thu Fri", "Sun Mon Tue Wed Thu", "Mon Tue Wed Thu Fri Sat"])
def test_western_years_of_two_digits_stay_western(read, pattern, week):
    for year in (1975, 1988, 1996, 1999, 2013, 2022):
        days = list(pd.bdate_range(date(year, 2, 1), periods=90, freq="C", weekmask=week).date)
        reading = read("Date,Close", *(f"{day:{pattern}},5.5" for day in days))
        assert reading.rows["date"].to_list() == days


def test_hours_and_minutes_in_columns(read):
    moments = list(pd.date_range("2020-01-06 09:05", periods=30, freq="5min"))
    lines = (f"{m.year},{m.month},{m.day},{m.hour},{m.minute},5.5" for m in moments)
    assert read("year,month,day,hour,minute,close", *lines).rows["timestamp"].to_list() == moments


def test_the_era_can_be_given(read):
    assert read(LAYOUTS["taiwan"], era="western").rows["date"][0] == date(1996, 2, 1)


def test_a_row_that_lost_its_delimiter_is_reported(read):
    lines = ["date,close", *(f"{DAYS[0] + timedelta(i)},{c}" for i, c in enumerate(CLOSES))]
    lines[9] = lines[9].replace(",", " ")
    assert read(*lines).unreadable["line"].to_list() == [10]


@pytest.mark.parametrize("content", ['{"errors": [{"code": 429}, {"code": 500}]}', '{"a": [1, ', "[" * 9999])
def test_json_without_a_table(read, content):
    with pytest.raises(NotATableError, match="JSON"):
        read(content)
