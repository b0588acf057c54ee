"""The same real prices, written as vendors and tools write them, must all read back the same."""

import bz2
import gzip
import io
import json
import lzma
import zipfile
from datetime import UTC, date, datetime, timedelta
from types import SimpleNamespace
from zoneinfo import ZoneInfo

import pandas as pd
import polars as pl
import pytest
import xlsxwriter
from polars.testing import assert_frame_equal

from data_lake.assets import sample_assets
from data_lake.reading.formats import text
from data_lake.reading.options import ReadOptions
from data_lake.reading.reader import read_file

PRICES = (
    pl.read_csv(sample_assets()[0].source)
    .rename(str.lower)
    .select(
        pl.col("date").str.to_date("%m/%d/%Y"),
        pl.col("open", "high", "low", "close").round(2),
        pl.col("volume") * 1.0,
    )
    .filter(pl.col("date").is_between(date(2008, 7, 1), date(2009, 2, 27)))  # it crosses 1,000
)
ROWS = [SimpleNamespace(d=d, o=o, h=h, lo=lo, c=c, v=int(v)) for d, o, h, lo, c, v in PRICES.iter_rows()]


def german(number):
    return f"{number:,.2f}".translate(str.maketrans(",.", ".,"))


def french(number):
    return f"{number:,.2f}".replace(",", "\u00a0").replace(".", ",")


def quoted(number):
    return f'"{number:,.2f}"'


def ohlc(row, delimiter=",", spell=str):
    return delimiter.join(spell(value) for value in (row.o, row.h, row.lo, row.c))


def epoch(day, zone="UTC", hour=0):
    return int(datetime(day.year, day.month, day.day, hour, tzinfo=ZoneInfo(zone)).timestamp())


def month(row, names):
    return names.split()[row.d.month - 1]


SPANISH = "ene feb mar abr may jun jul ago sept oct nov dic"
FRENCH = "janv. févr. mars avr. mai juin juil. août sept. oct. nov. déc."
GERMAN = "Januar Februar März April Mai Juni Juli August September Oktober November Dezember"

# name: header, row, and optionally the footer and the encoding
EXPORTS = {
    "alpha vantage": ("date,1. open,2. high,3. low,4. close,5. volume", lambda r: f"{r.d},{ohlc(r)},{r.v}"),
    "tiingo": (
        "date,close,high,low,open,volume,adjClose,adjHigh,adjLow,adjOpen,divCash,splitFactor",
        lambda r: f"{r.d}T00:00:00.000Z,{r.c},{r.h},{r.lo},{r.o},{r.v},{r.c},1,1,1,0.0,1.0",
    ),
    "yfinance history": (
        "Date,Open,High,Low,Close,Volume,Dividends,Stock Splits",
        lambda r: f"{r.d} 00:00:00+09:00,{ohlc(r)},{r.v},0.0,0.0",
    ),
    "yfinance by ticker": (
        "Ticker,SPY,SPY,SPY,SPY\nPrice,Open,High,Low,Close\nDate,,,,",
        lambda r: f"{r.d},{ohlc(r)}",
    ),
    "yfinance flattened": (
        """Date,"('Open', '^GSPC')","('High', '^GSPC')","('Low', '^GSPC')","('Close', '^GSPC')\"""",
        lambda r: f"{r.d},{ohlc(r)}",
    ),
    "yahoo page": (
        "Date\tOpen\tHigh\tLow\tClose*\tAdj Close**",
        lambda r: f"{r.d:%b %d, %Y}\t{ohlc(r, chr(9), '{:,.2f}'.format)}\t{r.c:,.2f}",
    ),
    "quantmod": (
        '"Index" "GSPC.Open" "GSPC.High" "GSPC.Low" "GSPC.Close" "GSPC.Volume" "GSPC.Adjusted"',
        lambda r: f"{r.d} {ohlc(r, ' ')} {r.v:.6e} {r.c}",
    ),
    "r row names": ('"Open","High","Low","Close"', lambda r: f'"{r.d}",{ohlc(r)}'),
    "pandas index": (",Date,Open,High,Low,Close", lambda r: f"{ROWS.index(r)},{r.d},{ohlc(r)}"),
    "marketwatch": (
        "Date,Open,High,Low,Close",
        lambda r: f"{r.d:%m/%d/%Y},{ohlc(r, ',', quoted)}",
    ),
    "nasdaq shares": (
        "Date, Close/Last, Volume, Open, High, Low",
        lambda r: f"{r.d:%m/%d/%Y}, ${r.c}, {r.v}, ${r.o}, ${r.h}, ${r.lo}",
    ),
    "barchart": (
        'Time,Open,High,Low,Last,Change,%Chg,Volume,"Open Int"',
        lambda r: f"{r.d:%m/%d/%Y},{ohlc(r)},-1.5,-0.12%,{r.v},0",
        '"Downloaded from Barchart.com as of 03-01-2009 10:15am CST"',
    ),
    "bloomberg": (
        "Security,SPX Index\nStart Date,7/1/2008\nEnd Date,2/27/2009\nPeriod,D\n\nDate,PX_LAST,PX_VOLUME",
        lambda r: f"{r.d.month}/{r.d.day}/{r.d.year},{r.c},{r.v}",
    ),
    "datastream": (
        "Start,01/07/2008\nEnd,27/02/2009\nFrequency,D\nName,S&P 500 COMPOSITE\nCode,S&PCOMP(PI)\nCURRENCY,U$",
        lambda r: f"{r.d:%d/%m/%Y},{r.c}",
    ),
    "refinitiv": (
        "Exchange Date,Close,Net,%Chg,Open,Low,High",
        lambda r: f"{r.d:%d-%b-%Y},{r.c},+1.20,+0.10%,{r.o},{r.lo},{r.h}",
    ),
    "crsp": (
        "PERMNO,date,TICKER,BIDLO,ASKHI,PRC,VOL,RET",
        lambda r: f"84398,{r.d:%Y%m%d},SPY,{r.lo},{r.h},{r.c},{r.v},-0.01",
    ),
    "s&p indices": (
        "S&P Dow Jones Indices\nAs of:,Feb 27 2009\n,\nEffective date ,S&P 500",
        lambda r: f"{r.d:%m/%d/%Y},{r.c}",
        "\nSource: S&P Dow Jones Indices LLC.\nCopyright 2009, all rights reserved",
    ),
    "msci": (
        "Index Level :,Price\nCurrency :,USD\n\nDate,USA Standard (Large+Mid Cap)",
        lambda r: f'"{r.d:%b %d, %Y}","{r.c:,.3f}"',
    ),
    "stoxx": ("Date;Symbol;Indexvalue;", lambda r: f"{r.d:%d.%m.%Y};SX5E;{r.c};"),
    "ecb": (
        '"DATE","TIME PERIOD","Equity index (FM.B.U2.EUR)"',
        lambda r: f'"{r.d}","{r.d:%d %b %Y}","{r.c}"',
    ),
    "bundesbank": (
        '"";BBK01.WU3141;BBK01.WU3141_FLAGS\n"";DAX Kursindex;\nEinheit;Punkte;\nStand vom;02.03.2009 10:15:00;',
        lambda r: f"{r.d};{str(r.c).replace('.', ',')};",
    ),
    "euronext": (
        '"From 2008-07-01 to 2009-02-27"\nFR0003500008\nDate;Open;High;Low;Last;Close;"Number of Shares";Turnover',
        lambda r: f"{r.d:%d/%m/%Y};{ohlc(r, ';')};{r.c};{r.v}",
    ),
    "ariva": (
        "Datum;Erster;Hoch;Tief;Schlusskurs;Volumen",
        lambda r: f"{r.d};{ohlc(r, ';', german)};{german(r.v)[:-3]}",
    ),
    "german words": (
        "Datum;Eröffnung;Hoch;Tief;Schluss",
        lambda r: f"{r.d.day}. {month(r, GERMAN)} {r.d.year};{ohlc(r, ';', lambda x: german(x) + ' €')}",
        "",
        "cp1252",
    ),
    "french": (
        "Date;Ouverture;Plus haut;Plus bas;Clôture",
        lambda r: f"{r.d.day} {month(r, FRENCH)} {r.d.year};{ohlc(r, ';', french)}",
        "",
        "cp1252",
    ),
    "spanish": (
        "Fecha;Apertura;Máx.;Mín.;Cierre*",
        lambda r: f"{r.d.day} {month(r, SPANISH)} {r.d.year};{ohlc(r, ';', german)}",
    ),
    "swiss": ("Datum;Kurs (CHF)", lambda r: f"{r.d:%d.%m.%y};{r.c:_.2f}".replace("_", "'")),
    "nordic": (
        "sep=;\nDate;High price;Low price;Closing price;Average price;Total volume;Turnover",
        lambda r: f"{r.d};{german(r.h)};{german(r.lo)};{german(r.c)};;{r.v};",
    ),
    "nikkei": (
        "データ日付,終値,始値,高値,安値",
        lambda r: f'"{r.d:%Y/%m/%d}","{r.c}","{r.o}","{r.h}","{r.lo}"',
        '"本資料は日経の著作物です。"',
        "cp932",
    ),
    "chinese": (
        "日期,收盘,开盘,高,低,涨跌幅",
        lambda r: f"{r.d.year}年{r.d.month}月{r.d.day}日,{r.c},{r.o},{r.h},{r.lo},0.5%",
        "",
        "gbk",
    ),
    "tushare": (
        "ts_code,trade_date,close,open,high,low,pre_close,change,pct_chg,vol",
        lambda r: f"000300.SH,{r.d:%Y%m%d},{r.c},{r.o},{r.h},{r.lo},{r.o},1,1,{r.v}",
    ),
    "korean": (
        "일자,종가,대비,시가,고가,저가",
        lambda r: f"{r.d:%Y/%m/%d},{r.c},-1,{r.o},{r.h},{r.lo}",
        "",
        "cp949",
    ),
    "russian": (
        "Дата;Цена;Откр.;Макс.;Мин.",
        lambda r: f"{r.d:%d.%m.%Y};{french(r.c)};{french(r.o)};{french(r.h)};{french(r.lo)}",
        "",
        "cp1251",
    ),
    "unknown language": (
        "Päivä;Päätös;Avaus;Ylin;Alin",
        lambda r: f"{r.d.day}.{r.d.month}.{r.d.year};{r.c};{r.o};{r.h};{r.lo}",
    ),
    "metastock": (
        "<TICKER>,<PER>,<DTYYYYMMDD>,<TIME>,<OPEN>,<HIGH>,<LOW>,<CLOSE>,<VOL>",
        lambda r: f"SPX,D,{r.d:%Y%m%d},000000,{ohlc(r)},{r.v}",
    ),
    "metatrader 4": (None, lambda r: f"{r.d:%Y.%m.%d},00:00,{ohlc(r)},{r.v}"),
    "bossa": (None, lambda r: f"WIG20,{r.d:%Y%m%d},{ohlc(r)},{r.v}"),
    "headerless yahoo": (None, lambda r: f"{r.d},{ohlc(r)},{r.c},{r.v}"),
    "headerless pair": (None, lambda r: f"{r.d:%y%m%d} {r.c}"),
    "binance": (None, lambda r: f"{epoch(r.d)}000,{ohlc(r)},{r.v},{epoch(r.d) + 86399}999,1.5,10"),
    "crypto download": (
        "https://www.example.com\nunix,date,symbol,open,high,low,close,Volume BTC,Volume USD",
        lambda r: f"{epoch(r.d)},{r.d} 00:00:00,BTC/USD,{ohlc(r)},1.5,{r.v}",
    ),
    "polygon": (
        "v,vw,o,c,h,l,t,n",
        lambda r: f"{r.v},{r.c + 1},{r.o},{r.c},{r.h},{r.lo},{epoch(r.d, 'America/New_York')}000,5",
    ),
    "tokyo midnights": ("time,close", lambda r: f"{epoch(r.d, 'Asia/Tokyo')},{r.c}"),
    "london midnights": (
        "date,close",
        lambda r: f"{datetime.fromtimestamp(epoch(r.d, 'Europe/London'), UTC):%F},{r.c}",
    ),
    "google sheets": ("Date,Close", lambda r: f"{r.d.month}/{r.d.day}/{r.d.year} 16:00:00,{r.c}"),
    "day numbers": ("Date,Close", lambda r: f"{(r.d - date(1899, 12, 30)).days},{r.c}"),
    "sas": ("date,close", lambda r: f"{r.d:%d%b%Y},{r.c}".upper()),
    "weekday": ("Date,Day,Close", lambda r: f'"{r.d:%A, %B %d, %Y}",{r.d:%a},{r.c}'),
    "ctime": ("Date,Close", lambda r: f"{r.d:%a %b %d} 00:00:00 EST {r.d.year},{r.c}"),
    "short year": ("Date,Close", lambda r: f"{r.d.day}-{r.d:%b-%y},{r.c}"),
    "year, month and day": ("Year,Month,Day,Close", lambda r: f"{r.d.year},{r.d.month},{r.d.day},{r.c}"),
    "summary footer": ("Date,Price", lambda r: f"{r.d},{r.c}", ",\nHighest:,1300.68\nAverage,1020.5"),
    "comments": ("# source: a desk\n# rows: 167\n# Date,Close", lambda r: f"{r.d},{r.c}"),
    "aligned": (
        "Date          Open      High       Low     Close",
        lambda r: f"{r.d} {ohlc(r, '', '{:10.2f}'.format)}",
    ),
    "markdown": ("| Date | Close |\n|---|---|", lambda r: f"| {r.d} | {r.c} |"),
    "quoted lines": ('"Date,Open,High,Low,Close"', lambda r: f'"{r.d},{ohlc(r)}"'),
    "broken header": (
        'Date,"Closing\nprice",Note',
        lambda r: f"{r.d},{r.c},{'a 5' + chr(34) + ' disk' if r.d.day == 5 else ''}",
    ),
    "suffixed volume": ("Date,Price,Vol.", lambda r: f"{r.d},{r.c},{r.v / 1e6:.2f}M"),
    "quandl": (
        "Trade Date,Index Value,High,Low,Total Market Value",
        lambda r: f"{r.d},{r.c},{r.h},{r.lo},9e12",
    ),
    "fred text": (
        "Title:   S&P 500\nDate Range:   2008-07-01 to 2009-02-27\nNotes:   Base 1941-43, 10.\n\nDATE     VALUE",
        lambda r: f"{r.d}  {r.c}",
    ),
    "as-of column": ("Date,Valuation day,Close", lambda r: f"2009-03-02,{r.d},{r.c}"),
    "nifty indices": (
        '"Index Name","Date","Open","High","Low","Close"',
        lambda r: f'"NIFTY 50","{r.d:%d %b %Y}",{ohlc(r, ",", quoted)}',
    ),
    "previous close": (
        "Date,Series,Prev Close,Last Price,Close Price,52W H,52W L",
        lambda r: f"{r.d:%d-%b-%Y},EQ,{r.lo},{r.h},{r.c},2000,500",
    ),
    "portuguese": (
        "Data,Último,Abertura,Máxima,Mínima,Var%",
        lambda r: f'{r.d:%d.%m.%Y},"{german(r.c)}","{german(r.o)}","{german(r.h)}","{german(r.lo)}","-0,5%"',
    ),
    "one unknown name": ("Date,Start,High,Low,Close", lambda r: f"{r.d},{ohlc(r)}"),
    "title with dates": (
        "Period;01/07/2008;27/02/2009\nRows;167;\n;;\nDate;Close;",
        lambda r: f"{r.d:%d/%m/%Y (%a)};{r.c};",
    ),
    "whole points": ("Date;Close;Volume", lambda r: f"{r.d};{r.c};{r.v:_}".replace("_", " ")),
    "ordinals": ("Date|Close", lambda r: f"{r.d:%B} {r.d.day}th, {r.d.year}|{r.c}"),
    "spreadsheet text": ("Date,Close", lambda r: f'="{r.d:%Y%m%d}",="{r.c}"'),
    "row numbers": ("No.,Date,S&P 500,Change", lambda r: f"{ROWS.index(r) + 1},{r.d},{r.c},{r.c - r.o:.2f}"),
    "with returns": ("Date,SPX,Daily Return", lambda r: f"{r.d},{r.c},{r.c / r.o - 1}"),
    "units row": ("Date,Open,High,Low,Close\n,USD,USD,USD,USD", lambda r: f"{r.d},{ohlc(r)}"),
    "two languages": ("日付,始値,高値,安値,終値\nDate,Open,High,Low,Close", lambda r: f"{r.d},{ohlc(r)}"),
    "utf-16": ("Date\tClose", lambda r: f"{r.d}\t{r.c}", "", "utf-16-le"),
}


def written(header, spell, footer="", encoding="utf-8", rows=ROWS):
    return "\n".join([*filter(None, [header]), *map(spell, rows), footer]).encode(encoding)


def assert_reads(path, **options):
    reading = read_file(path, ReadOptions(**options))
    columns = [name for name in PRICES.columns if name in reading.rows.columns]
    assert columns[0] == "date" and "close" in columns
    assert_frame_equal(reading.rows.select(columns), PRICES.select(columns), rel_tol=1e-12)
    assert (reading.values, reading.interval, reading.unreadable.height) == ("prices", "daily", 0)
    return columns


@pytest.mark.parametrize("name", EXPORTS)
@pytest.mark.parametrize("rows", [ROWS, ROWS[::-1]], ids=["oldest first", "newest first"])
def test_export(tmp_path, name, rows):
    (tmp_path / "file").write_bytes(written(*EXPORTS[name], rows=rows))
    columns = assert_reads(tmp_path / "file")
    line = EXPORTS[name][1](ROWS[0])
    assert ("open" in columns) == any(
        spell(ROWS[0].o) in line for spell in (str, german, french, "{:,.2f}".format)
    )


def zipped(content):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("status.txt", "Generated on Monday")
        archive.writestr("../folder/prices.csv", content)
    return buffer.getvalue()


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, zipped])
def test_compression_is_told_from_the_content(tmp_path, pack):
    (tmp_path / "prices.csv").write_bytes(pack(PRICES.write_csv().encode()))
    assert_reads(tmp_path / "prices.csv")


def test_batches_keep_line_numbers_and_settle_dates_from_later_rows(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "BATCH_CHARACTERS", 100)
    (tmp_path / "file").write_bytes(written("Title\n\nDate,Close", lambda r: f"{r.d:%d/%m/%Y},{r.c}"))
    assert_reads(tmp_path / "file")
    assert read_file(tmp_path / "file", ReadOptions()).rows["line"].to_list() == list(range(4, 4 + len(ROWS)))


@pytest.mark.parametrize(
    "convert",
    [
        lambda frame: frame,
        lambda frame: frame.set_index("date").rename_axis(None),
        lambda frame: frame.set_index("date").tz_localize("Asia/Tokyo"),
        lambda frame: frame.astype({"date": str, "close": "float32"}),
        lambda frame: frame.assign(
            date=frame["date"].dt.strftime("%Y%m%d").astype(int), tags=[[1]] * len(frame)
        ),
        lambda frame: pd.concat({"SPY": frame.set_index("date")}, axis=1).swaplevel(axis=1),
    ],
)
def test_parquet(tmp_path, convert):
    convert(PRICES.to_pandas()).to_parquet(tmp_path / "file")
    assert "open" in assert_reads(tmp_path / "file")


@pytest.mark.parametrize("footer", ["", "Source: a terminal"])
def test_workbook_with_a_cover_sheet_and_a_table_off_the_corner(tmp_path, footer):
    with xlsxwriter.Workbook(tmp_path / "book.xlsx", {"default_date_format": "dd/mm/yyyy"}) as book:
        book.add_worksheet("About").write(0, 0, "Daily prices")
        sheet = book.add_worksheet("Data")
        sheet.write(1, 1, "SPX Index")
        sheet.write_row(3, 1, PRICES.columns)
        for number, row in enumerate(PRICES.iter_rows(), 4):
            sheet.write_row(number, 1, row)
        sheet.write_row(number + 1, 1, [ROWS[-1].d + timedelta(3), *["#N/A N/A"] * 5])
        sheet.write(number + 3, 1, footer)
    assert_reads(tmp_path / "book.xlsx")
    assert read_file(tmp_path / "book.xlsx", ReadOptions()).rows["line"][0] == 5


SEVERAL = {
    "long": ("date,ticker,close", lambda r: f"{r.d},A,{r.c}\n{r.d},B,{r.o}"),
    "long without a known name": ("date,market,close", lambda r: f"{r.d},B,{r.o}\n{r.d},A,{r.c}"),
    "wide": ("Date,B,A,C,D", lambda r: f"{r.d},{r.o},{r.c},{r.c * 1.1},{r.o * 0.9}"),
    "wide with gaps": ("Date,B,A", lambda r: f"{r.d},{r.o if r.d.year > 2008 else ''},{r.c}"),
    "two header rows": (
        "Price,Close,Close,Open,Open\nTicker,B,A,B,A\nDate,,,,",
        lambda r: f"{r.d},1,{r.c},2,{r.o}",
    ),
    "merged header": (",B,,A,\nDate,Open,Close,Open,Close", lambda r: f"{r.d},1,2,{r.o},{r.c}"),
    "suffixes": ("Date,Close_B,Close_A,Open_B,Open_A", lambda r: f"{r.d},1,{r.c},2,{r.o}"),
    "side by side": (
        "B,,,A,\nDate,PX_LAST,,Date,PX_LAST",
        lambda r: f"{r.d - timedelta(7)},{r.o},,{r.d},{r.c}",
    ),
}


@pytest.mark.parametrize("name", SEVERAL)
def test_one_of_several_series(tmp_path, name):
    (tmp_path / "file").write_bytes(written(*SEVERAL[name]))
    assert_reads(tmp_path / "file", select="A")
    assert read_file(tmp_path / "file", ReadOptions(), symbol="a").rows["close"].equals(PRICES["close"])
    for options in ({}, {"select": "Z"}):
        with pytest.raises(Exception, match=r"(A, B|B, A).*--select"):
            read_file(tmp_path / "file", ReadOptions(**options))


def test_every_real_daily_vendor_file(market_data):
    for expected in json.loads((market_data / "vendors/expected_daily.json").read_text()):
        rows = read_file(market_data / "vendors" / expected["file"], ReadOptions()).rows
        found = (
            rows.height,
            str(rows["date"][0]),
            str(rows["date"][-1]),
            rows["close"][-1],
            rows["close"].mean(),
        )
        assert found == pytest.approx(tuple(expected.values())[1:], abs=1e-4), expected["file"]


@pytest.mark.parametrize(
    ("name", "rows", "first"),
    [
        ("intraday/SPY_15min_2021-2023.csv", 31693, "2021-03-10 04:15:00"),
        ("intraday/SPY_60min_2016-2024.csv", 33058, "2016-01-01 00:00:00+00:00"),
        ("intraday/stooq_5min_nkx.txt", 2115, "2022-11-17 01:00:00"),
        ("vendors/dukascopy_USA500_H1_localtime.csv", 6260, "2023-12-31 23:00:00+00:00"),
        ("vendors/histdata_SPXUSD_M1_2010.csv", 29008, "2010-11-14 18:00:00"),
        ("vendors/metatrader5_EURUSD_H1.csv", 7728, "2024-01-02 00:00:00"),
        ("vendors/yfinance_3row_GSPC_30min.csv", 182, "2025-06-12 13:30:00+00:00"),
        ("french/F-F_Research_Data_Factors.csv", 1193, "1926-07-31"),
        ("french/F-F_Research_Data_Factors_daily.csv", 25961, "1926-07-01"),
    ],
)
def test_other_real_files(market_data, name, rows, first):
    reading = read_file(market_data / name, ReadOptions())
    assert (reading.rows.height, str(reading.rows[0, 1]), reading.unreadable.height) == (rows, first, 0)
