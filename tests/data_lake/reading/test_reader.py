"""Times, meanings, bad rows, refusals and limits."""

import gzip
import zipfile
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import polars as pl
import pytest
import xlsxwriter
from hypothesis import given, settings
from hypothesis import strategies as st

from data_lake.errors import UserError
from data_lake.reading.formats import unpacking
from data_lake.reading.numbers import parse_numbers
from data_lake.reading.options import ReadOptions
from data_lake.reading.reader import read_file

NEW_YORK = ZoneInfo("America/New_York")
MOMENTS = [
    datetime(2024, 3, day, 9, 30, tzinfo=NEW_YORK) + timedelta(minutes=30 * i)
    for day in (8, 11, 13)
    for i in range(13)
]
DAYS = pl.date_range(date(2020, 1, 1), date(2020, 3, 31), eager=True).to_list()


@pytest.mark.parametrize(
    ("header", "pattern", "states_zone"),
    [
        ("time", "%Y-%m-%dT%H:%M:%S%z", True),
        ("time", "%Y-%m-%d %H:%M:%S %Z", True),
        ("time", "%d.%m.%Y %H:%M:%S.000 GMT%z", True),
        ("time", '"%a, %d %b %Y %H:%M:%S %z"', True),
        ("time", "%m/%d/%Y %I:%M %p", False),
        ("time", "%m/%d/%y %-H:%M", False),
        ("time", "%Y%m%d  %H:%M:%S", False),
        ("time", "%Y%m%d %H:%M:%S US/Eastern", False),
        ("time", "%Y%m%d%H%M", False),
        ("time", "%Y%m%d%H%M%S", False),
        ("time", "%Y%m%dT%H%M%S", False),
        ("time", "%d%b%Y:%H:%M:%S", False),
        ("Date,Time", "%m/%d/%Y,%H:%M", False),
        ("Date,Time", "%Y%m%d,%-H%M", False),
        ("Time,Date", "%I:%M:%S %p,%d %b %Y", False),
        ("Datum,Uhrzeit", "%d.%m.%Y,%H:%M:%S", False),
        ("date,datetime", "%F,%F %T", False),
        ("date,timestamp", "%F,%F %T%z", True),
        ("date,minute", "%F,%H:%M", False),
        (None, "%m/%d/%Y,%H:%M", False),
        (None, "%Y%m%d,%H%M%S", False),
    ],
)
def test_timestamps(read, header, pattern, states_zone):
    lines = [
        f"{moment:{pattern}},{100 + i},{102 + i},{99 + i},{101 + i},500" for i, moment in enumerate(MOMENTS)
    ]
    lines = [f"{header},open,high,low,close,volume", *lines] if header else lines
    reading = read(*lines, timezone="Asia/Tokyo" if states_zone else "America/New_York")
    assert reading.rows["timestamp"].to_list() == MOMENTS
    assert reading.rows.row(0)[2:] == (100, 102, 99, 101, 500)
    assert bool(read(*lines).rows.schema["timestamp"].time_zone) == states_zone


@pytest.mark.parametrize("per_second", [1, 10**3, 10**6, 10**9])
def test_epochs(read, per_second):
    lines = (f"{int(moment.timestamp()) * per_second},5.5" for moment in MOMENTS)
    assert read("t,price", *lines).rows["timestamp"].to_list() == MOMENTS


def test_a_zone_in_the_header(read):
    lines = (f"{moment.astimezone(UTC):%d.%m.%Y %H:%M},5.5" for moment in MOMENTS)
    assert read("Gmt time,Close", *lines).rows["timestamp"].to_list() == MOMENTS


@pytest.mark.parametrize("step", [1, -1])
def test_the_repeated_hour_of_autumn_is_told_by_the_order(read, step):
    moments = [datetime(2023, 11, 5, 3, tzinfo=UTC) + timedelta(minutes=30 * i) for i in range(12)]
    lines = [f"{moment.astimezone(NEW_YORK):%F %T},{i + 1}" for i, moment in enumerate(moments)]
    rows = read("time,close", *lines[::step], timezone="America/New_York").rows
    assert rows.select("timestamp", "close").rows() == list(zip(moments, range(1, 13), strict=True))


def test_a_time_that_the_zone_skips_is_set_aside(read):
    reading = read(
        "time,close", *(f"2024-03-10 {hour:02}:30,5" for hour in range(9)), timezone="America/New_York"
    )
    assert reading.unreadable.rows() == [(4, "2024-03-10 02:30:00.000000 does not exist in America/New_York")]


def test_a_workbook_with_separate_time_cells(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "bars.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["Date", "Time", "Close"])
        for row, moment in enumerate(MOMENTS, 1):
            sheet.write(row, 0, moment.date(), book.add_format({"num_format": "d/m/yy"}))
            sheet.write(row, 1, moment.time(), book.add_format({"num_format": "hh:mm"}))
            sheet.write(row, 2, 5.5)
    rows = read_file(tmp_path / "bars.xlsx", ReadOptions(timezone="America/New_York")).rows
    assert rows["timestamp"].to_list() == MOMENTS


def test_the_old_workbook_format():
    rows = read_file(Path(__file__).with_name("five_days.xls.gz"), ReadOptions()).rows
    assert rows.rows() == [(4 + i, date(2020, 1, 6 + i), 100.125 + i) for i in range(5)]


def test_monthly_dates_are_settled_by_their_spacing(read):
    months = pl.date_range(date(2015, 1, 1), date(2019, 12, 1), "1mo", eager=True)
    for pattern in ("%d/%m/%Y", "%m/%d/%Y"):
        reading = read("date,close", *(f"{day:{pattern}},5" for day in months))
        assert (reading.rows["date"].to_list(), reading.interval) == (months.to_list(), "monthly")
    for pattern in ("%Y-%m", "%b %Y", "%Y%m", "%YM%m", "%b-%y"):
        assert (
            read("date,close", *(f"{day:{pattern}},5" for day in months))
            .rows["date"]
            .equals(months.dt.month_end())
        )


@settings(derandomize=True, deadline=None, max_examples=60)
@given(
    st.integers(-(10**12), 10**12),
    st.sampled_from([",.", ".,", " ,", "'.", "\u202f,"]),
    st.sampled_from(["{}", "$ {}", "{} €"]),
)
def test_any_amount_in_any_style(cents, marks, frame):
    text = frame.format(f"{cents / 100:,.2f}".translate(str.maketrans(",.", marks)))
    assert parse_numbers(pl.Series([text]), marks[1]).item() == cents / 100


def test_odd_numbers():
    texts = [
        "(1.5)",
        "−2",
        "1.5K",
        "2.5B",
        "12,34,567.5",
        "１２．５",
        "1e3",
        "1,23",
        "1.2.3",
        "inf",
        "about 5",
        "12 May",
    ]
    assert parse_numbers(pl.Series(texts), ".").to_list() == [
        -1.5,
        -2,
        1500,
        2.5e9,
        1234567.5,
        12.5,
        1000,
        *[None] * 5,
    ]


@pytest.mark.parametrize(
    ("name", "values", "expected"),
    [
        ("ret", ["0.01", "-0.02"], ("simple-returns", "fraction")),
        ("log_return", ["1.1", "-0.9"], ("log-returns", "percent")),
        ("x", ["110", "-90"], ("log-returns", "basis-points")),
        ("Change %", ["0.1%", "-0.05%"], ("simple-returns", "percent")),
        ("Total Return Index", ["101", "102"], ("prices", None)),
        ("DTB3", ["0.01", "-0.01"], ("discount-rate", "percent")),
        ("rv5", ["1.2", "0.8"], ("variance", "percent")),
    ],
)
def test_what_a_lone_column_holds(read, name, values, expected):
    reading = read(f"date,{name}", *(f"{day},{values[i % 2]}" for i, day in enumerate(DAYS)))
    assert (reading.values, reading.unit) == expected


def test_the_french_layout_with_gaps_and_a_second_table(read):
    table = [
        ",Food,Soda",
        *(
            f"{day:%Y%m%d}, {(-1) ** day.day * 0.5}, {-99.99 if day.month == 1 else (-1) ** day.day}"
            for day in DAYS
        ),
    ]
    reading = read(
        "Made from the CRSP database.",
        "",
        " Value Weighted",
        *table,
        "",
        " Equal Weighted",
        *table,
        select="Soda",
    )
    assert (reading.rows.height, reading.rows["date"][0], reading.values) == (
        60,
        date(2020, 2, 1),
        "simple-returns",
    )


def test_a_column_of_returns_with_decimal_commas(read):
    assert read("r", "0,51", "-1,2", "0,3", "-0,7").rows["close"].to_list() == [0.51, -1.2, 0.3, -0.7]


def test_bad_rows_are_listed_by_line_and_never_misread(read):
    lines = ["date,open,close", *(f"{day},1.5,2.5" for day in DAYS)]
    lines[1] = "2020-02-30,1.5,2.5"
    lines[10] = f"{DAYS[9]},1,234.5,2.5"
    lines[20] = f"{DAYS[19]},1.5,2.5x"
    lines[30] = f"{DAYS[29]},1.5,n/a"
    lines[40] = lines[0]
    lines[50] = f"{DAYS[49]},oops,2.5"
    reading = read(*lines)
    assert reading.unreadable["line"].to_list() == [2, 11, 21]
    assert (reading.rows.height, set(reading.rows["close"])) == (len(DAYS) - 5, {2.5})
    assert reading.notes == ["1 of the open values could not be read, and is left empty."]


def test_an_interrupted_last_line_is_set_aside(read):
    content = "date,close,volume\n" + "".join(f"{day},1234.5,10\n" for day in DAYS)
    reading = read(content[:-8].encode())
    assert (set(reading.rows["close"]), reading.unreadable["line"].to_list()) == ({1234.5}, [len(DAYS) + 1])


@pytest.mark.parametrize(
    ("lines", "flag", "options", "first"),
    [
        (
            ["date,close", "01/02/2024,5", "01/03/2024,6"],
            "--date-order",
            {"date_order": "mdy"},
            (date(2024, 1, 2), 5),
        ),
        (
            ["date;close", "2024-01-02;1.234", "2024-01-03;1.250"],
            "--decimal",
            {"decimal": ","},
            (date(2024, 1, 2), 1234),
        ),
        (["date,close", '2024-01-02,"1,234"'], "--decimal", {"decimal": ","}, (date(2024, 1, 2), 1.234)),
        (
            ["date,close", "2024-002,5", "2024-003,6"],
            "--date-format",
            {"date_format": "%Y-%j"},
            (date(2024, 1, 2), 5),
        ),
        (["date,close,close", "2024-01-02,5,6"], "--columns", {"columns": "close=3"}, (date(2024, 1, 2), 6)),
        (["date,open,high", "2024-01-02,5,6"], "--columns", {"columns": "close=open"}, (date(2024, 1, 2), 5)),
        (["date,close", "2024-01-02 16:00,5"], "--interval", {"interval": "daily"}, (date(2024, 1, 2), 5)),
        (["date~close", "2024-01-02~5"], "--delimiter", {"delimiter": "~"}, (date(2024, 1, 2), 5)),
    ],
)
def test_a_refusal_names_the_option_that_settles_it(read, lines, flag, options, first):
    with pytest.raises(UserError, match=flag):
        read(*lines)
    assert read(*lines, **options).rows.select("date", "close").row(0) == first


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"Date,Close\n", "no rows of numbers"),
        (b"<!DOCTYPE html><p>1,2</p>", "web page"),
        (b'{"error": 429}', "JSON"),
        (bytes(range(256)) * 9, "not text"),
        (b"PAR1 and no more", "damaged"),
        (b"\xd0\xcf\x11\xe0 and no more", "damaged"),
        (gzip.compress(b"date,close\n" * 999)[:40], "cannot be unpacked"),
        (b"date,close\n13/01/2024,5\n01/14/2024,5\n", "day first"),
        (b"date,close\n" + b"2024-01-02,1,5\n" * 9, "cannot be read"),
        (b"name" + b",2024-01-02" * 6 + b"\nX" + b",5" * 6, "Transpose"),
        (b"1" * 2**22, "million characters"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_not_a_table_is_refused_with_the_cause(read, content, cause):
    with pytest.raises(UserError, match=cause):
        read(content)


def test_size_limits(read, tmp_path):
    with pytest.raises(UserError, match="times its size"):
        read(gzip.compress(bytes(2**24)) * 400)
    with zipfile.ZipFile(tmp_path / "bomb.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("prices.csv", bytes(2**27))
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(unpacking.MAX_BYTES + 1)
    with xlsxwriter.Workbook(tmp_path / "sparse.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write("A1", 1)
        sheet.write("XFD1048576", 1)
    for name in ("bomb.zip", "huge.csv", "sparse.xlsx"):
        with pytest.raises(UserError, match="too large"):
            read_file(tmp_path / name, ReadOptions())
