"""Legends, SDMX-CSV, marks for no value, coins in JSON, yields with ranges, and files that are too long."""

import gzip
import io
import json

import numpy as np
import pytest
import xlsxwriter

from data_lake.errors import UserError
from data_lake.reading.formats import unpacking
from data_lake.reading.options import ReadOptions
from data_lake.reading.reader import read_file

DAYS = np.busday_offset("2023-03-01", np.arange(40)).tolist()
WALK = np.random.default_rng(1).normal(0, 0.01, 40).cumsum()


def rates(level):
    return (level * np.exp(WALK)).round(4).tolist()


def with_legend(count):
    legend = [f"FX{i}ZZZ,C{i}/ZZZ,Rate of C{i}" for i in range(1, count + 1)]
    header = ",".join(["date", *(f"FX{i}ZZZ" for i in range(1, count + 1))])
    rows = zip(DAYS, *map(rates, range(1, count + 1)), strict=True)
    return [
        "Base,ZZZ",
        "",
        "id,label,description",
        *legend,
        "",
        header,
        *(",".join(map(str, row)) for row in rows),
    ]


@pytest.mark.parametrize("count", [2, 6, 26])
def test_a_label_in_a_legend_names_its_own_column(read, tmp_path, count):
    for number in (1, 2, count):
        assert read(*with_legend(count), select=f"C{number}/ZZZ").rows["close"].to_list() == rates(number)
    assert read_file(tmp_path / "file", ReadOptions(), f"C{count}/ZZZ").rows["close"].to_list() == rates(
        count
    )


@pytest.mark.parametrize("name", ["label", "ZZZ", "C9/ZZZ"])
@pytest.mark.parametrize("skipped", [0, 8])
def test_a_name_of_no_column_is_not_the_first_ones(read, name, skipped):
    lines = with_legend(6)
    with pytest.raises(UserError, match="has no series"):
        read(lines[0], *lines[1 + skipped :], select=name)


@pytest.mark.parametrize(
    "names", ["TIME_PERIOD,OBS_VALUE", "TIME_PERIOD: Time period,OBS_VALUE: Observation value"]
)
def test_sdmx(read, names):
    header = ",".join(
        ["DATAFLOW", "CURRENCY", *(f"CODE_{i}" for i in range(15)), names, "UNIT_MULT,DECIMALS,UPDATED"]
    )
    one, other = (
        [
            f"EXR(1.0),{code},{'D,' * 15}{day},{value},0,4,2024-01-05"
            for day, value in zip(DAYS, rates(level), strict=True)
        ]
        for code, level in (("AAA", 3), ("BBB", 7))
    )
    assert read(header, *one).rows["date", "close"].rows() == list(zip(DAYS, rates(3), strict=True))
    assert read(header, *one, *other, select="BBB").rows["close"].to_list() == rates(7)
    with pytest.raises(UserError, match="2 series: AAA, BBB"):
        read(header, *one, *other)


def test_n_e_is_no_value(read):
    cells = [value if i % 3 else "N/E" for i, value in enumerate(rates(17))]
    reading = read("Date,FIX", *(f"{day},{cell}" for day, cell in zip(DAYS, cells, strict=True)))
    assert (reading.rows.height, reading.unreadable.height) == (26, 0)


@pytest.mark.parametrize("market", ["USD", "EUR"])
def test_a_coin_is_read_in_the_currency_that_was_asked_for(read, market):
    def row(close):
        prices = enumerate({"open": 1.002, "high": 1.01, "low": 0.99, "close": 1}.items(), 1)
        currencies = (("a", market, 1), ("b", "USD", 1 if market == "USD" else 1.1))
        cells = {
            f"{i}{x}. {name} ({code})": close * k * f for i, (name, k) in prices for x, code, f in currencies
        }
        return {name: f"{value:.8f}" for name, value in cells.items()} | {
            "5. volume": "9",
            "6. market cap (USD)": "9",
        }

    series = {str(day): row(close) for day, close in zip(DAYS, rates(900), strict=True)}
    rows = read(
        json.dumps({"Meta Data": {"4. Market Code": market}, "Time Series (Digital Currency Daily)": series})
    ).rows
    assert rows["close"].to_list() == rates(900)
    assert (rows["high"] / rows["close"]).to_numpy() == pytest.approx(1.01)


@pytest.mark.parametrize(
    ("title", "level", "decimals", "volume", "is_doubted"),
    [("", 4, 3, 0, True), ("US10Y", 4, 4, 0, True), ("", 1.1, 4, 0, False), ("", 4, 2, 9000, False)],
)
def test_a_yield_with_a_range_is_doubted(read, title, level, decimals, volume, is_doubted):
    rows = (
        ",".join([str(day), *(f"{close * k:.{decimals}f}" for k in (1.004, 1.01, 0.99, 1)), str(volume)])
        for day, close in zip(DAYS, rates(level), strict=True)
    )
    notes = read(title, "Date,Open,High,Low,Close,Volume", *rows).notes
    assert ("may be an interest rate" in " ".join(notes)) == is_doubted


def test_an_empty_column_of_a_workbook_is_not_logged(read, caplog):
    with xlsxwriter.Workbook(content := io.BytesIO()) as book:
        sheet = book.add_worksheet()
        sheet.write_column(0, 0, ["Date", *map(str, DAYS)])
        sheet.write_column(0, 2, ["Close", *rates(5)])
    assert read(content.getvalue()).rows.height == 40 and not caplog.records


@pytest.mark.parametrize("packed", [bytes, gzip.compress])
def test_too_many_rows_are_refused_before_any_is_parsed(read, monkeypatch, packed):
    monkeypatch.setattr(unpacking, "MAX_ROWS", 100)
    with pytest.raises(UserError, match="more than 100 rows"):
        read(packed(b"2020-01-02,100.5\n" * 101))
