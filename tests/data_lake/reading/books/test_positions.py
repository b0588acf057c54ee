"""Every sample here is made up."""

import csv
import gzip
import io
import random
import zipfile
from datetime import date

import pytest
import xlsxwriter

from data_lake.errors import UserError
from data_lake.reading.books import read_positions

DAY = date(2024, 3, 28)


@pytest.fixture
def read(save):
    """These columns of the positions in these lines."""

    def read(columns, *lines, name="book_2024-03-28.csv", **options):
        return read_positions(save(*lines, name=name), **options).select(columns.split()).rows()

    return read


def test_the_plain_form_keeps_every_line(save):
    path = save(
        "date,book,symbol,amount,quantity,currency",
        "2024-03-27, Firm / US ,SPX,1e6,,usd",
        "2024-03-28,Firm/US,SPX,-250.5,,USD",
        "",
        "2024-03-28,NA,NA,,30,",
    )
    assert read_positions(path).rows() == [
        (date(2024, 3, 27), 2, "Firm/US", "SPX", None, None, 1e6, None, "USD", False, None),
        (DAY, 3, "Firm/US", "SPX", None, None, -250.5, None, "USD", False, None),
        (DAY, 5, "NA", "NA", None, None, None, 30, None, False, None),
    ]


def test_a_brokers_export(read):
    assert read(
        "date identifier amount quantity currency is_cash problem",
        '"Positions for account Sample ...123 as of 04:10 PM ET, 03/28/2024"',
        "",
        "Symbol,Description,Qty (Quantity),Price,Cost Basis,Mkt Val (Market Value),Gain $,% of Market Value,Type",
        "Equities",
        'AAA,ALPHA INC,100,$78.97,"$5,000.00","$7,897.00","$2,897.00",94%,Cash',
        "BBB,BETA CORP,-10,$50.00,$400.00,($500.00),($100.00),-6%,Margin",
        'Cash & Cash Investments,--,--,--,--,"$1,000.00",--,12%,',
        'Account Total,--,--,--,"$5,400.00","$8,397.00",--,--,',
        "",
        "Prices are indicative only, may be delayed, and are no offer, advice, or promise, of any kind",
        '"Date downloaded 04/01/2024 9:00 AM ET"',
        name="export.csv",
    ) == [
        (DAY, "AAA", 7897, 100, None, False, None),
        (DAY, "BBB", -500, -10, None, False, None),
        (DAY, "Cash & Cash Investments", 1000, None, None, True, None),
    ]


def test_a_fund_managers_holdings(read):
    assert read(
        "date identifier isin amount currency is_cash",
        "Sample World Fund",
        'Fund Holdings as of,"Mar 28, 2024"',
        'Inception Date,"May 15, 2000"',
        "\u00a0",
        "Ticker,Name,ISIN,Asset Class,Market Value (USD),Weight (%),Notional Value,Shares,Currency",
        'FP,TOTAL SE,XX0000000001,Equity,"2,000.00",80,"2,000.00",40,EUR',
        "-,GAMMA AG,XX0000000002,Equity,400.00,16,400.00,4,EUR",
        "USD,USD CASH,-,Cash,100.00,4,100.00,100,USD",
        'ESM4,INDEX FUTURE,-,Futures,0.00,0,"265,000.00",-1,USD',
        "© 2024 Sample Funds. All rights reserved.",
        name="holdings.csv",
    ) == [
        (DAY, "FP", "XX0000000001", 2000, "USD", False),
        (DAY, None, "XX0000000002", 400, "USD", False),
        (DAY, "USD", None, 100, "USD", True),
        (DAY, "ESM4", None, -265000, "USD", False),
    ]


@pytest.mark.parametrize(
    ("text", "amount", "currency"),
    [
        ("(500)", -500, None),
        ("1.234,50-", -1234.5, None),
        ("−1 234,5 €", -1234.5, "EUR"),
        ("CHF 1'234'567.25", 1234567.25, "CHF"),
        ("SEK -20", -20, "SEK"),
        ("-HK$1,000.00", -1000, "HKD"),
        ("¥1,000,000", 1e6, None),
        ("250 GBp", 250, "GBX"),
    ],
)
def test_spellings_of_an_amount(read, text, amount, currency):
    assert read("amount currency", "symbol;amount", f"AAA;{text}") == [(amount, currency)]


@pytest.mark.parametrize(
    ("header", "line", "expected"),
    [
        ("Market Value (Base),Currency", "110,EUR", (110, None)),
        ("Base Value,Currency,Base Currency", "110,EUR,USD", (110, "USD")),
        ("Market Value (Base),Market Value (Local),Currency", "110,100,EUR", (100, "EUR")),
        ("Market Value,market_value_usd,Currency", "100,110,EUR", (110, "USD")),
        ("Value ($),Currency", "110,EUR", (110, None)),
        ("Value,Currency", "$110,CAD", (110, "CAD")),
        ("Book Value,Price,Market Value (000s),Units", "1,2,3,4", (None, None)),
    ],
)
def test_the_amount_and_its_own_currency(read, header, line, expected):
    assert read("amount currency", f"Symbol,{header}", f"AAA,{line}") == [expected]


def test_a_side_makes_a_line_short_once(read):
    lines = ["A,Long,10,1", "B,Short,20,2", "C,SELL,-30,-3", "D,,40,-4", "Total,,-80,"]
    expected = [(10, 1), (-20, -2), (-30, -3), (-40, -4)]
    assert read("amount quantity", "Symbol,Long/Short,Value,Quantity", *lines) == expected


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("BBB,F,Long,--", "neither an amount"),
        ("BBB", "neither an amount"),
        ("bbb", "neither an amount"),
        ("BBB;F;Long;5", "neither an amount"),
        ("BBB,F,Long,ask the desk", "not a number"),
        ("BBB,F,Long,5%", "not a number"),
        ("BBB,F,Long,1,234.50", "cells"),
        ("BBB,F,Long,-5", "negative"),
        ("BBB,F,Both,5", "neither long nor short"),
        ("BBB,,Long,5", "no book"),
        (",F,Long,5", "no security"),
    ],
)
def test_a_line_that_cannot_be_read_is_kept_with_its_problem(read, line, cause):
    good, bad = read("line problem", "symbol,desk,side,amount", "AAA,F,Long,100", line)
    assert good == (2, None)
    assert cause in bad[1]


def test_a_zero_value_beside_a_quantity_is_not_a_flat_position(read):
    rows = read("amount quantity problem", "Symbol,Asset Class,Value,Qty", "A,Equity,0,5", "ES,Future,0,2")
    assert rows == [(None, 5, None), (None, 2, "it is a future with no market value and no notional")]


def test_securities_that_are_named_like_totals_or_cash(read):
    rows = read("amount is_cash problem", "Symbol,Value", "A,1", "B,2", "TOTAL,3", "CASH,4", "TOTAL,70")
    assert rows == [(amount, False, None) for amount in (1, 2, 3, 4, 70)]
    names = ["Alpha,5", "Total SE,5", "Cash Converters,7", "Total Bond Fund,9"]
    assert read("amount is_cash problem", "Name,Value", *names) == [(n, False, None) for n in (5, 5, 7, 9)]


DESKS = (
    "Desk,Symbol,Value US,A,100.25 US,B,200 US_Total,,{} Asia,C,-50 Asia,D,10 ,Subtotal,-40 Grand_Total,,{}"
)


@pytest.mark.parametrize(
    ("subtotal", "total", "gaps"),
    [(300.25, 260.25, []), (300, 260, []), (310.25, 270.25, [("US", 10)]), (300.25, 250.25, [(None, -10)])],
)
def test_totals_are_checked_and_a_difference_is_reported_once(read, subtotal, total, gaps):
    lines = [line.replace("_", " ") for line in DESKS.format(subtotal, total).split()]
    rows = read("book amount problem", *lines)
    assert [amount for _, amount, problem in rows if not problem] == [100.25, 200, -50, 10]
    assert [(book, amount) for book, amount, problem in rows if problem] == gaps


@pytest.mark.parametrize(
    "lines", ["A,10 B,20 TOTAL,30", "A,10 B,20 ,30", "Total,30 A,10 B,20", "A,10 Symbol,Value B,20 Total:,30"]
)
def test_other_places_and_labels_of_a_total(read, lines):
    assert read("identifier amount", "Symbol,Value", *lines.split()) == [("A", 10), ("B", 20)]


def test_a_name_without_an_amount_is_not_taken_for_a_heading(read):
    assert read("description amount", "Name,Value", "Stocks", "Beta Corp,") == [("Beta Corp", None)]


def test_a_flat_book(read):
    lines = ["book,symbol,amount", "F,A,5", "F,B,-5", "G,,0"]
    assert read("book amount problem", *lines)[2:] == [("G", 0, None)]
    assert read("date identifier amount", "date,book,symbol,amount") == [(DAY, None, 0)]
    assert read("identifier amount problem", "symbol;amount", "A;0", "Total;0") == [("A", 0, None)]


@pytest.mark.parametrize(
    ("title", "footer", "name"),
    [
        ("Holdings at 28 March 2024", "Printed 2024-04-02", "a_2024-04-02.csv"),
        ("Depot 28.03.2024", "", "a.csv"),
        ("Printed 2024-04-02", "As of March 28th, 2024", "a.csv"),
        ("Printed 2024-04-02", "", "a_20240328_1730.csv"),
        ("", "Subject to the terms of business of 15 May 2014.", "Positions_Mar-28-2024.csv"),
        ("", "", "desk_2_28_03_2024.csv"),
    ],
)
def test_the_date_outside_the_table(read, title, footer, name):
    assert read("date", title, "symbol,amount", "A,1", footer, name=name) == [(DAY,)]


def test_an_ambiguous_date_needs_the_option_or_a_witness(read):
    lines = ["As of 03/04/2024", "symbol,amount", "A,1"]
    with pytest.raises(UserError, match=r'a\.csv.*date_order = "dmy".*under \[books\]'):
        read("date", *lines, name="a.csv")
    assert read("date", *lines, name="a.csv", date_order="mdy") == [(date(2024, 3, 4),)]
    assert read("date", *lines, name="a_20240403.csv") == [(date(2024, 4, 3),)]
    assert read("date", "date,symbol,amount", "20240328,A,1", date_order="dmy") == [(DAY,)]


def test_an_ambiguous_number_needs_the_option_or_a_witness(read):
    with pytest.raises(UserError, match=r'1,234.*decimal = "\." or decimal = "," under \[books\]'):
        read("amount", "symbol;amount", "A;1,234")
    assert read("amount", "symbol;amount", "A;1,234", decimal=",") == [(1.234,)]
    assert read("amount", "symbol;price;amount", "A;12.34;1,234") == [(1234,)]


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ([], "empty"),
        (["symbol,price", "A,1"], "header such as"),
        (["symbol,amount", "A,1"], "no date"),
        (["date,symbol,amount", "03/04/2024,A,1"], "date_order"),
        (["date,symbol,amount", "2024-03-28,A,1", "2024-02-31,B,1"], "line 3 is not a date"),
        (["date,symbol,amount", "2024-03-27,A,1", ",B,1", "2024-03-28,A,1"], "Line 3 has no date"),
        (["As of 2024-03-27", "symbol,amount", "A,1", "As of 2024-03-28", "A,2"], "several dates"),
        (["symbol,amount", "A,1", "trade date,symbol,shares", "2024-03-01,A,5"], "other columns"),
    ],
)
def test_errors_name_the_file_and_the_cause(read, lines, cause):
    with pytest.raises(UserError, match=rf"a\.csv.*{cause}") as error:
        read("date", *lines, name="a.csv")
    assert "--" not in str(error.value)


def test_a_workbook_with_a_cover_sheet(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "a.xlsx", {"default_date_format": "dd/mm/yyyy"}) as book:
        book.add_worksheet().write_row(0, 0, ["Printed", date(2024, 4, 2)])
        book.add_worksheet()
        sheet = book.add_worksheet()
        rows = [["As of", DAY], [], ["Ticker", "Value"], [7203, 1.234], ["B", "--"], ["Total", 1.234]]
        for number, row in enumerate(rows, 1):
            sheet.write_row(number, 1, row)
    rows = read_positions(tmp_path / "a.xlsx", decimal=",").select("date", "line", "identifier", "amount")
    assert rows.rows() == [(DAY, 5, "7203", 1.234), (DAY, 6, "B", None)]


def spell(amount, marks, negative):
    text = f"{abs(amount):,.2f}".translate(str.maketrans(",.", marks))
    return negative.format(text) if amount < 0 else text


@pytest.mark.parametrize("seed", range(60))
def test_a_book_is_the_same_however_it_is_saved(tmp_path, seed):
    rng = random.Random(seed)
    book = [
        (
            rng.choice(["Firm/US", "Firm/Zürich"]),
            rng.choice(["A", "BRK B", "CASH"]),
            rng.randint(-(10**9), 10**9) / 100,
        )
        for _ in range(rng.randint(1, 12))
    ]
    style = rng.choice([",.", ".,", "'.", " ,", "\u00a0,"]), rng.choice(["-{}", "({})", "{}-"])
    day = rng.choice(["2024-03-28", "28/03/2024", "3/28/2024", "28 Mar 2024", "20240328", DAY])
    rows = [["Date", "Book", "Symbol", "Market Value", "Cost"]]
    rows += [[day, desk, symbol, spell(amount, *style), "17"] for desk, symbol, amount in book]
    rows += [["Total", "", "", spell(sum(line[2] for line in book), *style), ""]] * rng.randint(0, 1)
    order = rng.sample(range(5), 5)
    rows = [["Sample positions"], []] * rng.randint(0, 1) + [[row[i] for i in order] for row in rows]
    rows += [[], ["For information only, and not an offer."]] * rng.randint(0, 1)
    text, path = io.StringIO(), tmp_path / "positions"
    quoting = rng.choice([csv.QUOTE_ALL, csv.QUOTE_MINIMAL])
    csv.writer(text, delimiter=rng.choice(",;\t|"), quoting=quoting).writerows(rows)
    content = (
        text.getvalue().rstrip(rng.choice(["", "\r\n"])).encode(rng.choice(["utf-8-sig", "utf-16", "cp1252"]))
    )
    if seed % 4 == 0:
        with xlsxwriter.Workbook(path, {"default_date_format": "dd/mm/yyyy"}) as workbook:
            sheet = workbook.add_worksheet()
            for number, row in enumerate(rows):
                sheet.write_row(number, 0, row)
    elif seed % 4 == 1:
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("positions.csv", content)
    else:
        path.write_bytes(gzip.compress(content) if seed % 4 == 2 else content)
    found = read_positions(path).select("date", "book", "identifier", "amount", "problem").rows()
    assert found == [(DAY, *line, None) for line in book]
